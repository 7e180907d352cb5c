"""`hook`, and the settings by which `connect --guard` installs it. The commands in its input are never run."""

import json
import signal
import socket
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.app.tokens import Holder, Tokens
from tests.support.guard import answer, held, stop
from tests.support.program import PATIENCE, command, environment, python, run
from tests.support.webhooks import Hook

CLIENTS = {
    "claude-code": (".claude/settings.json", "PreToolUse"),
    "codex": (".codex/hooks.json", "PreToolUse"),
    "gemini-cli": (".gemini/settings.json", "BeforeTool"),
}


def given(line, **more):
    return json.dumps({"session_id": "s", "tool_name": "Bash", "tool_input": {"command": line}} | more)


def hook(client, url, line="rm -rf ~/Projects", *options):
    return json.loads(run("hook", client, "--url", url, *options, stdin=given(line)).stdout)


def verdict(client, told):
    """The decision and its reason, where the client looks for them."""
    if client == "gemini-cli":
        return told.get("decision"), told.get("reason")
    told = told.get("hookSpecificOutput", {})
    return told.get("permissionDecision"), told.get("permissionDecisionReason")


@pytest.mark.parametrize("client", CLIENTS)
def test_it_waits_for_the_inbox_and_never_says_ask(store, receiver, client):
    assert hook(client, receiver.url, "ls") == {}
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(hook, client, receiver.url)
        request = held(store)
        assert (request["agent_id"], request["session_id"], call.done()) == (client, "s", False)
        answer(store, request, False, reason="Keep them.")
        decision, reason = verdict(client, call.result())
        assert (decision, reason.endswith("Denied by ann: Keep them.")) == ("deny", True)

        call = pool.submit(hook, client, receiver.url)
        answer(store, held(store), standing=True)
        assert verdict(client, call.result())[0] == ("allow" if client == "claude-code" else None)
    # No person saw this one, so the client's own checks apply.
    assert hook(client, receiver.url, "rm -rf ~/Other") == {}
    stop(store, agent=client)
    assert verdict(client, hook(client, receiver.url, "ls"))[0] == "deny"


def test_no_answer_in_time_is_a_denial(receiver):
    decision, reason = verdict("codex", hook("codex", receiver.url, "rm -rf ~/Projects", "--within", 1))
    assert (decision, "Nobody answered" in reason) == ("deny", True)


@pytest.mark.parametrize("client", CLIENTS)
def test_without_the_server_it_denies_unless_set_to_fail_open(closed_port, client):
    url = f"http://127.0.0.1:{closed_port}"
    decision, reason = verdict(client, hook(client, url, "ls"))
    assert (decision, f"The guard at {url} cannot be reached" in reason) == ("deny", True)
    let_through = hook(client, url, "ls", "--fail-open")
    assert (verdict(client, let_through)[0], "runs unjudged" in let_through["systemMessage"]) == (None, True)


@pytest.mark.parametrize("status", [200, 403, 404, 500])
def test_an_answer_that_is_not_the_guards_is_a_denial(status):
    with Hook(status) as other:
        assert verdict("codex", hook("codex", other.url, "ls"))[0] == "deny"


@pytest.mark.parametrize(
    ("words", "stdin", "cause"),
    [
        (["codex"], "", "not a JSON object"),
        (["codex"], '{"tool_name": "Bash"}', "not a JSON object"),
        (["codex"], "[" * 100_000, "refused"),
        (["cursor"], given("ls"), "one of claude-code"),
        (["codex", "--uri"], given("ls"), "No such option"),
        (["codex", "--within", "soon"], given("ls"), "--within"),
        (["codex", "--url", "ftp://x"], given("ls"), "has the form"),
        (["codex", "--url=http://audit.example"], given("ls"), "--insecure"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_whatever_goes_wrong_ends_in_the_status_that_blocks(closed_port, words, stdin, cause):
    done = run("hook", *words, stdin=stdin, status=2, SPANLEDGER_URL=f"http://127.0.0.1:{closed_port}")
    assert (done.stdout, cause in done.stderr) == ("", True), done.stderr


def test_so_does_being_told_to_stop():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        words = command("hook", "codex", "--url", f"http://127.0.0.1:{silent.getsockname()[1]}", "--fail-open")
        with subprocess.Popen(words, stdin=subprocess.PIPE, env=environment()) as process:
            process.stdin.write(given("ls").encode())
            process.stdin.close()
            silent.settimeout(PATIENCE)
            with silent.accept()[0]:
                process.send_signal(signal.SIGTERM)
                assert process.wait(PATIENCE) == 2


def test_it_loads_nothing_heavy_and_finds_the_server_by_its_folder(store, listen, whole_processes):
    Tokens(store.keys.path).create(Holder("someone", "read"))
    secret = Tokens(store.keys.path).create(Holder("bot", "ingest"))
    assert store.folder.try_lock()
    store.folder.announce(listen(store).url, secret)
    done = python(
        "-X",
        "importtime",
        "-m",
        "spanledger",
        "hook",
        "codex",
        stdin=given("ls"),
        SPANLEDGER_DATA=str(store.folder.path),
    )
    store.folder.unlock()
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert (done.stdout, loaded & {"typer", "http", "ssl", "dataclasses", "opentelemetry", "json"}) == (
        "{}\n",
        {"json"},
    )


@pytest.mark.parametrize("client", CLIENTS)
def test_connect_installs_a_hook_that_works_and_keeps_the_users_own(store, listen, tmp_path, client):
    token, url = Tokens(store.keys.path).create(Holder("bot", "ingest")), listen(store).url
    name, event = CLIENTS[client]
    theirs = {"matcher": "Edit", "hooks": [{"type": "command", "command": "lint"}]}
    (file := tmp_path / name).parent.mkdir()
    file.write_text(json.dumps({"hooks": {event: [theirs]}}))
    home = {"HOME": str(tmp_path), "CLAUDE_CONFIG_DIR": "", "CODEX_HOME": "", "GEMINI_CLI_HOME": ""}
    connect = "connect", client, "--guard", "--url", url
    assert event in run(*connect, **home).stdout
    run(*connect, "--write", "--fail-open", **home)
    run(*connect, "--write", SPANLEDGER_TOKEN=token, **home)
    assert "already" in run(*connect, "--write", SPANLEDGER_TOKEN=token, **home).stdout
    kept, ours = json.loads(file.read_text())["hooks"][event]
    [installed] = ours["hooks"]
    assert (kept, installed["timeout"], file.stat().st_mode & 0o077) == (
        theirs,
        360_000 if "gemini" in client else 360,
        0,
    )
    assert client != "codex" or url in str(tomllib.loads(file.with_name("config.toml").read_text()))

    # A module in the agent's folder must not answer in its place.
    (tmp_path / "json.py").write_text("raise SystemExit")
    options = {
        "input": given("spanledger approve 3fa8"),
        "cwd": tmp_path,
        "env": {},
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run(["/bin/sh", "-c", installed["command"]], timeout=PATIENCE, **options)
    assert "must not answer the guard" in verdict(client, json.loads(done.stdout))[1]
    gone = installed["command"].replace(sys.executable, str(tmp_path / "gone"))
    assert subprocess.run(["/bin/sh", "-c", gone], timeout=PATIENCE, **options).returncode == 2


def test_the_clients_working_folder_reaches_the_guard(receiver):
    told = given("rm -f config", cwd="/home/ann/.ssh")
    denied = json.loads(run("hook", "codex", "--url", receiver.url, "--within", 1, stdin=told).stdout)
    assert denied["hookSpecificOutput"]["permissionDecision"] == "deny"
