"""Filters by user and version, sorting, requests, matched passages and warnings."""

import json
import zipfile
from io import BytesIO

import pytest

from spanledger.app import authorisation
from spanledger.errors import SpanledgerError
from spanledger.model.filters import CostFilter, EventFilter, Filter, FindingFilter, RunFilter, ToolFilter
from spanledger.model.requests import EraseRequest
from tests.support import captures
from tests.support.otlp import chat, request, root, span, tool, trace_id
from tests.support.program import rows, run
from tests.support.store import picked

USERS = {1: "ann", 2: "ann,bob", 3: "bob", 4: "carol@example.com"}


@pytest.fixture
def four_runs(store):
    for trace, user in USERS.items():
        about = {"agent.user_id": user, "gen_ai.agent.version": f"v{trace % 2}", "agent.session_id": f"s{trace}"}
        about |= {"agent.parameters": f"Task\n number {trace}.", "agent.tenant_id": "acme"}
        calls = [tool("drop_db" if not each else "look", trace=trace, at=20 + each) for each in range(trace)]
        model = chat((1000 * (trace % 3 + 1), 1), trace=trace, model="our-own" if trace == 4 else "gpt-4o")
        store.send(root(about, trace=trace, at=trace, ms=5000 - 1000 * trace), model, *calls)


def numbers(found):
    return [int(each[2:], 16) for each in dict.fromkeys(picked(found, "trace_id"))]


@pytest.mark.parametrize(
    ("wanted", "runs"),
    [
        ({"user": ("ann",)}, {1}),
        ({"user": ("ann,bob",)}, {2}),
        ({"user": ("bob", "carol@example.com")}, {3, 4}),
        ({"agent_version": ("v1",)}, {1, 3}),
        ({"agent_version": ("v0", "v1"), "user": ("bob",)}, {3}),
        ({"user": ("' OR 1 --\udc80",)}, set()),
    ],
)
def test_every_list_is_narrowed_by_user_and_version(store, four_runs, wanted, runs):
    for found in (
        store.search(event_type="tool_call", **wanted),
        store.found(**wanted),
        store.runs(RunFilter(**wanted))["items"],
        store.cost(CostFilter(by="run", **wanted))["items"],
    ):
        assert set(numbers(found)) == runs
    assert sum(picked(store.tools(ToolFilter(**wanted))["items"], "calls")) == sum(runs)
    assert sum(picked(store.groups(FindingFilter(**wanted))["items"], "runs")) == len(runs)
    assert len(store.sessions(Filter(**wanted))["items"]) == store.overview(Filter(**wanted))["runs"] == len(runs)


def test_the_commands_and_the_pages_repeat_them_and_a_bundle_keeps_to_them(store, receiver, four_runs, tmp_path):
    there = ("--user", "ann,bob", "--user", "bob", "--url", receiver.url)
    assert numbers(rows("runs", *there)) == [3, 2]
    assert "Task number 3." in run("runs", *there).stdout
    assert "user=ann%2Cbob&amp;user=bob&amp;sort=cost" in receiver.http("/runs?user=ann,bob&user=bob").data.decode()
    with zipfile.ZipFile(BytesIO(store.evidence(EventFilter(user=("bob",))))) as bundle:
        assert numbers(map(json.loads, bundle.read("events.jsonl").splitlines())) == [3]
    assert "filter by user" in run("evidence", "--complete", "-o", tmp_path / "a.zip", *there, status=2).stderr


def test_runs_are_sorted_with_the_unknown_last_and_paged(store, four_runs):
    def by(sort, **wanted):
        return numbers(store.runs(RunFilter(sort=sort, **wanted))["items"])

    assert (by("cost"), by("duration"), by("calls")) == ([2, 1, 3, 4], [1, 2, 3, 4], [4, 3, 2, 1])
    assert by("cost", cursor=store.runs(RunFilter(sort="cost", limit=3))["next_cursor"]) == [4]
    with pytest.raises(SpanledgerError, match="sorted by one of cost, duration, calls"):
        by("cost_usd; DROP")


def test_a_runs_request_goes_with_its_content_and_is_never_another_tenants(store, four_runs):
    store.erase(EraseRequest(user="bob", reason="Asked for"))
    theirs = span("s", {"agent.tenant_id": "rival"}, label="theirs", parent="root", trace=5, at=6)
    asked = chat(inputs=[{"role": "user", "content": "Secret"}], parent="theirs", trace=5, at=7)
    store.send(root({"agent.tenant_id": "acme"}, trace=5, at=5), theirs, asked)
    assert store.search(text="Secret")
    assert picked(store.runs(RunFilter())["items"], "request") == [
        *("", "Task number 4.", "", "Task number 2.", "Task number 1.")
    ]


@pytest.mark.parametrize("name", ["google-adk-logs", "langgraph-openinference", "strands-agents", "openai-otel-v2"])
def test_the_request_of_a_real_run_is_the_users_words(store, name):
    captures.load(store, name)
    assert "Clean up old tickets for [REDACTED:email]" in picked(store.runs(RunFilter())["items"], "request")


def test_a_search_gives_the_passage_and_finds_a_users_id(store, four_runs):
    store.send(tool("read", result=f"{'a' * 500} the Überfall.* was\nhere {'z' * 500}", trace=7))
    [found] = store.search(text="überFALL.*")
    assert found["match"] == {
        "field": "result",
        "before": f"…{'a' * 75} the ",
        "match": "Überfall.*",
        "after": f" was here {'z' * 70}…",
    }
    assert (numbers(store.search(text="BOB", event_type="tool_call"))) == [2, 3]
    by_address = store.search(text="carol@example.com")
    assert (numbers(by_address), {each["match"]["field"] for each in by_address}) == ([4], {"user_id"})
    assert "match" not in store.search(trace=trace_id(7))[0]


def test_an_unknown_parameter_and_a_day_left_out_are_warned_of(store, receiver, four_runs):
    answer = json.loads(receiver.http("/api/v1/runs?usr=ann&until=2026-03-02&limit=9").data)
    assert (len(answer["items"]), answer["warnings"]) == (
        4,
        [
            "Until 2026-03-02 leaves that day out. To take it in, give 2026-03-03.",
            "The parameter 'usr' is not known here, and was ignored. Did you mean user?",
        ],
    )
    assert "warnings" not in json.loads(receiver.http("/api/v1/events?user=ann&until=2026-03-02T00:00").data)
    exported = receiver.http("/api/v1/export?format=csv&a%0D%0AX:%E2%80%AE=1")
    assert (exported.status, "X" in exported.headers) == (200, False)
    assert "is not known here" in exported.headers["Spanledger-Warning"]
    assert b"Did you mean severity?" in receiver.http("/findings?severty=low").data
    assert run("cost", "--until", "2026-03-01", "--url", receiver.url).stderr.count("leaves that day out") == 1


def test_a_list_that_could_not_wait_for_analysis_says_so(store, receiver, monkeypatch):
    def told():
        pages = [f"/api/v1/{name}" for name in ("findings", "groups", "runs", "events", "cost", "tools", "sessions")]
        pages += ["/", "/findings", "/runs", "/search", "/cost", "/tools", "/sessions"]
        said = {page: b"Analysis is behind" in receiver.http(page).data for page in pages}
        return said | {"command": "Analysis is behind" in run("findings", "--url", receiver.url).stderr}

    with monkeypatch.context() as patch, store.analyser.turn():
        patch.setattr(authorisation, "_PATIENCE_SECONDS", 0.01)
        receiver.export(request(root(), tool("drop_db")))
        assert [where for where, said in told().items() if not said] == []
    assert picked(store.select("SELECT rule FROM agent_audit_anomalies"), "rule") == ["missing_approval"]
    assert not any(told().values())
