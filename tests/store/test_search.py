import uuid

import pytest

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.filters import EventFilter
from tests.support.otlp import approval, root, span, tool, trace_id
from tests.support.program import ROOT
from tests.support.store import picked


@pytest.fixture(scope="module")
def two_calls(open_shared_store):
    store = open_shared_store()
    context = {"agent.tenant_id": "acme", "agent.session_id": "ann@example.com"}
    store.send(root(context), approval("delete_a"), tool("delete_a", result="été' or 1 --\\"))
    store.send(tool("deleteXa", trace=2, at=120_000, error="no"))
    return store


@pytest.mark.parametrize(
    ("wanted", "tools"),
    [
        ({"tool_name": "delete_*"}, ["delete_a", "deleteXa"]),
        ({"tool_name": "delete_a"}, ["delete_a"]),
        ({"tool_name": "delete_"}, []),
        ({"tool_name": "%"}, []),
        ({"status": "failure"}, ["deleteXa"]),
        ({"tenant": "acme"}, ["delete_a"]),
        ({"agent": "shop"}, ["deleteXa"]),
        ({"session": "ann@example.com"}, ["delete_a"]),
        ({"has_approval": True}, ["delete_a"]),
        ({"has_approval": False}, ["deleteXa"]),
        ({"text": "ÉTÉ' OR 1 --\\"}, ["delete_a"]),
        ({"since": "2026-03-01T10:31:00+01:00"}, ["deleteXa"]),
        ({"until": "2026-03-01 09:31"}, ["delete_a"]),
        ({"since": "2026-03-02"}, []),
        ({"since": "10m"}, []),
        ({"since": "9999d"}, ["delete_a", "deleteXa"]),
    ],
)
def test_search_filters(two_calls, wanted, tools):
    assert picked(two_calls.search(event_type="tool_call", **wanted), "tool_name") == tools


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [({"since": "yesterdayish"}, "write 10m"), ({"event_type": "tool"}, "tool_call"), ({"cursor": "x"}, "cursor")],
)
def test_a_bad_filter_is_named(store, wanted, cause):
    with pytest.raises(SpanledgerError, match=cause):
        store.search(**wanted)


def test_pages_cover_every_event_once_though_times_are_equal(store):
    store.send(*(span("s", label=n + 1, at=n // 4) for n in range(10)))
    seen, cursor = [], ""
    while cursor is not None:
        page = store.events(EventFilter(limit=3, cursor=cursor))
        seen, cursor = seen + page["items"], page["next_cursor"]
    assert seen[::-1] == store.search()
    assert len(seen) == 10


def test_a_search_finds_what_the_whole_view_has_where_rows_are_hidden_replaced_or_inherit(store):
    store.load_together(sorted(ROOT.glob("tests/captures/[lo][ap]*/*.binpb")))
    store.send(root({"agent.tenant_id": "acme"}), approval("a"), *(tool("a", label=n + 1) for n in range(40)))
    [[agent]] = store.database.rows("SELECT topK(1)(agent_id)[1] FROM agent_audit_log")
    for wanted, condition in [
        ({"event_type": "tool_call"}, "event_type = 'tool_call'"),
        ({"event_type": "model_call", "oldest_first": True}, "event_type = 'model_call'"),
        ({"agent": agent, "event_type": "decision"}, f"agent_id = '{agent}' AND event_type = 'decision'"),
        ({"tenant": "acme"}, "tenant_id = 'acme'"),
        ({"has_approval": True}, "approval = 'granted'"),
        ({"text": "lead@example"}, "approver = 'lead@example.com'"),
    ]:
        seen, cursor = [], ""
        while cursor is not None:
            page = store.events(EventFilter(limit=15, cursor=cursor, **wanted))
            seen, cursor = seen + picked(page["items"], "audit_event_id"), page["next_cursor"]
        order = "ASC" if "oldest_first" in wanted else "DESC"
        whole = f"SELECT toString(audit_event_id) AS id FROM agent_audit_log WHERE {condition}"
        assert seen == picked(store.select(f"{whole} ORDER BY timestamp {order}, id {order}"), "id") != []


def test_a_trace_is_found_by_any_spelling_or_a_unique_prefix(store):
    store.send(root(trace=1), root(trace=2))
    for typed in (trace_id(1).upper(), str(uuid.UUID(trace_id(1))), "A1", f" 0x{trace_id(1)} "):
        assert store.run(typed)["run"]["trace_id"] == trace_id(1)
    with pytest.raises(SpanledgerError, match="more than one"):
        store.run("a")
    with pytest.raises(NotFoundError):
        store.run("ff")
