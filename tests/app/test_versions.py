import pytest

from spanledger.errors import SpanledgerError
from spanledger.model.filters import CostFilter, Filter, RunFilter, VersionsFilter
from tests.support.clients import exports
from tests.support.otlp import root, tool
from tests.support.program import run
from tests.support.store import picked
from tests.support.versions import runs_of


def changes(store, **wanted):
    return picked(store.compare_versions(VersionsFilter(**wanted))["changes"], "about", "direction", "message")


def test_every_kind_of_change_is_told_and_the_worse_ones_first(store, receiver):
    store.send(*runs_of("1", 1, 30, tools=("lookup", "ask_human")))
    store.send(*runs_of("2", 31, 30, ms=3000, tokens=2000, failing=12, tools=("lookup", "drop_db"), model="gpt-4.1"))
    found = changes(store)
    assert [each for each in found if each[0] != "findings"] == [
        ("failures", "worse", "The share of runs that fail is 40%, against 0% before."),
        ("latency", "worse", "The median run takes 3.1 s, against 1.1 s before."),
        ("cost", "worse", "A run costs $0.0041, against $0.0027 before."),
        ("failures", "worse", "lookup fails in 40% of calls, against 0% before."),
        ("tools", "other", "ask_human is no longer called. It was in 30 of 30 runs."),
        ("tools", "other", "drop_db is called in 30 of 30 runs, and never before."),
        ("models", "other", "gpt-4.1 answers in 30 of 30 runs, and never before."),
        ("models", "other", "gpt-4o no longer answers. It was in 30 of 30 runs."),
    ]
    assert ("findings", "worse", "missing_approval fires in 30 of 30 runs, and never before.") in found
    assert {direction for _, direction, _ in changes(store, old="2", new="1")} == {"better", "other"}
    assert "lookup fails in 40%" in run("versions", "1", "2", "--url", receiver.url).stdout
    assert "COST A RUN" in run("versions", "--url", receiver.url).stdout


def test_what_chance_explains_is_no_change_and_few_runs_are_said_to_be_few(store):
    store.send(*runs_of("1", 1, 30, failing=3), *runs_of("2", 31, 30, ms=1030, failing=5))
    assert changes(store) == []
    store.send(*runs_of("3", 61, 2, ms=9000, failing=1))
    compared = store.compare_versions(VersionsFilter())
    assert (compared["changes"], compared["notes"]) == (
        [],
        ["3 has only 2 runs, too few to compare rates, times or costs."],
    )


def test_what_is_not_on_record_is_not_compared_as_nought(store):
    for version in ("1", "2"):
        messages = [{"role": "user", "content": f"Hello {version}"}, {"role": "assistant", "content": "Hello"}]
        store.load(str({"agent_id": "a", "agent_version": version, "messages": messages}).replace("'", '"'))
    compared = store.compare_versions(VersionsFilter(old="1"))
    assert picked([compared["new"]], "failure_rate", "p50_ms", "cost_per_run_usd") == [(None, None, None)]
    assert "how runs ended, how long they took, what they cost" in compared["notes"][-1]


def test_a_choice_that_cannot_be_met_is_explained(store):
    store.send(*runs_of("1", 1, 1))
    with pytest.raises(SpanledgerError, match="fewer than two versions"):
        changes(store)
    store.send(*runs_of("2", 2, 1), root({"gen_ai.agent.name": "other", "gen_ai.agent.version": "9"}, trace=3))
    for wanted, words in (
        ({}, "name one agent: versions are known of helper, other"),
        ({"agent": "helper", "old": "9"}, "no matching run has the version '9'; there are 2, 1"),
        ({"agent": "helper", "old": "1", "new": "1"}, "two different versions"),
    ):
        with pytest.raises(SpanledgerError, match=words):
            changes(store, **wanted)


def test_events_take_their_runs_version_and_a_run_its_services(store):
    store.send(*runs_of("1", 1, 2), *runs_of("2", 3, 1, tokens=9000), resource={"service.version": "ignored"})
    store.send(root(trace=9), tool("lookup", trace=9), resource={"service.version": "7.1"})
    assert picked(store.search(event_type="tool_call"), "agent_version") == ["7.1", "1", "1", "2"]
    assert picked(store.cost(CostFilter(by="version"))["items"], "agent_id", "agent_version", "model_calls") == [
        ("helper", "2", 1),
        ("helper", "1", 2),
    ]
    assert picked(store.versions(Filter())["items"], "agent_version", "runs") == [("2", 1), ("1", 2), ("7.1", 1)]
    assert store.verify()["ok"]


def test_a_coding_agents_version_is_its_own_and_never_nodes(store):
    store.load_together([*exports("claude-code-headless"), *exports("gemini-cli-headless")])
    assert set(picked(store.runs(RunFilter())["items"], "agent_id", "agent_version")) == {
        ("claude-code", "2.1.357"),
        ("gemini-cli", ""),
    }
