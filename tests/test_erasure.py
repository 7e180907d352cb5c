import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import urllib3
from moto.server import ThreadedMotoServer
from pyarrow import parquet

from spanledger.custody.verification import last_result
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.filters import EventFilter
from spanledger.ledger.ranges import Ranges
from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import ROOT, environment, rows, run
from tests.support.store import picked

ANN = {"agent.user_id": "annabel", "agent.session_id": "s1", "agent.tenant_id": "acme"}
HERS = (root(ANN), approval("drop_db"), tool("drop_db", {"q": "Zanzibar"}, result="1 of 2 updated", ms=50))
HERS += (tool("drop_db", result="Zanzibar", label="inner", parent=("execute_tool drop_db", 100), at=101),)
HIS = (root({"agent.user_id": "bob"}, trace=2), tool("lookup", result="Timbuktu", trace=2))
WHY = {"reason": "she asked", "by": "dpo@example.com"}


def in_archives(folder):
    return "".join(
        str(parquet.read_table(file, columns=["parameters", "result", "user_id"]).to_pylist())
        for file in folder.rglob("*.parquet")
    )


@pytest.mark.parametrize("subject", [{"user": "annabel"}, {"session": "s1"}, {"tenant": "acme"}, {"trace": "a1"}])
def test_erasure_leaves_no_text_in_any_part_and_a_record_and_seals_that_hold(store, subject):
    store.send(*HERS, *HIS)
    assert store.erase(subject | {"dry_run": True}) == {"events": 5, "runs": 1, "held_runs": 0}
    before = set(
        store.database.rows(
            "SELECT table, name FROM system.parts WHERE database = currentDatabase() AND table = 'events'"
        )
    )
    store.erase(subject | WHY)
    assert before.isdisjoint(
        store.database.rows("SELECT table, name FROM system.parts WHERE database = currentDatabase()")
    )
    assert store.send(*HERS).stored == 0
    text = store.everything()
    assert [word for word in ("Zanzibar", "annabel", "1 of 2", "Timbuktu") if word in text] == ["Timbuktu"]
    assert picked(store.search(event_type="admin")[:1], "name", "approver", "rationale") == [
        ("erase", "dpo@example.com", "she asked")
    ]
    assert picked(store.search(event_type="approval"), "approver", "flags") == [("lead@example.com", "erased")]
    assert store.verify()["ok"]


def test_content_that_is_blanked_without_a_record_fails_verification(store):
    store.send(*HERS, *HIS)
    store.erase({"user": "bob"} | WHY)
    store.custody.erase(Ranges([(store.search()[0]["log_id"], 3, 3)]), [], ["none"])
    assert picked(store.verify()["logs"][0]["problems"], "first_index", "message") == [
        (3, "its content is blanked, with no record of an erasure")
    ]


def test_retention_keeps_notable_runs_longer_and_held_ones_for_ever(open_store):
    store = open_store(retention={"routine_content": 0, "notable_content": "7d"})
    store.send(*HERS, *HIS, root({"agent.tenant_id": "sued"}, trace=3), tool("lookup", result="Samarkand", trace=3))
    store.upkeep_task("hold", {"tenant": "sued", "reason": "a lawsuit"})
    assert store.upkeep_task("retention", {"dry_run": True})["erased"] == {"events": 3, "runs": 1}
    assert "Timbuktu" in store.everything()
    store.upkeep_task("retention", {"dry_run": False})
    assert store.erase({"trace": "a3"} | WHY)["held_runs"] == 1
    assert [word for word in ("Zanzibar", "Timbuktu", "Samarkand") if word in store.everything()] == [
        "Zanzibar",
        "Samarkand",
    ]
    assert store.upkeep_task("hold", {"tenant": "sued", "reason": "settled", "release": True}) == {"holds": []}
    assert store.upkeep_task("retention", {"dry_run": False})["erased"]["runs"] == 1
    assert store.verify()["ok"]
    with pytest.raises(SpanledgerError, match="retention is off"):
        open_store().upkeep_task("retention", {"dry_run": True})


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    made = {
        "ENDPOINT_URL": url,
        "ACCESS_KEY_ID": "a",
        "SECRET_ACCESS_KEY": "b",
        "REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in made.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    urllib3.request("PUT", f"{url}/audit")
    yield "s3://audit/old"
    server.stop()


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_archives_are_verified_searched_erased_from_and_restored(store, tmp_path, request, where):
    place = request.getfixturevalue("s3") if where == "s3" else str(tmp_path / "old")
    store.send(*HERS)
    store.send(*HIS)
    before = store.search()
    assert store.upkeep_task("archive", {"before": "1d", "to": place})["events"] == 0
    assert store.upkeep_task("archive", {"before": "0s", "to": place})["events"] == 8
    assert ("Zanzibar" in store.everything(), store.verify()["ok"], store.verify({"skip_archives": True})["ok"]) == (
        False,
        True,
        True,
    )
    store.send(root(trace=3), tool("drop_db", trace=3))
    assert store.evidence(EventFilter(trace="a3"))
    store.erase({"user": "annabel"} | WHY)
    assert picked(
        rows("search", "--event-type", "tool_call", "--archive", place, "--data", tmp_path / "none"), "result"
    ) == ["Timbuktu", ""]
    assert store.verify()["ok"]
    store.upkeep_task("restore", {"day": time.strftime("%Y", time.gmtime())})
    assert store.search(trace=trace_id(2)) == [row for row in before if row["trace_id"] == trace_id(2)]
    assert ("Zanzibar" in store.everything(), store.verify()["ok"]) == (False, True)


def test_an_archive_that_is_changed_or_lost_fails_and_one_that_reads_back_wrong_drops_nothing(
    store, tmp_path, monkeypatch
):
    asked = {"before": "0s", "to": str(tmp_path / "old")}
    store.send(*HIS)
    with monkeypatch.context() as patched:
        patched.setattr("spanledger.custody.places.read", lambda file: b"PAR1")
        with pytest.raises(SpanledgerError, match="damaged"):
            store.upkeep_task("archive", asked)
    assert "Timbuktu" in store.everything()
    [file] = store.upkeep_task("archive", asked)["files"]
    table = parquet.read_table(file)
    parquet.write_table(table.set_column(table.column_names.index("result"), "result", [["x"] * len(table)]), file)
    assert picked(store.verify()["logs"][0]["problems"], "kind")[0] == "changed"
    (tmp_path / "old").rename(tmp_path / "lost")
    assert (store.verify()["ok"], "is missing" in store.verify()["notes"][0]) == (False, True)


def test_an_archive_out_of_reach_gives_no_verdict_and_hides_no_tampering(store, tmp_path):
    store.send(*HIS)
    [file] = store.upkeep_task("archive", {"before": "0s", "to": str(tmp_path / "old")})["files"]
    store.send(*HERS)
    Path(file).unlink()
    Path(file).mkdir()
    with pytest.raises(UnavailableError, match=r"cannot read .*parquet: Is a directory"):
        store.verify()
    assert last_result(store) is None
    store.tamper("ALTER TABLE events UPDATE approver = 'Ann' WHERE event_type = 'approval'")
    report = store.verify()
    assert (picked(report["logs"][0]["problems"], "kind"), last_result(store)["ok"]) == (["changed"], False)
    assert "cannot read" in report["notes"][0]


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_a_search_of_archives_takes_one_file_and_says_when_there_is_none(store, tmp_path, request, where):
    place = request.getfixturevalue("s3") if where == "s3" else str(tmp_path / "old")
    store.send(*HIS)
    [file] = store.upkeep_task("archive", {"before": "0s", "to": place})["files"]
    search = ("search", "--tool-name", "lookup", "--data", tmp_path / "none", "--archive")
    assert picked(rows(*search, file), "result") == ["Timbuktu"]
    assert f"no archives in {place}/1999" in run(*search, f"{place}/1999", status=2).stderr


DIES = """
import os, sys
from spanledger.cli.main import main
from spanledger.custody import places
from spanledger.store.custody import Custody
from spanledger.workspace import Workspace
left = [int(sys.argv.pop(1))]
def then_perhaps_die(step):
    def run(*arguments, **named):
        step(*arguments, **named)
        left[0] -= 1
        left[0] or os.kill(os.getpid(), 9)
    return run
for owner, name in ((places, "write"), (Custody, "_change"), (Workspace, "record")):
    setattr(owner, name, then_perhaps_die(getattr(owner, name)))
main()
"""


@pytest.mark.parametrize("job", ["archive", "erase"])
def test_kill_9_after_each_step_loses_nothing_and_running_again_finishes(tmp_path, job):
    data, old, file = tmp_path / "data", tmp_path / "old", tmp_path / "spans.binpb"
    archive = "archive", "--before", "0s", "--to", old, "--data", data

    def send(*spans):
        file.write_bytes(request(*spans).SerializeToString())
        run("import", file, "--data", data)

    send(*HERS, *HIS)
    if job == "erase":
        run(*archive)
        send(root(ANN, trace=3), tool("lookup", result="Zanzibar", trace=3))
    command = archive if job == "archive" else ("erase", "--user", "annabel", "--reason", "asked", "--data", data)
    for steps in range(1, 20):
        done = subprocess.run([sys.executable, "-c", DIES, str(steps), *map(str, command)], env=environment(), cwd=ROOT)
        run("verify", "--data", data)
        if done.returncode != -signal.SIGKILL:
            break
    assert (done.returncode, steps > 3) == (0, True)
    live = str(rows("sql", "SELECT * FROM events", "--data", data))
    assert ("Zanzibar" in live, "Zanzibar" in in_archives(old), "Timbuktu" in in_archives(old)) == (
        False,
        job == "archive",
        True,
    )
