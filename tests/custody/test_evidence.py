import json

import pytest

from spanledger.custody.evidence import format_1
from spanledger.model.requests import EraseRequest, MarkRequest
from tests.custody.samples import WHY
from tests.support.bundles import Bundle
from tests.support.otlp import approval, root, span, tool
from tests.support.store import picked

SESSION = {"agent.session_id": "s"}


@pytest.fixture(scope="module")
def shared(open_shared_store):
    store = open_shared_store()
    store.send(root(SESSION), approval("drop_db"))
    store.send(*(span("noise", trace=9, at=n) for n in range(20)))
    calls = [tool("drop_db", {"t": "<script>"}, trace=2, at=2001), tool("drop_all", trace=2, at=2002)]
    store.send(root(SESSION, trace=2, at=2000), *calls)
    store.send(root(trace=3), approval("drop_it", trace=3), approval("drop_it", "denied", by="bo", trace=3, at=60))
    store.send(tool("drop_it", trace=3))
    return store


@pytest.mark.parametrize("is_signed_again", [False, True])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("events.jsonl", "lead@example.com", "boss@example.com"),
        ("events.jsonl", "<script>", "other"),
        ("events.jsonl", '"proof": ["', '"proof": ["AAAA'),
        ("events.jsonl", '"ordinal": 0', '"ordinal": "0"'),
        ("report.html", "No approval", "Approved"),
        ("calls.csv", ",none,", ",approved,"),
        ("bundle.json", "\\n32\\n", "\\n33\\n"),
        ("bundle.json", "drop_all", "drop_*"),
    ],
)
def test_a_bundle_verifies_with_no_store_until_any_of_it_is_changed(shared, name, old, new, is_signed_again):
    bundle = Bundle.of(shared, tool_name="drop_all")
    assert (bundle.problem(), bundle.verify(keys=[])["ok"]) == ("", False)
    assert ("&lt;script&gt;" in bundle.files["report.html"], old in bundle.files[name]) == (True, True)
    bundle.files[name] = bundle.files[name].replace(old, new)
    if is_signed_again:
        bundle.sign_again()
    assert bundle.problem()


def test_a_refusal_cannot_be_dropped_though_the_report_is_made_again(shared):
    bundle = Bundle.of(shared, tool_name="drop_it")
    assert picked(bundle.calls, "authorisation", "refused_by") == [("refused", "bo")]
    bundle.drop_events(lambda event: event["status"] == "rejected")
    bundle.make_report_again()
    assert picked(bundle.calls, "authorisation") == ["approved"]
    assert bundle.problem().endswith(" is not what was signed")
    bundle.sum_again()
    assert bundle.problem() == "bundle.json is not what was signed"
    del bundle.files["bundle.sig"]
    assert bundle.problem() == "bundle.sig was taken out of the bundle"


def test_a_bundle_cannot_pass_for_one_of_the_format_that_had_no_signature(shared):
    bundle = Bundle.of(shared, tool_name="drop_it")
    bundle.drop_events(lambda event: event["status"] == "rejected")
    about = {"format": format_1.FORMAT_1, "made_by": "0.1.0", "checkpoints": bundle.about["checkpoints"]}
    about |= {"traces": bundle.lines("runs.jsonl")[0]["traces"], "high_risk_tools": ["drop_*"]}
    page = format_1.report(about, bundle.lines("events.jsonl"))
    bundle.files = {"bundle.json": json.dumps(about), "events.jsonl": bundle.files["events.jsonl"], "report.html": page}
    assert "its signature was taken off" in bundle.problem()


def test_a_file_that_is_added_fails(shared):
    bundle = Bundle.of(shared, tool_name="drop_it")
    bundle.files["summary.html"] = "All is well."
    assert bundle.problem() == "summary.html was added to the bundle"


def test_the_report_has_totals_then_exceptions_then_approvers_then_calls(store, skip_ahead):
    asked = {"agent.parameters": '{"table": "orders"}'}
    by_setting = {"agent.approver_kind": "setting"}
    why = {"agent.tool_name": "drop_a", "agent.rationale": "They are stale."}
    store.send(
        root({"gen_ai.input.messages": '[{"role": "user", "content": "Tidy up =now"}]'}),
        span("agent.decision", why, parent="root", at=20),
        *(approval(f"drop_{n}", attributes=asked, at=30 + at) for at, n in enumerate("ab")),
        approval("drop_c", "denied", by="=bo", at=40),
        approval("drop_e", by="config", attributes=by_setting),
        *(
            tool(f"drop_{n}", {"table": "customers" if n == "b" else "orders"}, at=100 + at)
            for at, n in enumerate("abcdef")
        ),
        tool("frobnicate", at=110),
        tool("get_order", at=111),
        tool("drop_g", attributes={"agent.status": "rejected"}, at=112),
    )
    store.mark(store.found(rule="changed_after_approval")[0]["finding_id"], MarkRequest(state="expected", **WHY))
    skip_ahead(3 * 3600)
    store.send(approval("drop_f", at=60))
    bundle = Bundle.of(store, risk=("high",))
    assert picked(bundle.calls, "tool", "authorisation", "exceptions") == [
        ("drop_a", "approved", ""),
        ("drop_b", "changed", "changed"),
        ("drop_c", "refused", "refused"),
        ("drop_d", "none", "no approval"),
        ("drop_e", "by_setting", "by a setting only"),
        ("drop_f", "late", "late"),
        ("frobnicate", "none", "risk unknown"),
        ("drop_g", "not_run", ""),
    ]
    assert picked(store.search(tool_name="drop_*", event_type="tool_call"), "tool_name", "authorisation") == [
        (call["tool"], call["authorisation"]) for call in bundle.calls if call["risk"] == "high"
    ]
    assert bundle.calls[2]["refused_by"] == "'=bo"
    in_order = [
        *("Period", "Risk: high", "6 of 8 calls are exceptions", "Approved as run 1", "No approval: 1 call"),
        *("Refused: 1 call", "table changed after lead@example.com approved", "received 3 hours after the call"),
        *("By a setting only: 1 call", "Risk unknown: 1 call", "Approvers", "lead@example.com 3 2 0 0", "=bo 0 0 1 1"),
        *("1. drop_a Approved", "Request Tidy up =now", "Reason They are stale.", "2. drop_b Not approved as run"),
        *('Approved {"table": "orders"}', 'Executed {"table": "customers"}', "Marked by dpo@example.com: she asked"),
        *("6. drop_f Approval received late", "missing_approval (critical, withdrawn)", "What is proved"),
    ]
    rest = bundle.text
    for words in in_order:
        assert words in rest
        rest = rest.partition(words)[2]
    assert bundle.problem() == ""


def test_erasure_does_not_turn_a_call_into_an_approved_one(store):
    asked = {"agent.parameters": '{"table": "orders"}'}
    store.send(root(SESSION), approval("drop_a", attributes=asked), approval("drop_b", attributes=asked, at=51))
    store.send(tool("drop_a", {"table": "customers"}), tool("drop_b", {"table": "orders"}, at=101))
    store.erase(EraseRequest(session="s", **WHY))
    bundle = Bundle.of(store, risk=("high",))
    assert (picked(bundle.calls, "authorisation"), bundle.problem()) == (["changed", "unchecked"], "")


def test_the_address_that_was_searched_for_is_not_in_the_bundle(store):
    store.send(root(), tool("drop_db", {"owner": "ann@example.com"}))
    bundle = Bundle.of(store, value=("ann@example.com",))
    assert (len(bundle.calls), "ann@example.com" in str(bundle.files)) == (1, False)
