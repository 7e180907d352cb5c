"""What an agent had read before a call that is yet to run, and what the rules make of that call."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.guard.calls import Call
from spanledger.guard.injection_prefilter import InjectionPrefilter
from spanledger.guard.surroundings import Surroundings, surroundings_of
from spanledger.model import masked_values
from spanledger.model.derived_records import RunPlace
from spanledger.model.event import GUARD, Event, in_traces
from spanledger.model.telemetry import MAX_TIME
from spanledger.model.witness import Notes
from spanledger.provenance.arguments import arguments_of
from spanledger.rules.engine import Engine
from spanledger.runs.assemble import assemble
from spanledger.runs.deduplication import same_tool
from spanledger.runs.families import read_nearby
from spanledger.runs.model import Context, Run, Step
from spanledger.runs.sessions import Sessions, within_reach
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.guard_queries import GuardQueries
from spanledger_sdk.attributes import MADE_UP_CALL_ID
from spanledger_sdk.redaction import digests

MAX_SPAN_BYTES = 2 << 20
_NEXT = "the call that is asked about"


class Scene(NamedTuple):
    """A run with the call as its last step."""

    earlier: list[Run]
    run: Run
    call: Step
    is_all: bool
    """False if some runs of the session are too far back."""


class RunsSoFar:
    def __init__(self, database: Database, engine: Engine) -> None:
        self._facts, self._derived, self._queries = Facts(database), Derived(database), GuardQueries(database)
        self._engine, self._sessions = engine, Sessions(self._facts, self._derived, engine.grader)
        self.prefilter, self._has_a_rule = InjectionPrefilter(database), bool(engine.reaching("conversation"))

    def matter_to(self, call: Call) -> bool:
        """Whether it has an effect, or fetches a URL, within a run."""
        is_an_action = call.verdict.effect != "read" or arguments_of(call.question.tool, call.arguments, call.verdict)
        return bool((call.scope.trace or call.scope.session) and is_an_action)

    def sent_with(self, call: Call) -> list[Event]:
        """The events of the spans in the question, as they would be stored."""
        try:
            body = base64.b64decode(call.question.spans, validate=True)
        except ValueError:
            raise SpanledgerError("spans is not base64") from None
        if len(body) > MAX_SPAN_BYTES:
            raise TooLargeError(f"spans holds up to {MAX_SPAN_BYTES >> 20} MiB")
        return call.parts.intake().read(body) if body else []

    def are_stored(self, events: Sequence[Event]) -> bool:
        stored = self._queries.event_ids({event.trace_id for event in events})
        return all(event.audit_event_id in stored for event in events)

    def may_be_injected(self, call: Call, sent: Sequence[Event]) -> bool:
        return self._has_a_rule and self.prefilter.may_be_injected(call, sent)

    def scene_of(self, call: Event, trace_id: str, sent: Sequence[Event] = ()) -> Scene:
        """`call` has its verdict. `trace_id` is the one that the agent gave, if any."""
        around = surroundings_of(self._facts, self._queries, trace_id, call.tenant_id, call.session_id)
        return self._scene(replace(call, trace_id=trace_id, event_type="tool_call"), around, sent)

    def why_injected(self, scene: Scene) -> str:
        """In the words of the finding that it would raise, or empty."""
        found = self._engine.explain([*map(Run.as_background, scene.earlier), scene.run], set(), "conversation")
        return next((hit.message for _, hit in found if hit.evidence[0] is scene.call), "")

    def _scene(self, call: Event, around: Surroundings, sent: Sequence[Event]) -> Scene:
        trace_ids, is_all = {event.trace_id for event in around.events}, True
        for session, places in self._sessions.places(around.sessions if around.analysed else ()).items():
            found, is_whole = within_reach([_NEXT], [RunPlace(_NEXT, session, MAX_TIME, MAX_TIME, 0), *places])
            trace_ids, is_all = trace_ids | found, is_all and is_whole
        runs = self._load(trace_ids, [each for each in around.events if each.trace_id == call.trace_id], sent)
        tenants = {call.tenant_id, *(tenant for tenant, _ in around.sessions)}
        own = next((run for run in runs if call.trace_id in (run.trace_id, *run.sources)), None)
        if own is not None and call.tenant_id and own.context.tenant_id not in ("", call.tenant_id):
            own = None
        tenants |= {own.context.tenant_id} if own else set()
        sessions = {call.session_id, *(session for _, session in around.sessions)} - {""}
        earlier = [
            run
            for run in runs
            if run is not own and run.context.tenant_id in tenants and run.context.session_id in sessions
        ]
        if own is None and earlier and not call.trace_id:
            own = max(earlier, key=lambda run: run.steps[0].fact.timestamp)
            earlier.remove(own)
        run = _with_call(own or Run(call.trace_id or _NEXT, Context(), []), call, earlier)
        return Scene(earlier, run, run.calls[-1], is_all)

    def _load(self, trace_ids: set[str], own: Sequence[Event], sent: Sequence[Event]) -> list[Run]:
        """`own` are all the stored events of the call's trace."""
        traces = in_traces(own)
        settled = read_nearby(self._facts, self._derived, traces, trace_ids)
        partial = traces.keys() - settled
        events = {event.audit_event_id: event for event in (*sent, *chain.from_iterable(traces.values()))}
        runs = assemble(in_traces(event for event in events.values() if event.origin != GUARD), self._engine.grader)
        return [run for run in runs if run.is_listed and run.steps and run.trace_id not in partial]


def _with_call(run: Run, call: Event, earlier: Sequence[Run]) -> Run:
    """The call comes after all that is on record, whatever the clocks say."""
    last = 1 + max(call.timestamp, *(step.fact.end for each in (*earlier, run) for step in each.steps), 0)
    asked = Context(call.agent_id, call.session_id, call.tenant_id, call.user_id)
    context = run.context.over(earlier[0].context if earlier else asked).over(asked)
    if earlier:
        context = context._replace(session_id=earlier[0].context.session_id)
    event = replace(call, timestamp=last, trace_id=run.trace_id, status="pending_approval", audit_event_id=_NEXT)
    step, steps, gaps = Step(event, event, context._replace(agent_id=call.agent_id or context.agent_id)), [], run.gaps
    step.decision = _decision_on(event, run)
    request = Notes.of(call, tagged=True).request
    if request and not any(
        each.event.event_type == "agent_start" and each.depth == 0 and not each.fact.parent_span_id
        for each in run.steps
    ):
        # It stands in for the run's own span, which is sent when the run ends.
        began = min((each.fact.timestamp for each in run.steps), default=last) - 1
        start = Event(began, run.trace_id, event_type="agent_start", audit_event_id="the request")
        start.parameters, entries = digests.detach(request)
        start.masked_values = masked_values.written({"parameters": entries})
        steps = [Step(start, start, context)]
        is_only_gap = len({each.fact.parent_span_id for each in run.all_steps if each.parent is None} - {""}) < 2
        gaps = gaps - {"orphans"} if is_only_gap else gaps
    steps += [*run.steps, step]
    return replace(run, context=context, all_steps=steps, steps=steps, calls=[*run.calls, step], gaps=gaps, readings={})


def _decision_on(call: Event, run: Run) -> Step | None:
    open_ = [
        step
        for step in reversed(run.steps)
        if step.event.event_type == "decision" and step.event.tool_name and step.call is None
    ]
    by_id = (step for step in open_ if step.event.tool_call_id == call.tool_call_id)
    has_id = not call.tool_call_id.startswith(MADE_UP_CALL_ID)
    by_tool = (
        x for x in open_ if same_tool(x.event.tool_name, call.tool_name) and not (has_id and x.event.tool_call_id)
    )
    return next(by_id, None) or next(by_tool, None)
