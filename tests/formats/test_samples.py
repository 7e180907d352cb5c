"""What each format version stored opens, whole. The sample of a released version is never made again."""

import csv
import json
import tarfile
import zipfile
from pathlib import Path

import pytest

from spanledger.custody.archives import read
from spanledger.evals.dataset_files import read_lines
from spanledger.ledger.entries import leaf_of, stored_row
from spanledger.ledger.leaves import leaf_check
from spanledger.model.datasets import Case
from spanledger.store.schema import FORMAT_VERSION
from tests.formats.make import DATA, add, answers
from tests.support.otlp import approval, chat, root, tool
from tests.support.program import ROOT, rows, run
from tests.support.store import picked


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def then(request, tmp_path, monkeypatch):
    """Unpacks a sample into the current folder, and gives the answers of the release that made it."""
    with tarfile.open(Path(__file__).with_name(f"version-{request.param}.tar.xz")) as sample:
        sample.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("answers.json").read_text())


def assert_kept(old_rows, new_rows):
    """A later release may add keys."""
    assert old_rows
    assert [{key: new[key] for key in old} for old, new in zip(old_rows, new_rows, strict=True)] == old_rows


def test_the_store_verifies_gives_the_same_answers_and_its_log_goes_on(then):
    [before] = rows("verify", "--checkpoint", "checkpoint", *DATA)
    for question, now in answers().items():
        assert_kept(then[question], now)
    add(root(), chat(), approval("drop_db"), tool("drop_db", {"name": "café"}), tool("new", trace=9))
    [after] = rows("verify", "--checkpoint", "checkpoint", *DATA)
    assert after["events"] == before["events"] + 1


def test_old_calls_get_their_verdicts(then):
    calls = picked(rows("search", "--effect", "delete", "--risk", "high", *DATA), "tool_name")
    assert {"drop_db", "delete_records"} <= set(calls)
    assert picked(rows("tools", "--tool-name", "drop_db", *DATA), "risk", "high_risk_calls") == [("high", 2)]


def test_a_verdict_that_is_slipped_into_an_archived_row_breaks_its_seal(then):
    entries = [entry for file in Path("archive").rglob("*.parquet") for entry in read(str(file))]
    assert entries
    for entry in entries:
        for change in ({}, {"risk": "low"}, {} if entry["content_digest"] else {"target": "a"}):
            assert (leaf_check(leaf_of(stored_row(entry | change))) == entry["leaf_check"]) == (not change)


def test_the_bundle_verifies_and_the_archive_and_the_dataset_open(then):
    run("verify", "bundle.zip", "--key", "receiver.pub")
    archived = rows("search", "--archive", "archive", *DATA)
    columns = ("audit_event_id", "parameters", "result")
    assert picked(archived, *columns) == picked(then["search"], *columns)
    assert {kind for case in read_lines(Path("cases.jsonl"), Case) for kind in case.kinds} >= {"golden"}


def test_a_complete_bundle_has_the_old_calls_and_a_kept_one_verifies(then):
    run("evidence", "--risk", "high", "--complete", "-o", "new.zip", *DATA)
    with zipfile.ZipFile("new.zip") as bundle:
        listed = picked(
            list(csv.DictReader(bundle.read("calls.csv").decode("utf-8-sig").splitlines(True))), "audit_event_id"
        )
    assert sorted(listed) == sorted(
        picked(rows("search", "--risk", "high", "--risk", "unknown", *DATA), "audit_event_id")
    )
    for file in ("new.zip", *Path().glob("complete.zip")):
        [result] = rows("verify", file, "--key", "receiver.pub", "--checkpoint", "checkpoint")
        assert result["complete"]


def test_a_file_that_was_imported_then_adds_nothing_now_and_the_derived_tables_verify(then):
    [result] = rows("import", ROOT / "examples" / "files" / "openai_chat.json", *DATA)
    assert (result["stored"], result["repeated"] > 3) == (0, True)
    run("verify", *DATA)
    run("rebuild", *DATA)
    history = ("finding_id", "state", "opened_at", "marked_by", "reason")
    assert picked(answers()["findings"], *history) == picked(then["findings"], *history)
    run("verify", *DATA)


def test_a_span_of_format_1_is_known_again_though_its_attributes_are_now_kept_otherwise(then):
    [before] = rows("verify", "--skip-derived", *DATA)
    add(tool("drop_db", {"name": "café"}, attributes={"note": "kept now"}), tool("drop_db", {"name": "another"}))
    [after] = rows("verify", "--skip-derived", *DATA)
    assert after["events"] - before["events"] == then["search"][-1]["schema_version"]
