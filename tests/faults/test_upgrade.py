"""A store that release 0.1 itself has made, from this repository's history, is upgraded, also with `kill -9`."""

import compileall
import io
import json
import random
import shutil
import subprocess
import tarfile
import time
from contextlib import closing

import pytest

from benchmarks.otlp_load import build_requests
from spanledger.evals.dataset_files import read_lines
from spanledger.model.datasets import Case
from tests.faults.senders import FEW_ROUNDS, SEED
from tests.stack.native import Stack
from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import PATIENCE, ROOT, Serving, command, environment, rows, run

RELEASE = "2df9f99"
BY = ("--by", "ann", "--reason", "a test")
QUESTIONS = {
    "search": ("--tenant", "tenant-0"),
    "findings": ("--state", "all", "--rule", "missing_approval"),
    "cost": ("--by", "agent", "--since", "2020-01-01"),
    "hold": (),
}
REWORDED = {"message"}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs a command of that release, and gives its output."""
    packed = subprocess.run(["git", "archive", RELEASE, "python"], cwd=ROOT, capture_output=True)
    if packed.returncode:
        pytest.skip("this checkout does not have the history")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as files:
        files.extractall(folder := tmp_path_factory.mktemp("released"), filter="data")
    compileall.compile_dir(folder, quiet=1)
    env = environment(PYTHONPATH=f"{folder}/python:{folder}/python/sdk")

    def run_it(*words):
        done = subprocess.run(command(*words), env=env, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert run_it("--version").split()[-1].startswith("0.1.")
    return run_it


class OldStore:
    """With archives, an erasure, a hold, a mark and tokens; and a checkpoint, a bundle, a dataset and answers of it."""

    def __init__(self, folder, released, *store):
        self.folder, self.store = folder, ("--data", folder / "data", *store)

        def then(*words):
            return released(*words, *self.store)

        def local(*words):
            return released(*words, *self.store[:2])

        def add(body):
            (folder / "spans.binpb").write_bytes(body)
            then("import", folder / "spans.binpb")

        add(request(root({"agent.tenant_id": "old"}), approval("drop_db"), tool("drop_db")).SerializeToString())
        then("archive", "--before", "0s", "--to", folder / "archive")
        add(b"".join(build_requests(600, 1)))
        then("erase", "--session", "session-5", *BY)
        then("hold", "--tenant", "tenant-0", *BY)
        then("mark", json.loads(then("findings", "--json").splitlines()[0])["finding_id"], "expected", *BY)
        self.tokens = {role: local("token", "create", role, "--role", role).split()[-1] for role in ("ingest", "read")}
        then("evidence", "--tool-name", "delete_records", "-o", folder / "bundle.zip")
        then("dataset", "-o", folder / "cases.jsonl")
        (folder / "checkpoint").write_text(then("checkpoint"))
        (folder / "receiver.pub").write_text(local("key", "show"))
        self.answers = {
            name: list(map(json.loads, then(name, *options, "--json").splitlines()))
            for name, options in QUESTIONS.items()
        }

    def check(self):
        [verified] = rows("verify", "--checkpoint", self.folder / "checkpoint", *self.store)
        assert verified["ok"]
        for name, options in QUESTIONS.items():
            before, now = self.answers[name], rows(name, *options, *self.store)
            kept = [(old[key], new[key]) for old, new in zip(before, now, strict=True) for key in old.keys() - REWORDED]
            assert kept
            assert [old for old, _ in kept] == [new for _, new in kept]

    def check_use(self):
        run("verify", self.folder / "bundle.zip", "--key", self.folder / "receiver.pub")
        assert len(list(read_lines(self.folder / "cases.jsonl", Case))) > 9
        assert "hold" in run("erase", "--tenant", "tenant-0", *BY, *self.store, status=1).stderr
        run("restore", "20", *self.store)
        assert len(rows("search", "--tenant", "old", "--tool-name", "drop_db", "--has-approval", *self.store)) == 2
        new = request(root(trace=99), tool("drop_db", trace=99)).SerializeToString()
        ingest, read = (f"Bearer {self.tokens[role]}" for role in ("ingest", "read"))
        with Serving(*self.store[1:]) as server:
            assert [server.http("/v1/traces", new, Authorization=each).status for each in ("", ingest)] == [401, 200]
            found = json.loads(server.http(f"/api/v1/findings?trace={trace_id(99)}", Authorization=read).data)
            assert [each["rule"] for each in found["items"]] == ["missing_approval"]
            assert server.terminate() == 0
        run("verify", "--checkpoint", self.folder / "checkpoint", *self.store)


def test_an_embedded_store_is_upgraded_though_the_migration_is_killed(tmp_path, released):
    old, chance, data = OldStore(tmp_path, released), random.Random(SEED), tmp_path / "data"
    shutil.copytree(data / "clickhouse" / "store", tmp_path / "as it was", symlinks=True)
    for _ in FEW_ROUNDS:
        shutil.rmtree(data / "clickhouse" / "store")
        shutil.copytree(tmp_path / "as it was", data / "clickhouse" / "store", symlinks=True)
        # At the migration's first statement, at its copying of the summaries, and as the runs are analysed again.
        for table, sign, seconds in (("events", "cut_away", 0.1), ("run_days", "", 0.05), ("forwarded", "", 1)):
            definition = data / "clickhouse" / "metadata" / "audit_logs" / f"{table}.sql"
            with subprocess.Popen(
                command("tools", *old.store), env=environment(), stdout=subprocess.DEVNULL
            ) as process:
                while process.poll() is None and not (definition.exists() and sign in definition.read_text()):
                    time.sleep(0.002)
                time.sleep(chance.uniform(0, seconds))
                process.kill()
            assert process.returncode < 0 or table == "forwarded"
        old.check()
    old.check_use()


def test_a_store_on_a_server_is_upgraded(tmp_path, released):
    with closing(Stack(tmp_path)) as stack:
        stack.start("clickhouse")
        old = OldStore(tmp_path, released, "--clickhouse", stack.url_of("migrate"))
        stack.run("migrate")
        old.check()
        old.check_use()
