"""One tenant's names, approvals and runs never bear on another's."""

import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.app.tokens import Holder
from spanledger.errors import SpanledgerError
from spanledger.model.requests import EraseRequest
from tests.support.otlp import approval, record, request, root, span, tool, trace_id
from tests.support.store import picked

TENANTS = ("acme", "rival")
FILES = {
    "run trace": '{"run_id": "run-1", "type": "tool_call", "tool": "drop_db", "timestamp": "2026-03-01T09:30:00Z"}',
    "audit events": '{"trace_id": "run-1", "event_type": "tool_call", "tool_name": "drop_db", "status": "success"}',
}


def as_tenant(store, tenant):
    return AuthorisedBackend(store, Holder(f"{tenant}-admin", "admin", tenant))


def send(store, tenant, *items):
    body = request(*items).SerializeToString()
    return store.intake.store_request(body, "traces" if hasattr(items[0], "events") else "logs", False, tenant)


@pytest.mark.parametrize("kind", FILES)
def test_two_tenants_may_give_a_run_the_same_name(store, kind):
    for stored in (1, 0):
        for tenant in TENANTS:
            result = as_tenant(store, tenant).import_file(io.BytesIO(FILES[kind].encode()))
            assert (result["stored"], result["conflicts"], result["problems"]) == (stored, 0, [])
    assert [as_tenant(store, tenant).run("run-1")["run"]["tenant_id"] for tenant in TENANTS] == list(TENANTS)
    assert len(set(picked(store.search(), "audit_event_id"))) == 2


@pytest.mark.parametrize("padding", [0, 20_000])
def test_two_tenants_may_use_one_session_id_in_logs_at_the_same_moment(store, padding):
    about = {"agent.session_id": "1001", "agent.tool_name": "drop_db", "agent.status": "success", "pad": " " * padding}
    records = record("agent.tool_call", about, trace=0), record(body="started", trace=0)
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(lambda tenant: send(store, tenant, *records), TENANTS))
    assert [(each.stored, each.conflicts, each.rejected) for each in outcomes] == [(2, 0, {})] * 2
    assert [send(store, tenant, *records).repeated for tenant in TENANTS] == [2, 2]
    assert sorted(picked(store.select("SELECT * FROM runs"), "tenant_id", "tool_calls")) == [("acme", 1), ("rival", 1)]


def test_one_tenants_erasure_does_not_swallow_anothers_equal_record(store):
    send(store, "acme", record(body="Zanzibar", trace=0))
    as_tenant(store, "acme").erase(EraseRequest(tenant="acme", reason="asked"))
    assert send(store, "rival", record(body="Zanzibar", trace=0)).stored == 1
    assert picked(store.search(text="Zanzibar"), "tenant_id") == ["rival"]


def test_a_tenants_answer_counts_for_no_call_of_another_in_the_same_trace(store):
    acme, rival = ({"agent.tenant_id": tenant} for tenant in TENANTS)
    denial = span("agent.policy_check", {"agent.tool_name": "get_order", "agent.status": "denied"}, parent="root")
    theirs = span("theirs", rival | {"agent.user_id": "bob"}, label="theirs", parent="root")
    store.send(
        root(acme),
        approval("drop_db"),
        denial,
        theirs,
        tool("drop_db", parent="theirs"),
        tool("get_order", parent="theirs"),
    )
    assert (
        picked(store.search(event_type="tool_call"), "tenant_id", "approval", "authorisation")
        == [("rival", "", "none")] * 2
    )
    assert picked(store.found(), "rule", "tenant_id") == [("missing_approval", "rival")]
    seen = as_tenant(store, "acme").run(trace_id())
    assert (seen["run"]["tool_calls"], "rival" in str(seen)) == (0, False)


def test_an_ambiguous_prefix_names_only_the_tenants_own_traces(store):
    store.send(*(root({"agent.tenant_id": "rival" if n < 3 else "acme"}, trace=n) for n in (1, 2, 3)))
    assert as_tenant(store, "acme").erase(EraseRequest(trace="a", dry_run=True))["runs"] == 1
    store.send(root({"agent.tenant_id": "acme"}, trace=4))
    with pytest.raises(SpanledgerError, match=f"such as {trace_id(3)} and {trace_id(4)}"):
        as_tenant(store, "acme").erase(EraseRequest(trace="a", dry_run=True))


def test_a_run_with_no_tenant_is_in_no_tenants_session(store, receiver):
    session = {"agent.session_id": "1001"}
    store.send(root(session), root(session, trace=2), root(session | {"agent.tenant_id": "acme"}, trace=3))
    page = receiver.http(f"/runs/{trace_id()}").data.decode()
    link = "/runs?session=1001&amp;without_tenant=true"
    listed = receiver.http(link.replace("&amp;", "&")).data.decode()
    assert [[trace_id(n) in text for n in (2, 3)] for text in (page, listed)] == [[True, False]] * 2
    assert (link in page, link in receiver.http("/sessions").data.decode()) == (True, True)
