import shutil
from pathlib import Path

import pytest
import urllib3
from pyarrow import parquet

from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.model.event import Event
from spanledger.model.filters import EventFilter
from spanledger.model.requests import (
    AdminRequest,
    ArchiveRequest,
    EraseRequest,
    HoldRequest,
    RestoreRequest,
)
from tests.custody.samples import ANN, HERS, HIS, WHY, said
from tests.support import otlp
from tests.support.otlp import root, tool, trace_id
from tests.support.program import PATIENCE, rows, run
from tests.support.store import picked


@pytest.fixture
def s3(monkeypatch):
    # It takes seconds to import, and only one worker needs it.
    from moto.server import ThreadedMotoServer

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
    urllib3.request("PUT", f"{url}/audit", timeout=PATIENCE)
    yield "s3://audit/old"
    server.stop()


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_archives_are_verified_searched_erased_from_and_restored(store, tmp_path, request, where):
    place = request.getfixturevalue("s3") if where == "s3" else str(tmp_path / "old")
    store.send(*HERS)
    store.send(*HIS)
    before = store.search()
    assert store.archive(ArchiveRequest(before="1d", to=place))["events"] == 0
    archived = store.archive(ArchiveRequest(before="0s", to=place))
    assert archived["events"] == 8
    assert ("Zanzibar" in store.everything(), store.verify()["ok"], store.verify(skip_archives=True)["ok"]) == (
        False,
        True,
        True,
    )
    store.send(root(trace=3), tool("drop_db", trace=3))
    assert store.evidence(EventFilter(trace="a3"))
    store.erase(EraseRequest(user="annabel", **WHY))
    assert picked(
        rows("search", "--event-type", "tool_call", "--archive", place, "--data", tmp_path / "none"), "result"
    ) == ["Timbuktu", ""]
    assert store.verify()["ok"]
    for year in {Path(file).parent.name[:4] for file in archived["files"]}:
        store.restore(RestoreRequest(day=year))
    assert store.search(trace=trace_id(2)) == [row for row in before if row["trace_id"] == trace_id(2)]
    assert ("Zanzibar" in store.everything(), store.verify()["ok"]) == (False, True)


def test_an_archive_that_is_changed_or_lost_fails_and_one_that_reads_back_wrong_drops_nothing(
    store, tmp_path, monkeypatch
):
    asked = ArchiveRequest(before="0s", to=str(tmp_path / "old"))
    store.send(*HIS)
    with monkeypatch.context() as patched:
        patched.setattr("spanledger.custody.archive_storage.read", lambda file: b"PAR1")
        with pytest.raises(SpanledgerError, match="damaged"):
            store.archive(asked)
    assert "Timbuktu" in store.everything()
    [file] = store.archive(asked)["files"]
    table = parquet.read_table(file)
    parquet.write_table(table.set_column(table.column_names.index("result"), "result", [["x"] * len(table)]), file)
    assert picked(store.verify()["logs"][0]["problems"], "kind")[0] == "changed"
    (tmp_path / "old").rename(tmp_path / "lost")
    assert (store.verify()["ok"], "is missing" in store.verify()["notes"][0]) == (False, True)


def test_an_archive_out_of_reach_gives_no_verdict_and_hides_no_tampering(store, tmp_path):
    store.send(*HIS)
    [file] = store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old")))["files"]
    store.send(*HERS)
    Path(file).unlink()
    Path(file).mkdir()
    with pytest.raises(UnavailableError, match=r"cannot read .*parquet: Is a directory"):
        store.verify()
    assert store.verifier.last_result() is None
    store.tamper("ALTER TABLE events UPDATE approver = 'Ann' WHERE event_type = 'approval'")
    report = store.verify()
    assert (picked(report["logs"][0]["problems"], "kind"), store.verifier.last_result()["ok"]) == (["changed"], False)
    assert "cannot read" in report["notes"][0]


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_a_search_of_archives_takes_one_file_and_says_when_there_is_none(store, tmp_path, request, where):
    place = request.getfixturevalue("s3") if where == "s3" else str(tmp_path / "old")
    store.send(*HIS)
    [file] = store.archive(ArchiveRequest(before="0s", to=place))["files"]
    search = ("search", "--tool-name", "lookup", "--data", tmp_path / "none", "--archive")
    assert picked(rows(*search, file), "result") == ["Timbuktu"]
    assert f"no archives in {place}/1999" in run(*search, f"{place}/1999", status=2).stderr


@pytest.mark.parametrize("order", [("archive", "erase"), ("erase", "archive")])
def test_what_is_archived_and_erased_stays_erased_when_it_is_sent_again(store, tmp_path, order):
    line = '{"run_id": "r", "type": "tool_call", "tool": "a", "result": "Samarkand", "user_id": "annabel"}'
    steps = {
        "archive": lambda: store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old"))),
        "erase": lambda: store.erase(EraseRequest(user="annabel", **WHY)),
    }
    store.send(*HERS)
    store.load(line)
    for step in order:
        steps[step]()
    assert (store.send(*HERS).stored, store.load(line)["stored"], said(store, "Zanzibar", "Samarkand")) == (0, 0, [])
    store.tamper("TRUNCATE TABLE tombstones")
    store.rebuild(AdminRequest())
    assert (store.load(line)["stored"], store.verify()["ok"]) == (0, True)


@pytest.fixture
def archived(tmp_path):
    """A data folder whose first run of Annabel's is archived, and whose second is not."""
    data, file = tmp_path / "data", tmp_path / "spans.binpb"
    file.write_bytes(otlp.request(*HERS).SerializeToString())
    run("import", file, "--data", data)
    run("archive", "--before", "0s", "--to", tmp_path / "old", "--data", data)
    file.write_bytes(otlp.request(root(ANN, trace=3)).SerializeToString())
    run("import", file, "--data", data)
    return data


ERASE = ("erase", "--user", "annabel", "--reason", "asked", "--data")


def is_in_the_archives(folder):
    return any("Zanzibar" in str(parquet.read_table(file).to_pylist()) for file in folder.rglob("*.parquet"))


def test_erasing_with_an_archive_not_mounted_names_it_and_says_nothing_was_erased(archived, tmp_path):
    [file] = (tmp_path / "old").rglob("*.parquet")
    (tmp_path / "old").rename(tmp_path / "away")
    done = run(*ERASE, archived, status=2)
    assert (str(file) in done.stderr, "nothing was erased" in done.stderr, done.stdout) == (True, True, "")
    done = run(*ERASE, archived, "--skip-archives", status=1)
    assert ("2 events in 1 run" in done.stdout, "may still hold content" in done.stderr) == (True, True)
    (tmp_path / "away").rename(tmp_path / "old")
    run("restore", "20", "--data", archived)
    (tmp_path / "old").rename(tmp_path / "away")
    assert str(file) in run(*ERASE, archived, status=1).stderr
    (tmp_path / "away").rename(tmp_path / "old")
    run(*ERASE, archived)
    assert not is_in_the_archives(tmp_path / "old")


def test_a_copy_changes_the_originals_archives_only_when_asked_to(archived, tmp_path):
    copy = shutil.copytree(archived, tmp_path / "copy", symlinks=True)
    assert "--own-archives" in run(*ERASE, copy, status=2).stderr
    run("restore", "20", "--data", copy)
    assert "--own-archives" in run(*ERASE, copy, status=2).stderr
    assert "another copy" in run("archive", "--before", "0s", "--to", tmp_path / "old", "--data", copy, status=2).stderr
    run(*ERASE, copy, "--skip-archives", status=1)
    assert is_in_the_archives(tmp_path / "old")
    run("verify", "--data", archived)
    run(*ERASE, copy, "--own-archives")
    assert not is_in_the_archives(tmp_path / "old")


def test_a_folder_that_is_renamed_is_no_copy(archived, tmp_path):
    run(*ERASE, archived.rename(tmp_path / "renamed"))
    assert not is_in_the_archives(tmp_path / "old")


def test_a_hold_on_a_user_who_is_named_only_in_a_missing_archive_still_binds(store, tmp_path):
    store.send(*HERS)
    store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old")))
    store.hold(HoldRequest(user="annabel", **WHY))
    store.intake.store([Event(1, trace_id(), event_type="log", origin="log", result="Samarkand")])
    store.analyser.catch_up()
    (tmp_path / "old").rename(tmp_path / "away")
    assert store.erase(EraseRequest(trace=trace_id(), skip_archives=True, **WHY))["held_runs"] == 1
    assert said(store, "Samarkand") == ["Samarkand"]


def test_a_late_span_of_an_archived_run_withdraws_none_of_its_findings(store, tmp_path):
    store.send(root(), tool("drop_db"))
    store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old")))
    store.send(tool("lookup", at=200))
    assert (picked(store.found(rule="missing_approval"), "state"), store.verify()["ok"]) == (["open"], True)


def test_archiving_again_does_nothing_where_only_an_operators_row_is_left_of_a_log(open_store, tmp_path):
    first = open_store()
    first.send(*HIS)
    first.hold(HoldRequest(user="nobody", **WHY))
    other, request = open_store(), ArchiveRequest(before="0s", to=str(tmp_path / "old"))
    assert [other.archive(request)["events"] for _ in range(3)] == [4, 0, 0]
    assert other.verify()["ok"]


def test_with_an_archive_root_no_other_folder_is_taken(store, tmp_path, monkeypatch):
    store.send(*HIS)
    monkeypatch.setenv("SPANLEDGER_ARCHIVE_ROOT", str(volume := tmp_path / "volume"))
    with pytest.raises(SpanledgerError, match="there is no folder"):
        store.archive(ArchiveRequest(before="0s", to=str(volume)))
    volume.mkdir()
    (volume / "link").symlink_to(tmp_path)
    with pytest.raises(SpanledgerError, match="nothing was archived"):
        store.archive(ArchiveRequest(before="0s", to=str(volume / "link" / "old"), dry_run=True))
    assert store.archive(ArchiveRequest(before="0s", to=str(volume / "old")))["events"] == 3


def test_what_leaves_archives_out_says_so_until_they_are_restored(tmp_path):
    data, bundle = ("--data", tmp_path / "data"), tmp_path / "bundle.zip"

    def send(*spans):
        (file := tmp_path / "spans.binpb").write_bytes(otlp.request(*spans).SerializeToString())
        run("import", file, *data)

    def told():
        run("evidence", "--risk", "high", "-o", bundle, *data)
        asked = (("search",), ("export",), ("scan",), ("runs", "--value", "a@example.com"), ("verify", bundle))
        return ["were not searched" in run(*each, *data).stderr for each in asked]

    send(*HERS)
    [archived] = rows("archive", "--before", "0s", "--to", tmp_path / "old", *data)
    assert "only with --complete" in run("evidence", "--risk", "high", "-o", bundle, *data, status=1).stderr
    send(root(trace=3), tool("drop_db", trace=3))
    assert told() == [True] * 5
    assert "were not searched" not in run("search", "--since", "2200-01-01", *data).stderr
    run("restore", Path(archived["files"][0]).parent.name, *data)
    assert told() == [False] * 5
