"""Makes the sample of the current format version, once: `python -m tests.formats.make`. Its keys guard nothing."""

import json
import shutil
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

from spanledger.store.schema import FORMAT_VERSION
from tests.support.guard import ROWS, ask_over_http, now
from tests.support.otlp import approval, chat, request, root, tool, trace_id
from tests.support.program import ROOT, Serving, rows, run

DATA = ("--data", "data")
QUESTIONS = {"search": (), "findings": ("--state", "all"), "cost": ("--by", "run"), "hold": ()}


def answers():
    return {name: rows(name, *options, *DATA) for name, options in QUESTIONS.items()}


def add(*spans):
    Path("spans.binpb").write_bytes(request(*spans).SerializeToString())
    run("import", "spans.binpb", *DATA)
    Path("spans.binpb").unlink()


def add_guarded():
    """A call that the guard held and a person granted, one that was denied, and a stop."""
    with tempfile.TemporaryDirectory() as logs, Serving("data", log=Path(logs) / "log") as server:
        for call_id, verb in (("c1", "deny"), ("c2", "approve")):
            run(verb, ask_over_http(server, call_id=call_id, trace_id=trace_id(7))["approval_id"], "--by", "ann", *DATA)
        server.export(request(root(at=now(-5000), trace=7), tool("delete_records", ROWS, call="c2", at=now(), trace=7)))
        run("stop", "--agent", "runaway", "--by", "the sample", *DATA)
        assert server.terminate() == 0


def make():
    add(root(), chat(), approval("drop_db"), tool("drop_db", {"name": "café"}))
    add(root({"agent.user_id": "u-1"}, trace=4), tool("Bash", {"command": "rm -rf ~/erased"}, trace=4))
    add(root(trace=5), tool("Bash", {"command": "rm -rf ~/kept"}, trace=5))
    add(root({"agent.user_id": "u-1"}, trace=2), tool("lookup", {"q": "to be erased"}, trace=2))
    run("key", "rotate", *DATA)
    add(
        root(trace=6),
        approval("drop_all", attributes={"agent.parameters": '{"n": 1}'}, trace=6),
        tool("drop_all", {"n": 2}, trace=6),
    )
    add(root({"agent.tenant_id": "acme"}, trace=3), tool("drop_db", {"to": "ann@example.com"}, trace=3))
    run("import", ROOT / "examples" / "files" / "openai_chat.json", *DATA)
    by = ("--by", "the sample", "--reason", "a sample")
    run("erase", "--user", "u-1", *by, *DATA)
    run("hold", "--tenant", "acme", *by, *DATA)
    run("mark", rows("findings", "--rule", "missing_approval", *DATA)[0]["finding_id"], "expected", *by, *DATA)
    add_guarded()
    run("evidence", "--risk", "high", "-o", "bundle.zip", *DATA)
    run("evidence", "--risk", "high", "--complete", "-o", "complete.zip", *DATA)
    run("dataset", "-o", "cases.jsonl", *DATA)
    Path("checkpoint").write_text(run("checkpoint", *DATA).stdout)
    Path("receiver.pub").write_text(run("key", "show", *DATA).stdout)
    Path("answers.json").write_text(json.dumps(answers()))
    # From a copy, as a store remembers the whole path of its archives.
    shutil.copytree("data", "copy", symlinks=True)
    run("archive", "--before", "0s", "--to", "archive", "--data", "copy")
    shutil.rmtree("copy")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    sample = Path(__file__).with_name(f"version-{FORMAT_VERSION}.tar.xz")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        make()
        with tarfile.open(sample, "x:xz") as archive:
            archive.add(".", filter=anonymous)
