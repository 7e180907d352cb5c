import copy
import itertools

import pytest

from spanledger.app.settings import Settings
from tests.support.otlp import approval, chat, event, record, root, span, tool, trace_id
from tests.support.store import picked

HOUR = 3_600_000
SESSION = {"agent.session_id": "s1", "agent.tenant_id": "acme"}


def unapproved(store, **wanted):
    return store.found(rule="missing_approval", **wanted)


@pytest.mark.parametrize(
    "name", ["delete_records", "deleteRecords", "mcp__db__delete_records", "db.drop-table", "TRUNCATE"]
)
def test_a_high_risk_call_with_no_approval_is_a_finding(store, name):
    store.send(root(), tool(name), tool("undelete_records", at=200), tool("get_deleted", at=300))
    [finding] = unapproved(store)
    assert picked([finding], "severity", "state", "trace_id", "agent_id") == [
        ("critical", "open", trace_id(), "helper")
    ]
    assert finding["evidence_ids"] == picked(store.search(tool_name=name), "audit_event_id")
    assert f"{name} ran and nobody approved it" in finding["message"]


STANDING = {"agent.approval_standing": True}
CALL, SECOND = tool("drop_db", call="c1"), tool("drop_db", call="c2", at=200)
CASES = {
    "granted before": (0, approval("drop_db"), CALL),
    "granted by call id": (0, approval(None, call="c1"), CALL),
    "granted with no tool named": (0, approval(None), CALL),
    "granted inside the call": (
        0,
        tool("drop_db", ms=9, events=[event("agent.approval", {"agent.status": "ok"}, 101)]),
    ),
    "approver on the call": (0, tool("drop_db", attributes={"agent.approver": "Ann"})),
    "asked and then granted": (0, approval("drop_db", "pending", at=40), approval("drop_db"), CALL),
    "refused and then granted": (0, approval("drop_db", "denied", at=40), approval("drop_db"), CALL),
    "two for two": (0, approval("drop_db", at=40), approval("drop_db"), CALL, SECOND),
    "standing": (0, approval("drop_db", attributes=STANDING), CALL, SECOND),
    "never ran": (0, tool("drop_db", attributes={"agent.status": "rejected"})),
    "granted after": (1, approval("drop_db", at=150), CALL),
    "still waiting when it ended": (1, approval("drop_db", ms=500), CALL),
    "for another tool": (1, approval("drop_cache"), CALL),
    "for another call": (1, approval("drop_db", call="c9"), CALL),
    "same id but another tool": (1, approval("read_file", call="c1"), CALL),
    "refused": (1, approval("drop_db", "denied"), CALL),
    "granted and then refused": (1, approval("drop_db", at=40), approval("drop_db", "denied"), CALL),
    "only asked": (1, approval("drop_db", "pending_approval"), CALL),
    "one for two": (1, approval("drop_db"), CALL, SECOND),
    "standing and revoked": (
        1,
        approval("drop_db", attributes=STANDING),
        approval("drop_db", "no", at=150),
        CALL,
        SECOND,
    ),
    "a policy check is no approval": (1, span("policy_check", {"decision": "allow"}, parent="root"), CALL),
    "failed": (1, tool("drop_db", error="locked")),
}


def in_trace(number, spans):
    copies = [copy.copy(each) for each in spans]
    for each in copies:
        each.trace_id = bytes.fromhex(trace_id(number))
    return copies


@pytest.fixture(scope="module")
def unapproved_by_case(open_shared_store):
    """Each case is a run of its own in one store."""
    store, numbered = open_shared_store(), dict(enumerate(CASES))
    store.send(*(each for number, case in numbered.items() for each in in_trace(number, (root(), *CASES[case][1:]))))
    assert store.one("SELECT count() FROM runs") == len(CASES)
    found = picked(unapproved(store), "trace_id")
    return {case: found.count(trace_id(number)) for number, case in numbered.items()}


@pytest.mark.parametrize("case", CASES)
def test_what_counts_as_approved(unapproved_by_case, case):
    assert unapproved_by_case[case] == CASES[case][0]


def test_a_finding_waits_for_the_root_and_late_evidence_withdraws_it(store):
    store.send(CALL)
    assert picked(unapproved(store), "state") == ["pending"]
    assert store.select("SELECT outcome, complete, tool_calls FROM runs") == [
        {"outcome": "unknown", "complete": False, "tool_calls": 1}
    ]
    store.send(root())
    assert picked(unapproved(store), "state") == ["open"]
    store.send(record("agent.approval", {"agent.tool_name": "drop_db", "agent.status": "approved"}, on="root", at=50))
    assert (unapproved(store), picked(unapproved(store, state="all"), "state")) == ([], ["withdrawn"])
    assert store.one("SELECT complete FROM runs") is True


def test_a_finding_opens_when_the_root_never_comes(open_store, skip_ahead):
    store = open_store(grace=Settings().grace)
    store.send(CALL)
    skip_ahead(31)
    store.analyser.catch_up()
    assert picked(unapproved(store), "state") == ["open"]


def test_an_approval_covers_one_later_call_in_its_session_in_any_order_of_arrival(store):
    """Each of the six orders has a session of its own, whose traces are numbered from ten times its place."""

    def run_of(place, step):
        where = {"trace": 10 * place + step, "at": step * HOUR}
        start = root(SESSION | {"agent.session_id": f"s{place}"}, **where)
        return start, (tool if step else approval)("drop_db", **where | {"at": step * HOUR + 1})

    orders = list(enumerate(itertools.permutations(range(3))))
    for turn in range(3):
        store.send(*(each for place, order in orders for each in run_of(place, order[turn])))
    for place, _ in orders:
        assert picked(unapproved(store, session=f"s{place}"), "trace_id") == [trace_id(10 * place + 2)]
        calls = store.search(event_type="tool_call", session=f"s{place}")
        assert picked(calls, "approver") == ["lead@example.com", ""]


@pytest.mark.parametrize(
    "other", [{"agent.tenant_id": "rival"}, {"agent.session_id": "s2"}, {"agent.session_id": None}]
)
def test_an_approval_covers_nothing_outside_its_session_and_tenant(store, other):
    store.send(root(SESSION), approval("drop_db"))
    store.send(root(SESSION | other, trace=2, at=HOUR), tool("drop_db", trace=2, at=HOUR + 1))
    assert len(unapproved(store)) == 1


def test_an_approval_that_its_own_call_turns_out_to_use_is_taken_back_from_another_trace(store):
    store.send(root(SESSION), approval("drop_db"))
    store.send(root(SESSION, trace=2, at=HOUR), tool("drop_db", trace=2, at=HOUR + 1))
    assert unapproved(store) == []
    store.send(CALL)
    assert picked(unapproved(store), "trace_id") == [trace_id(2)]


@pytest.mark.parametrize("parent", [root, chat], ids=["agent", "model call"])
@pytest.mark.parametrize("step", [1, -1], ids=["parent first", "children first"])
def test_a_parents_total_does_not_count_again(store, parent, step):
    total = {"gen_ai.usage.input_tokens": 113}
    spans = [parent(attributes=total, label="root", parent=None, at=0, ms=99), chat((56, 1)), chat((57, 1), at=20)]
    for each in spans[::step]:
        store.send(each)
    assert store.select("SELECT input_tokens, model_calls FROM runs") == [{"input_tokens": 113, "model_calls": 2}]
    assert store.one("SELECT sum(input_tokens) FROM agent_audit_log") == 113


def test_tokens_that_nobody_reported_stay_unknown(store):
    store.send(root(), chat((None, None)))
    assert store.one("SELECT input_tokens FROM runs") is None


def test_an_event_takes_the_nearest_agent_above_it(store):
    helper = root({"gen_ai.agent.name": "specialist"}, label="sub", parent="root", at=5, ms=200)
    for each in (tool("inner", parent="sub"), tool("outer", at=300), root(SESSION), helper):
        store.send(each)
    assert picked(store.search(event_type="tool_call"), "agent_id", "tenant_id") == [
        ("specialist", "acme"),
        ("helper", "acme"),
    ]


@pytest.mark.parametrize("dropped", ["dropped_attributes_count", "dropped_events_count"])
def test_dropped_data_marks_the_run_and_tempers_its_finding(store, dropped):
    store.send(root(**{dropped: 2}), CALL)
    assert store.select("SELECT complete, gaps FROM runs") == [{"complete": False, "gaps": ["dropped"]}]
    assert "dropped data" in unapproved(store)[0]["message"]


def test_spans_that_are_their_own_ancestors_are_shown(store):
    loop = [span("a", label="a", parent="b"), span("b", label="b", parent="a", at=1), span("c", parent="b", at=2)]
    store.send(*loop, span("self", label="self", parent="self", at=3))
    view = store.run(trace_id())
    assert picked(view["events"], "name", "depth") == [("a", 0), ("b", 1), ("c", 2), ("self", 0)]
    assert "cycle" in view["run"]["gaps"]


def test_a_very_deep_trace_is_assembled_whole(store):
    store.send(*(span("s", label=n + 1, parent=n, at=n) for n in range(10_000)))
    assert picked(store.run(trace_id())["events"], "depth") == list(range(10_000))


def test_the_list_of_runs_reads_no_content(store):
    store.send(root(), CALL)
    plan = str(store.query("EXPLAIN SELECT * FROM runs")["rows"])
    assert "run_summaries" in plan
    assert ".events" not in plan
