import json
import shutil
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count, takewhile

import pytest

from spanledger.custody.backups import copy_keys_and_checkpoints
from spanledger.errors import SpanledgerError
from spanledger.model.requests import ArchiveRequest, EraseRequest, HoldRequest, MarkRequest
from spanledger.store.copies import copy_rows
from tests.custody.samples import HERS, HIS, WHY
from tests.support.otlp import request, root, tool
from tests.support.program import Serving, rows, run
from tests.support.store import picked

BY = ("--reason", "a case", "--by", "sam")


def test_backups_of_a_busy_server_verify_and_one_is_restored_with_its_holds_marks_and_settings(tmp_path):
    data, config, stop, acknowledged = tmp_path / "data", tmp_path / "settings.yaml", threading.Event(), [0]
    config.write_text("redaction: {keys: [badge]}")
    with Serving(data, "--config", config) as server, ThreadPoolExecutor(1) as pool:

        def send():
            for n in takewhile(lambda n: not stop.is_set() and n < 5000, count(10)):
                server.export(request(root(trace=n), tool("drop_db", trace=n)))
                acknowledged[0] += 3

        server.export(request(*HERS, tool("drop_all")))
        run("hold", "--tenant", "acme", *BY, "--data", data)
        run(
            "mark",
            rows("findings", "--rule", "missing_approval", "--data", data)[0]["finding_id"],
            "expected",
            *BY,
            "--data",
            data,
        )
        sending = pool.submit(send)
        try:
            for n in range(4):
                at_least = acknowledged[0]
                [made] = rows("backup", tmp_path / f"copy{n}", "--config", config, "--data", data)
                assert (made["ok"], made["events"] >= at_least) == (True, True)
                run("verify", "--data", tmp_path / f"copy{n}")
        finally:
            stop.set()
        sending.result()
        server.export(request(root(trace=3)))
        (tmp_path / "later.checkpoint").write_text(run("checkpoint", "--data", data).stdout)
    copy = tmp_path / "copy3"
    assert (stat.S_IMODE(copy.stat().st_mode), (copy / "spanledger.yaml").exists()) == (0o700, True)
    assert list((data / "staging" / "snapshots").iterdir()) == []
    shutil.rmtree(data)
    shutil.copytree(copy, data, symlinks=True)
    with Serving(data) as server:
        server.export(request(tool("lookup", {"badge": "B-12"}, trace=4)))
        assert "B-12" not in str(server.select("SELECT parameters FROM events"))
        assert rows("hold", "--data", data) == [{"holds": [{"tenant_id": "acme"}]}]
        assert len(rows("findings", "--state", "expected", "--data", data)) == 1
        assert len(rows("verify", "--data", data)) == 2
        lost = run("verify", "--checkpoint", tmp_path / "later.checkpoint", "--data", data, status=1).stdout
        assert lost.startswith("removed: ")


def test_a_backup_writes_over_nothing_and_says_when_its_copy_does_not_verify(tmp_path):
    data, file = tmp_path / "data", tmp_path / "spans.binpb"
    assert "no store" in run("backup", tmp_path / "copy", "--data", data, status=2).stderr
    file.write_bytes(request(*HIS).SerializeToString())
    run("import", file, "--data", data)
    assert "not an empty folder" in run("backup", tmp_path, "--data", data, status=2).stderr
    assert "inside the data folder" in run("backup", data / "copy", "--data", data, status=2).stderr
    [events] = (data / "clickhouse" / "data").glob("*/events")
    for part in events.glob("2*"):
        shutil.rmtree(part)
    done = run("backup", tmp_path / "copy", "--json", "--data", data, status=1)
    assert (json.loads(done.stdout)["ok"], "does not verify" in done.stderr) == (False, True)


def test_erasure_reaches_a_snapshot_that_a_backup_left_behind(store):
    if not store.database.embedded:
        pytest.skip("only an embedded store has snapshots")
    store.send(*HERS)
    snapshot = store.folder.snapshots / store.snapshot()["name"]
    assert any(snapshot.glob("clickhouse/store/*/*/2*/*.bin"))
    store.erase(EraseRequest(user="annabel", **WHY))
    assert list(store.folder.staging.iterdir()) == []


def test_a_store_is_copied_into_another_database_with_its_seals_holds_and_marks(open_store, tmp_path, monkeypatch):
    monkeypatch.setattr("spanledger.store.copies._ROWS_AT_A_TIME", 4)
    old, new = open_store("a"), open_store("b", folder="server")
    old.send(*HIS)
    old.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old")))
    old.send(*HERS, tool("drop_all"), root({"agent.user_id": "cy"}, trace=3))
    old.erase(EraseRequest(user="cy", **WHY))
    old.hold(HoldRequest(tenant="acme", **WHY))
    old.mark(old.found()[0]["finding_id"], MarkRequest(state="expected", **WHY))
    for _ in range(2):
        copy_keys_and_checkpoints(old.keys.path, old.logs, new.keys.path, new.logs)
        copy_rows(old.database, new.database)
    runs = "SELECT * FROM runs ORDER BY trace_id"
    assert (new.search(), new.found(), new.select(runs)) == (old.search(), old.found(), old.select(runs))
    assert (new.erase(EraseRequest(user="annabel", **WHY))["held_runs"], new.send(*HERS, root(trace=4)).stored) == (
        1,
        2,
    )
    result = new.verify(checkpoints="\n".join(picked(old.checkpoints()["checkpoints"], "checkpoint")))
    assert (result["ok"], len(result["logs"])) == (True, 2)
    with pytest.raises(SpanledgerError, match="has events already"):
        copy_rows(old.database, new.database)
