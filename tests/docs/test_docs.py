"""The docs' commands are run, their settings are loaded, and their links and names lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import pytest
import typer.main
import yaml

from spanledger.app.settings import Settings, load_settings
from spanledger.cli.main import app
from tests.support.clients import CLIENTS
from tests.support.program import PATIENCE, ROOT, Serving, environment, python, rows, run, wait_for

PAGES = {page.name: page for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")))}
NOT_RUN_HERE = ("docker ", "pip ", "npm ")
"""They need Docker or a registry. `make test-install` installs spanledger itself."""


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[page].read_text())
    return [(language, text) for language, text in found if language in languages]


def commands(page):
    """Each with the output that is shown for it."""
    for language, text in blocks(page, "sh", "console"):
        if language == "sh":
            yield from ((line, "") for line in text.splitlines() if line)
        else:
            yield from (each.split("\n", 1) for each in re.split(r"(?m)^\$ ", text)[1:])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    data = tmp_path_factory.mktemp("docs") / "data"
    run("demo", "--exit", "--grpc-port", 0, "--http-port", 0, "--data", data)
    return data, {each["rule"]: each for each in rows("findings", "--data", data)}


@pytest.mark.parametrize("page", [page for page in PAGES if list(commands(page))])
def test_the_commands_on_a_page_work_one_after_another(page, demo, tmp_path, closed_port):
    data = shutil.copytree(demo[0], tmp_path / "data", symlinks=True)
    finding, injected = demo[1]["missing_approval"], demo[1]["injected_action"]
    path = f"{Path(sys.executable).parent}:{environment()['PATH']}"
    home = {"HOME": str(tmp_path), "CLAUDE_CONFIG_DIR": str(tmp_path / ".claude")}
    shutil.copytree(CLIENTS["claude-code-headless"] / "transcript", tmp_path / ".claude" / "projects" / "shop")
    options = {"cwd": tmp_path, "env": environment(SPANLEDGER_DATA=str(data), PATH=path, **home), "text": True}
    ours = {
        r"4bf92f35(77b3)?": finding["trace_id"][:12],
        "4aee145d": finding["finding_id"][:8],
        "5d1e07c9a2b4": finding["group_id"],
        "7d2c91e0": injected["trace_id"][:12],
        "c3f07a52": injected["finding_id"][:8],
        r"2026-03-01( \d\d:\d\d:\d\d)?": lambda found: finding["timestamp"][: len(found[0])].replace("T", " "),
        "--before 90d": "--before 0s",
        "/mnt/": "",
        "connect claude-code": f"connect claude-code --url http://127.0.0.1:{closed_port}",
    }
    shutil.copytree(ROOT / "collector", tmp_path / "collector")
    shutil.copy(ROOT / "spanledger.yaml", tmp_path)
    if page == "gate.md":
        data = _recorded_example(tmp_path, options)
    for line, shown in commands(page):
        for pattern, replacement in ours.items():
            line, shown = (re.sub(pattern, replacement, text) for text in (line, shown))
        words = shlex.split(line, comments=True)
        if words[0] == "make":
            subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
        elif words[:2] == ["spanledger", "serve"]:
            with chdir(tmp_path), Serving(data, *words[2:]) as server:
                assert server.terminate() == 0
        elif not line.startswith(NOT_RUN_HERE):
            done = _as_typed(line, words, options)
            assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
            assert re.search(".*".join(map(re.escape, shown.split("…"))), done.stdout, re.DOTALL), done.stdout
    for _, script in blocks(page, "python") if page == "data.md" else ():
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, **options)
        assert re.search(r"delete_records +approved +success +1\n +none +success +1", done.stdout), done


def _as_typed(line, words, options):
    """A line that needs no shell is forked, which is quicker."""
    if words[0] != "spanledger" or re.search(r"[|<>&;$`*~]", re.sub(r"'[^']*'|#.*", "", line)):
        return subprocess.run(["sh", "-c", line], capture_output=True, timeout=PATIENCE, **options)
    with chdir(options["cwd"]):
        return python("-m", *words, **options["env"])


def _recorded_example(folder, options):
    example = ROOT / "examples" / "ci_gate"
    shutil.copy(example / "agent.py", folder / "my_agent.py")
    shutil.rmtree(folder / "data")
    script = 'SPANLEDGER_FILE=runs.jsonl python my_agent.py <"$0" && spanledger import runs.jsonl'
    subprocess.run(["sh", "-c", script, example / "requests.txt"], check=True, capture_output=True, **options)
    return folder / "data"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_the_settings_and_cases_on_a_page_load(page, tmp_path, monkeypatch):
    monkeypatch.setenv("INGEST_TOKEN", "x" * 16)
    for _, text in blocks(page, "yaml"):
        (file := tmp_path / "example.yaml").write_text(text)
        if "cases" in yaml.safe_load(text):
            run("rules", "test", file)
        elif page == "commands.md":
            assert yaml.safe_load(text).keys() == Settings.model_fields.keys()
            assert load_settings(file).model_dump() == Settings().model_dump()
        else:
            assert load_settings(file).model_dump() != Settings().model_dump()


def test_the_sdks_examples_run(tmp_path):
    script, file = "\n".join(text for _, text in blocks("sdk.md", "python")), tmp_path / "spans.jsonl"
    subprocess.run([sys.executable, "-c", script], env=environment(SPANLEDGER_FILE=str(file)), check=True)
    assert "They are all marked as tests." in file.read_text()


def test_the_guards_example_waits_for_a_grant(tmp_path):
    [(_, script)] = blocks("guard.md", "python")
    with Serving(tmp_path / "data") as server, ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            subprocess.check_output,
            [sys.executable, "-c", script],
            env=environment(SPANLEDGER_URL=server.url),
            timeout=PATIENCE,
        )
        [held] = wait_for(lambda: rows("approvals", "--url", server.url))
        run("approve", held["approval_id"], "--url", server.url)
        assert running.result() == b"{'deleted': 12000}\n"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_inline_commands_have_their_options(page):
    text, program = PAGES[page].read_text(), typer.main.get_command(app)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = PAGES[page].parent / (target or page)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
    for line in re.findall(r"`spanledger ([a-z][^`]*)`", text):
        command, words = program, line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert {word for word in words if word.startswith("--")} <= {o for each in command.params for o in each.opts}
    for module in re.findall(r"python -m ([\w.]+)", text):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists()
    for target in re.findall(r"`make ([a-z-]+)", text):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()


def test_every_command_and_page_is_listed():
    listed = PAGES["commands.md"].read_text()
    assert [name for name in typer.main.get_command(app).commands if f"`{name}" not in listed] == []
    assert [
        page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in PAGES["README.md"].read_text()
    ] == []


def test_the_architecture_page_names_every_folder_and_only_files_that_exist():
    page, package = PAGES["architecture.md"].read_text(), ROOT / "python" / "spanledger"
    folders = {file.parent.name for file in package.glob("*/__init__.py")}
    assert set(re.findall(r"(?m)^\| `(\w+)/` \|", page)) == folders
    assert folders <= {file.parent.name for file in ROOT.glob("tests/*/test_*.py")}
    assert [name for name in re.findall(r"`([\w/]+\.py)`", page) if not (package / name).exists()] == []
