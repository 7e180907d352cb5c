"""Of a long session only the prompts around a new event are read. `verify` reads all of it, and must agree."""

import random
from itertools import islice

import pytest

from spanledger.model.event import Event, Flag, in_traces
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.runs import families
from spanledger.runs.assemble import assemble
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.text.times import SECOND
from tests.support.long_sessions import first_risky_call, turns_of
from tests.support.otlp import nanos

CALLS = "SELECT sum(tool_calls) FROM runs"


def take(store, items):
    store.intake.store(items)
    store.analyser.catch_up()


@pytest.mark.parametrize("client", ["codex", "gemini-cli"])
def test_one_more_call_reads_a_small_part_of_a_long_session(store, monkeypatch, client):
    *earlier, last = islice(turns_of(client), 32)
    place = first_risky_call(last)
    take(store, [record for turn in earlier for record in turn])
    take(store, last[:place])
    before, read, of_traces = store.one(CALLS), [], Facts.of_traces
    monkeypatch.setattr(Facts, "of_traces", lambda *given: (read.append(x) or x for x in of_traces(*given)))
    take(store, last[place : place + 1])
    assert 0 < len(read) < store.one("SELECT count() FROM events") / 3
    assert store.one(CALLS) == before + 1
    take(store, last[place + 1 :])
    assert store.verify()["derived"] | {"runs": 0} == {"ok": True, "problems": [], "runs": 0}


def made_up_session(chance):
    """Prompts with twins, traces that span several of them, and sub-agents and asides that outlast theirs."""
    events = []

    def add(second, kind, trace, session="main", *flags, **fields):
        event = Event(nanos(0) + round(second * SECOND), trace_id_for(trace), event_type=kind, session_id=session)
        event.origin, event.name, event.status, event.service_name = "log", f"event {len(events)}", "success", "client"
        for name, value in fields.items():
            setattr(event, name, value)
        for flag in (Flag.CODING_AGENT, Flag.LOOSE, *flags):
            event.flag(flag)
        events.append(event)

    for number, second in enumerate(sorted(chance.sample(range(20, 400), 9))):
        add(second, "agent_start", f"prompt {number if chance.random() < 0.85 else chance.randrange(9)}")
        if chance.random() < 0.3:
            add(second + 1, "agent_start", f"twin {number}", origin="record")
        if chance.random() < 0.25:
            add(second + 2, "log", f"aside {number}", f"aside {number}", Flag.ASIDE)
            add(second + 50, "model_call", f"aside {number} later", f"aside {number}")
    for helper in ("one", "two"):
        began = chance.randrange(400)
        add(began, "agent_start", f"{helper} begins", helper, Flag.SPAWNED, parent_span_id=span_id_for("main"))
        for number in range(3):
            add(began + chance.uniform(1, 200), "tool_call", f"{helper} {number}", helper, tool_name="delete_all")
    for _ in range(30):
        second = chance.uniform(0, 420)
        add(
            second, chance.choice(("tool_call", "model_call", "log")), f"carrier {second // 45}", tool_name="delete_all"
        )
    return events


def events_by_run(traces):
    return {run.trace_id: [step.fact.name for step in run.all_steps] for run in assemble(traces)}


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(x, marks=pytest.mark.exhaustive) for x in range(3, 9))])
def test_any_order_gives_what_the_whole_session_does(store, monkeypatch, seed):
    monkeypatch.setattr(families, "_LONG", 4)
    chance = random.Random(seed)
    events = made_up_session(chance)
    chance.shuffle(events)
    take(store, events[:40])
    for event in events[40:]:
        take(store, [event])
    assert store.verify()["derived"]["problems"] == []
    facts, derived = Facts(store.database), Derived(store.database)
    whole = events_by_run(in_traces(facts.of_traces({event.trace_id for event in events})))
    for trace_id in chance.sample(sorted(whole), 10):
        settled = families.read_nearby(facts, derived, traces := {}, [trace_id])
        assert trace_id in settled
        assert {each: events_by_run(traces)[each] for each in settled} == {each: whole[each] for each in settled}
