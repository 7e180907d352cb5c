"""Questions about some days read `run_days`, and get the answers that the summaries give."""

from spanledger.model.filters import CostFilter, Filter
from spanledger.store.run_days import RunDays
from spanledger.store.trend_queries import History
from spanledger.text.times import DAY, to_iso
from tests.support.otlp import chat, nanos, root, tool, trace_id

MS_A_DAY = DAY // 1_000_000
MIDNIGHT = -(nanos(0) % DAY) // 1_000_000
"""Of the day that the helpers count from, in their milliseconds."""


def on(day, ms=0):
    return MIDNIGHT + day * MS_A_DAY + ms


def days(first, last):
    return {"since": to_iso(nanos(on(first))), "until": to_iso(nanos(on(last + 1)))}


def a_run(trace, at, user="ann"):
    about = {"agent.user_id": user}
    return [root(about, trace=trace, at=at, ms=9), chat(trace=trace, at=at + 1), tool("lookup", trace=trace, at=at + 5)]


def test_a_run_over_midnight_counts_once_and_costs_on_both_days(store):
    store.send(*a_run(1, on(1, -3)), chat((1000, 0), trace=1, at=on(1, 2)), *a_run(2, on(1, 50)), *a_run(3, on(3)))
    tokens = [store.cost(CostFilter(by="day", **days(day, day)))["items"][0]["input_tokens"] for day in (0, 1, 3)]
    assert tokens == [10, 1010, 10]
    assert [store.overview(Filter(**days(day, day)))["runs"] for day in range(4)] == [1, 1, 0, 1]
    for by in ("", "tenant", "agent", "version", "model", "day", "run"):
        assert store.cost(CostFilter(by=by, **days(0, 3))) == store.cost(CostFilter(by=by))
    assert store.overview(Filter(**days(0, 3))) == store.overview(Filter())


def test_a_user_is_found_though_the_table_has_none(store):
    store.send(*a_run(1, on(0, 10)), *a_run(2, on(0, 50), user="bob"))
    assert store.overview(Filter(user=("bob",), **days(0, 0)))["runs"] == 1
    assert store.cost(CostFilter(by="", user=("bob",), **days(0, 0)))["items"][0]["model_calls"] == 1
    assert "bob" not in str(store.database.rows("SELECT * FROM run_days"))


def test_a_late_span_moves_a_run_to_the_day_before(store):
    store.send(tool("lookup", trace=1, at=on(1, 5)), chat(trace=2, at=on(1, 5), parent="gone"))
    assert store.overview(Filter(**days(1, 1)))["runs"] == 2
    store.send(root(trace=1, at=on(1, -5), ms=20))
    assert [store.overview(Filter(**days(day, day)))["runs"] for day in (0, 1)] == [1, 1]
    assert store.verify()["derived"]["ok"]


def test_a_day_that_a_run_no_longer_has_is_taken_back(store):
    store.send(
        root({"agent.agent_id": "a"}, trace=1, at=on(0, 5), ms=2 * MS_A_DAY), tool("lookup", trace=1, at=on(1, 5))
    )
    store.tamper("ALTER TABLE events DELETE WHERE event_type = 'tool_call'")
    with store.analyser.turn() as version:
        store.analyser.derivation.derive([trace_id(1)], version + 9)
    assert History(store.database).first_steps() == []
    assert RunDays(store.database).differing(9) == []


def test_what_is_kept_of_each_day_follows_late_runs(store):
    kept = History(store.database)
    for trace, day in enumerate((5, 6, 2, 6, 1, 9, 2), 1):
        store.send(
            *a_run(trace, on(day, trace * 100)), tool(f"tool_{trace % 3}", trace=trace, at=on(day, trace * 100 + 7))
        )
        since, new = nanos(on(trace % 4)), History(store.database)
        for ask in (History.tenant_days, History.latencies, History.run_figures):
            assert ask(kept, since) == ask(new, since) != type(ask(new, since))()
        assert kept.first_steps() == new.first_steps()
        assert kept.settled_since(2, 0) == new.settled_since(2, 0)
    assert list(kept.settled_since(2, 0).values()) == [nanos(on(2, 300))]
    assert [call.trace_id for _, call in kept.first_steps()] == [trace_id(each) for each in (5, 5, 3, 7)]
