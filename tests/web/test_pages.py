"""What needs no browser. The rest is in `tests/browser`."""

import json
import re
from urllib.parse import urlencode

import pytest

from spanledger.model.filters import Filter, RunFilter
from spanledger.store.sql_console import examples
from tests.support.otlp import chat, root, span, tool, trace_id
from tests.support.program import csrf_of, post_form
from tests.support.store import picked


@pytest.fixture
def three_runs(store):
    acme = {"agent.tenant_id": "acme", "agent.session_id": "s", "agent.fingerprint": "abcd"}
    store.send(root(acme), chat((1_000_000, 0)), tool("drop_db"))
    store.send(root(acme, trace=2, at=3_600_000, error="no"), tool("lookup", trace=2, at=3_600_001))
    store.send(root(trace=3, at=7_200_000), chat(model="our-own", trace=3, at=7_200_001))


def test_runs_and_sessions_are_filtered_and_paged(store, three_runs):
    def ids(**wanted):
        return [run["trace_id"][:2] for run in store.runs(RunFilter(**wanted))["items"]]

    assert (ids(), ids(outcome="failure"), ids(tool_name="drop_*")) == (["a3", "a2", "a1"], ["a2"], ["a1"])
    assert (ids(fingerprint="abcd"), ids(has_findings=False, tenant="nobody")) == (["a2", "a1"], [])
    assert ids(cursor=store.runs(RunFilter(limit=2))["next_cursor"]) == ["a1"]
    assert store.runs(RunFilter(has_findings=True))["items"][-1]["open_findings"] == ["critical"]
    assert picked(store.sessions(Filter())["items"], "session_id", "runs", "failed_runs", "cost_usd") == [
        ("s", 2, 1, 2.5)
    ]


def test_the_overview_adds_up_and_rules_have_their_rates(store, three_runs):
    overview = store.overview(Filter())
    assert picked([overview], "runs", "failed_runs", "cost_usd", "unpriced_calls") == [(3, 1, 2.5, 1)]
    assert picked([point for point in overview["series"] if point["runs"]], "critical", "failed_runs", "cost_usd") == [
        (1, 0, 2.5),
        (0, 1, None),
        (0, 0, None),
    ]
    rules = store.rules(Filter())
    assert (rules["runs"], picked(rules["items"][:2], "rule", "runs")) == (
        3,
        [("missing_approval", 1), ("ran_after_rejection", 0)],
    )


def test_a_change_needs_the_pages_csrf_token_or_a_bearer_token(store, receiver, three_runs):
    path, mark = f"/findings/{store.found()[0]['finding_id']}/mark", {"state": "expected", "reason": "a"}
    assert [post_form(receiver, path, mark | forged).status for forged in ({}, {"csrf": "é"})] == [403, 403]
    assert receiver.http(f"/api/v1{path}", json.dumps(mark), "application/json", Origin=receiver.url).status == 403
    assert store.found()[0]["state"] == "open"
    for back in ("//elsewhere.example", "/\\elsewhere.example", "https://elsewhere.example", "/\r\nSet-Cookie: a=b"):
        done = post_form(receiver, path, mark | {"csrf": csrf_of(receiver), "back": back})
        assert (done.status, done.headers["Location"]) == (303, "/")
    assert store.found()[0]["state"] == "expected"


def test_mistakes_are_explained_on_a_page_and_every_example_query_runs(receiver, three_runs):
    for path, status, words in (
        ("/search?since=yesterday", 400, "is not a time"),
        ("/?since=yesterday", 400, "is not a time"),
        ("/cost?by=colour", 400, "grouped by one of"),
        ("/runs?cursor=x", 400, "not from an earlier page"),
        ("/runs/ffff", 404, "No trace has the id"),
        ("/runs/a1?page=x", 400, "valid integer"),
        ("/nowhere", 404, "Not found"),
    ):
        response = receiver.http(path)
        assert (response.status, words in response.data.decode(), response.data[:9]) == (status, True, b"<!doctype")
    csrf = csrf_of(receiver)
    assert b"read-only" in post_form(receiver, "/sql", {"csrf": csrf, "query": "DROP TABLE events"}).data
    assert {post_form(receiver, "/sql", {"csrf": csrf, "query": sql}).status for sql in examples().values()} == {200}


def test_a_long_run_is_paged_and_a_link_finds_its_events_page(store, receiver):
    calls = [tool(f"step_{number}", at=number) for number in range(650)]
    store.send(root(), *calls, tool("drop_db", at=400.5), span("GET /db", parent="root", at=500.5))
    first = receiver.http(f"/runs/{trace_id()}").data.decode()
    assert ("step_299" in first, "step_300" in first) == (True, False)
    tree = receiver.http(f"/runs/{trace_id()}?view=waterfall").data.decode()
    assert ("step_298" in tree, "step_299" in tree) == (True, False)
    found = receiver.http(f"/runs/{trace_id()}?find=STEP_61").data.decode()
    assert "1 of 11 steps" in found
    assert "<mark>step_61</mark>0" in receiver.http("/runs/a1?find=step_61&page=3").data.decode()
    [finding] = re.findall(r'href="(/runs/\w+\?at=[\w-]+)#', first)
    assert "No granted approval for this call" in receiver.http(finding).data.decode()
    [plumbing] = store.search(event_type="span")
    at = urlencode({"at": plumbing["audit_event_id"]})
    for view in ("", "&view=waterfall"):
        assert f'id="e-{plumbing["audit_event_id"]}"' in receiver.http(f"/runs/a1?{at}{view}").data.decode()
