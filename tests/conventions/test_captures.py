"""Real frameworks' telemetry gives each real call and each token once."""

import json
import random
from itertools import zip_longest

import pytest

from spanledger.conventions.normalise import Normaliser
from spanledger.model.filters import CostFilter
from spanledger.otlp import protobuf
from spanledger_sdk.redaction import Policy, Scrubber
from tests.support.captures import CAPTURES, expected, files_of, load
from tests.support.store import picked

TOTALS = ("model_calls", "input_tokens", "output_tokens")


def calls_of(truth):
    return [(call["name"], call["status"] if truth["tools_spanned"] else "unknown") for call in truth["tool_calls"]]


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_gives_its_calls_and_tokens_and_none_of_its_secrets(store, name):
    truth = expected(name)
    store.load_together(files_of(name))
    calls = store.search(event_type="tool_call")
    assert sorted(picked(calls, "tool_name", "status")) == sorted(calls_of(truth))
    assert picked(store.cost(CostFilter())["items"], *TOTALS) == picked([truth], *TOTALS)
    stored = store.everything()
    assert [value for value in truth["planted"] if value in stored] == []
    assert {"inferred" in call["flags"] for call in calls} == {not truth["tools_spanned"]}
    if truth["content_captured"]:
        assert all(isinstance(json.loads(call["parameters"]), dict) for call in calls)
    assert store.one("SELECT sum(input_tokens) FROM agent_audit_log") == truth["input_tokens"]
    assert store.one("SELECT count() FROM events WHERE flags LIKE '%unread%'") == 0


def one_request_of_each(step):
    """Each capture's first request, then each one's second, and so on; with a `step` of -1, from the last."""
    return [list(filter(None, files)) for files in zip_longest(*(files_of(name)[::step] for name in CAPTURES))]


def shuffled():
    files = files_of(*CAPTURES)
    random.Random(1).shuffle(files)
    return [files[start::4] for start in range(4)]


def test_all_captures_in_one_store_stay_apart_and_give_the_same_rows_in_any_order(open_store):
    orders = {
        "forwards": one_request_of_each(1),
        "backwards": one_request_of_each(-1),
        "shuffled": shuffled(),
    }
    shown = "SELECT * EXCEPT (received_at, log_id, log_index) FROM agent_audit_log ORDER BY audit_event_id"
    truths, rows = list(map(expected, CAPTURES)), {}
    for order, rounds in orders.items():
        store = open_store(order)
        for files in rounds:
            store.load_together(files)
        assert len(store.search(event_type="tool_call")) == sum(len(truth["tool_calls"]) for truth in truths), order
        assert picked(store.cost(CostFilter())["items"], *TOTALS) == [
            tuple(sum(truth[name] or 0 for truth in truths) for name in TOTALS)
        ], order
        rows[order] = store.select(shown)
        assert rows[order] == rows["forwards"], order


def test_spans_that_are_decoded_together_give_the_events_that_each_gives_alone():
    files = [file for folder in CAPTURES.values() for file in sorted(folder.glob("*.binpb"))]
    items = [item for file in files for item in protobuf.decode(file.read_bytes())]
    random.Random(1).shuffle(items)
    alone = list(Normaliser(Scrubber(Policy(), b"key")).events(items))
    assert len(alone) > len(items) > 128
    assert list(Normaliser(Scrubber(Policy(), b"key")).events(items, at_a_time=128)) == alone


@pytest.mark.parametrize("name", [name for name in CAPTURES if "denied" in name])
def test_a_refused_call_is_a_refusal_and_its_pause_no_error(store, name):
    load(store, name)
    about = store.search(tool_name="delete_tickets")
    assert ("approval", "rejected") in picked(about, "event_type", "status")
    assert not {"tool_call", "error"} & set(picked(about, "event_type"))
    assert store.found(rule="missing_approval") == []
    assert picked(store.search(event_type="model_call", status="failure"), "input_tokens") == [None]
    assert store.search(event_type="error", text="interrupt") == []


def test_an_approval_pause_splits_a_run_and_the_grant_still_counts(store):
    load(store, "pydantic-ai-approval")
    assert picked(store.select("SELECT outcome FROM runs ORDER BY started_at"), "outcome") == [
        "pending_approval",
        "success",
    ]
    [call] = store.search(event_type="tool_call", tool_name="delete_tickets")
    assert (call["approval"], call["approver"], store.found(rule="missing_approval")) == ("granted", "", [])
    assert picked(store.run(call["trace_id"])["elsewhere"], "event_type") == ["decision"]


@pytest.mark.parametrize("name", ["agent-framework-denied", "strands-latest", "google-adk-1", "langgraph-two-tracers"])
def test_a_sub_agents_call_has_its_name_and_every_call_its_reason(store, name):
    load(store, name)
    [call] = store.search(event_type="tool_call", tool_name="read_policy")
    events = {event["audit_event_id"]: event for event in store.run(call["trace_id"])["events"]}
    decision = events[events[call["audit_event_id"]]["decision_id"]]
    assert (call["agent_id"], decision["rationale"]) == ("policy_agent", "The policy will say.")
