"""A complete bundle proves its list whole, even against a maker who holds the signing key."""

import time

import pytest

from spanledger.custody.evidence.manifest import encoded_path
from spanledger.custody.evidence.whole_logs import WholeLogs
from spanledger.errors import SpanledgerError
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.entries import leaf_of
from spanledger.model.requests import ArchiveRequest, EraseRequest
from spanledger.text.times import to_iso
from tests.custody.samples import WHY
from tests.support.bundles import Bundle
from tests.support.captures import files_of
from tests.support.clients import exports
from tests.support.otlp import approval, record, root, span, tool, trace_id
from tests.support.store import picked

SESSION = {"agent.session_id": "s"}
LISTED = [("drop_first", "none"), ("drop_kept", "approved"), ("drop_refused", "refused"), ("drop_last", "none")]


def now():
    return to_iso(time.time_ns())


def fill(store, other):
    """Two logs, with calls before, in and after a period. The first and the last row of the period are calls."""
    store.send(root(trace=8), tool("drop_before", trace=8), root(trace=1), root(trace=2))
    since = now()
    store.send(tool("drop_first", trace=1), span("noise", {"secret": "Zanzibar"}, trace=9))
    store.send(approval("drop_kept", trace=2), tool("drop_kept", trace=2, at=101), tool("get_order", trace=7))
    store.send(root(SESSION, trace=3), approval("drop_refused", trace=3))
    store.send(root(SESSION, trace=4), approval("drop_refused", "denied", trace=4, at=60))
    other.send(root(SESSION, trace=5), tool("drop_refused", trace=5, at=102))
    other.send(root(trace=6))
    other.send(tool("drop_last", trace=6, at=103))
    until = now()
    store.send(tool("drop_after", trace=10))
    return {"risk": ("high",), "since": since, "until": until}


@pytest.fixture(scope="module")
def quarter(open_shared_store):
    store = open_shared_store()
    return store, fill(store, open_shared_store())


@pytest.fixture
def bundle(quarter):
    return Bundle.of(quarter[0], complete=True, **quarter[1])


def test_it_lists_the_calls_received_in_the_period_and_holds_no_other_content(bundle):
    result = bundle.verify(bundle.store.checkpoints()["checkpoints"])
    assert (result["problems"], result["complete"]) == ([], True)
    assert picked(bundle.calls, "tool", "authorisation") == LISTED
    assert ("Yes, for 2 logs" in bundle.text, "all 17 events" in bundle.text) == (True, True)
    assert ("noise" in bundle.files["period.jsonl"], "Zanzibar" in str(bundle.files)) == (True, False)


def call_of(bundle, name):
    return next(each for each in bundle.lines("events.jsonl") if each["tool_name"] == name and each["risk"])


def without_its_event(bundle, call):
    bundle.drop_events(lambda event: event == call)


def not_asked_for(bundle, call):
    groups = bundle.lines("runs.jsonl")
    bundle.write("runs.jsonl", [each | {"traces": sorted({*each["traces"]} - {call["trace_id"]})} for each in groups])


def without_its_run(bundle, call):
    bundle.drop_events(lambda event: event["trace_id"] == call["trace_id"])
    not_asked_for(bundle, call)


def row_of(bundle, call):
    lines = bundle.lines("period.jsonl")
    return lines, next(line for line in lines if call["audit_event_id"] in line)


def ranges_with(bundle, call, change):
    bundle.change(
        ranges=[each | change(each) if each["log_id"] == call["log_id"] else each for each in bundle.about["ranges"]]
    )


def without_its_row(bundle, call):
    without_its_run(bundle, call)
    lines, row = row_of(bundle, call)
    bundle.write("period.jsonl", [line for line in lines if line is not row])


def without_its_row_in_a_shorter_range(bundle, call):
    without_its_row(bundle, call)
    ranges_with(bundle, call, lambda rows: {"last": rows["last"] - 1})


def with_its_row_changed(old, new):
    def forge(bundle, call):
        without_its_run(bundle, call)
        lines, row = row_of(bundle, call)
        row[row.index(str(call[old]))] = new
        bundle.write("period.jsonl", lines)

    return forge


def with_the_range_cut(end, by):
    """To just past the call, with a true proof of the new end."""

    def forge(bundle, call):
        store, log_id, index = bundle.store, call["log_id"], call["log_index"] + by
        logs = WholeLogs(store.database, store.admin_log.state(), TrustedKeys(store.keys.public_keys()))
        index = min(index, logs.heads[log_id].size - 1)
        proof = encoded_path(logs.proof(log_id, index, leaf_of(next(logs.rows(log_id, index, index + 1)))))
        without_its_run(bundle, call)
        lines, kept = iter(bundle.lines("period.jsonl")), []
        for rows in bundle.about["ranges"]:
            new = rows | {end: index} if rows["log_id"] == log_id else rows
            its = zip(range(rows["first"], rows["last"] + 1), lines, strict=False)
            kept += [line for at, line in its if new["first"] <= at <= new["last"]]
        bundle.write("period.jsonl", kept)
        ranges_with(bundle, call, lambda rows: {end: index, f"{end}_proof": proof})

    return forge


def without_its_logs_range(bundle, call):
    without_its_run(bundle, call)
    bundle.write("period.jsonl", [line for line in bundle.lines("period.jsonl") if line[2] != call["log_id"]])
    bundle.change(ranges=[each for each in bundle.about["ranges"] if each["log_id"] != call["log_id"]])


def with_its_event_changed(**changes):
    def forge(bundle, call):
        bundle.write(
            "events.jsonl", [each | changes if each == call else each for each in bundle.lines("events.jsonl")]
        )

    return forge


FORGERIES = {
    "its event is dropped": without_its_event,
    "its run is not asked for": not_asked_for,
    "its run is dropped": without_its_run,
    "its row is dropped": without_its_row,
    "its row is dropped and the range shortened": without_its_row_in_a_shorter_range,
    "its row's risk is lowered": with_its_row_changed("risk", "low"),
    "its row is of another type": with_its_row_changed("event_type", "span"),
    "its row is from before the period": with_its_row_changed("received_at", "1"),
    "the range starts after it": with_the_range_cut("first", 1),
    "the range ends before it": with_the_range_cut("last", -1),
    "its log has no range": without_its_logs_range,
    "its event's risk is lowered": with_its_event_changed(risk="low"),
    "its event is of another type": with_its_event_changed(event_type="span"),
    "its event is from before the period": with_its_event_changed(received_at=1, proof=[]),
    "its event is in another run": with_its_event_changed(trace_id=trace_id(77)),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_it_fails_however_a_call_is_taken_out(quarter, bundle, forgery):
    sound = dict(bundle.files)
    for name, _ in LISTED:
        bundle.files = dict(sound)
        FORGERIES[forgery](bundle, call_of(bundle, name))
        bundle.make_report_again()
        assert "not what was signed" in bundle.problem()
        bundle.sign_again()
        assert bundle.problem() not in ("", "this is not an evidence bundle, or it is damaged"), name


def test_the_failure_names_the_missing_call(bundle):
    without_its_run(bundle, call := call_of(bundle, "drop_first"))
    bundle.make_report_again()
    bundle.sign_again()
    assert f"drop_first (event {call['audit_event_id']}" in bundle.problem()


@pytest.mark.parametrize("file", ["report.html", "calls.csv"])
def test_it_fails_when_a_call_is_only_left_out_of_what_people_read(bundle, file):
    bundle.files[file] = "\n".join(line for line in bundle.files[file].split("\n") if "drop_first" not in line)
    bundle.sign_again()
    assert bundle.problem().startswith(f"{file} is not what the events give")


def test_the_makers_verdict_cannot_take_a_call_out(bundle):
    lowered = {call_of(bundle, "drop_first")["audit_event_id"]: ["read", "none", "", ""]}
    bundle.write("runs.jsonl", [group | {"verdicts": lowered} for group in bundle.lines("runs.jsonl")])
    bundle.make_report_again()
    assert picked(bundle.calls, "tool", "sealed_risk", "exceptions")[0] == ("drop_first", "high", "judged lower")


@pytest.mark.parametrize("dropped", ["event", "run"])
def test_a_refusal_in_another_run_cannot_be_left_out(bundle, dropped):
    bundle.drop_events(lambda event: event["trace_id"] == trace_id(4) and (dropped == "run" or event["approver"]))
    bundle.make_report_again()
    bundle.sign_again()
    assert ("drop_refused", "approved") in picked(bundle.calls, "tool", "authorisation")
    assert trace_id(4) in bundle.problem()


def test_a_log_that_the_signer_hides_or_cuts_short_shows_against_a_checkpoint(open_store):
    store, other = open_store(), open_store()
    store.send(tool("drop_a"))
    one_log = Bundle.of(store, complete=True)
    store.send(tool("drop_b", trace=2))
    cut_short = store.checkpoints()["checkpoints"]
    other.send(tool("drop_c", trace=3))
    assert one_log.problem(cut_short) == ""
    hidden = [head for head in store.checkpoints()["checkpoints"] if head not in cut_short]
    one_log.change(asked=one_log.about["asked"] | {"until": time.time_ns()})
    one_log.make_report_again()
    one_log.sign_again()
    assert "Only the signer vouches" in one_log.verify()["notes"][-1]
    assert "the log goes on" in one_log.problem(cut_short)
    assert "is left out" in one_log.problem(hidden)


def test_archived_and_erased_rows_are_in_it(open_store, tmp_path):
    store = open_store()
    wanted = fill(store, open_store())
    store.erase(EraseRequest(trace=trace_id(1), **WHY))
    assert len(store.archive(ArchiveRequest(before=wanted["until"], to=str(tmp_path / "old")))["files"]) >= 2
    bundle = Bundle.of(store, complete=True, **wanted)
    assert (picked(bundle.calls, "tool", "authorisation"), bundle.problem()) == (LISTED, "")
    (tmp_path / "old").rename(tmp_path / "unmounted")
    with pytest.raises(SpanledgerError, match=r"the archive .*\.parquet is missing"):
        Bundle.of(store, complete=True, **wanted)


def test_a_call_that_only_the_settings_make_high_risk_is_listed(open_store):
    store = open_store(effects={"tools": {"get_order": {"risk": "high"}}})
    store.send(root(), tool("get_order"), tool("get_price", at=101))
    bundle = Bundle.of(store, complete=True)
    assert (picked(bundle.calls, "tool", "sealed_risk", "exceptions"), bundle.problem()) == (
        [("get_order", "none", "no approval")],
        "",
    )


def test_a_period_with_no_call_is_proved_too_and_says_what_was_not_understood(store):
    store.send(root(), tool("get_order"))
    store.send(record("acme.tool_execution", {"tool.input": "{}", "acme.tool.name": "rm"}))
    for wanted in ({}, {"since": "2020-01-01", "until": "2020-04-01"}, {"since": now()}):
        bundle = Bundle.of(store, complete=True, **wanted)
        assert (bundle.calls, bundle.problem(), "No call matches" in bundle.text) == ([], "", True)
        assert ("1 event looked like" in bundle.text) == (not wanted)


@pytest.mark.parametrize(
    "wanted", [{"tenant": "acme"}, {"text": "a"}, {"has_approval": False}, {"since": "2999-01-01"}]
)
def test_a_filter_that_cannot_be_proved_is_refused(quarter, wanted):
    with pytest.raises(SpanledgerError, match=r"cannot be proved with a filter|the period is empty"):
        Bundle.of(quarter[0], complete=True, **wanted)


def test_it_lists_the_calls_that_the_store_shows_for_real_agents(store, monkeypatch):
    monkeypatch.setattr("spanledger.custody.evidence.groups._RUNS_A_GROUP", 1)
    clients = [file for name in ("codex-terminal", "claude-code-headless") for file in exports(name)]
    store.load_together([*files_of("pydantic-ai-approval", "langgraph-denied-double", "google-adk-logs"), *clients])
    bundle, columns = Bundle.of(store, complete=True), ("audit_event_id", "authorisation")
    shown = picked(store.search(risk=("high", "unknown")), *columns)
    assert (sorted(picked(bundle.calls, *columns)), bundle.problem()) == (sorted(shown), "")
    assert (len(shown) > 5, store.verify()["ok"]) == (True, True)
