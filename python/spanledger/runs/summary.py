"""What the derived tables hold of a run."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import TypeVar

from spanledger.model.derived_records import Amendment, CallSummary, RunSummary, Usage
from spanledger.model.event import FAILED, FIELDS, TOKEN_FIELDS, Event, Flag
from spanledger.model.verdict import Verdict
from spanledger.runs.model import UNAPPROVED, Run, Step
from spanledger.runs.prices import Prices
from spanledger.runs.prompts import is_plumbing
from spanledger.runs.unrecognised import unread_steps
from spanledger.text.times import DAY

_Number = TypeVar("_Number", int, float)
_but_the_verdict = attrgetter(*(name for name in FIELDS if name not in Verdict._fields))
_tokens = attrgetter(*TOKEN_FIELDS)


def summarise(run: Run, prices: Prices) -> RunSummary:
    facts = run.facts
    events = [step.event for step in run.steps]
    usage = _usage(run, prices)
    timed = [fact for fact in facts if fact.timestamp >= DAY]
    start = min([fact.timestamp for fact in timed], default=0)
    measured = [fact.end for fact in timed if not fact.has(Flag.UNTIMED)]
    return RunSummary(
        run.trace_id,
        start,
        (max(measured) - start) / 1e6 if measured else None,
        facts[0].name,
        *run.context,
        outcome=_outcome(run),
        events=len(events),
        tool_calls=len(run.calls),
        failed_tool_calls=sum([call.event.status in FAILED for call in run.calls]),
        approvals=sum([event.event_type == "approval" and event.status == "success" for event in events]),
        model_calls=sum([each.model_calls for each in usage]),
        input_tokens=_total([each.input_tokens for each in usage]),
        output_tokens=_total([each.output_tokens for each in usage]),
        cost_usd=_total([each.cost_usd for each in usage]),
        unpriced_calls=sum([each.unpriced_calls for each in usage]),
        complete=not run.gaps,
        gaps=sorted(run.gaps),
        received_at=max([fact.received_at for fact in facts]),
        usage=usage,
        calls=list(_calls(run)),
        call_effects=[call.event.effect for call in run.calls],
        call_risks=[call.event.risk for call in run.calls],
        graded_by=run.graded_by,
        sources=sorted(run.sources),
        unlisted=not run.is_listed,
        unread=list(unread_steps(run)),
    )


def _usage(run: Run, prices: Prices) -> list[Usage]:
    groups: dict[tuple[int, str, str, str], list[Event]] = {}
    for step in run.steps:
        event, context = step.event, step.context
        if (event.event_type == "model_call" or event.input_tokens or event.output_tokens) and not step.version_of:
            group = event.timestamp // DAY, context.agent_id, context.tenant_id, event.model
            groups.setdefault(group, []).append(event)
    usage = []
    for (_, *shared), events in groups.items():
        costs = [prices.cost(event) for event in events]
        calls = sum([event.event_type == "model_call" for event in events])
        tokens = map(_total, zip(*map(_tokens, events), strict=True))
        first = events[0].timestamp, events[0].audit_event_id
        usage.append(Usage._make((*first, *shared, calls, *tokens, _total(costs), costs.count(None))))
    return usage


def _calls(run: Run) -> Iterator[CallSummary]:
    latest: dict[str, str] = {}
    for call in run.calls:
        event, agent = call.event, call.context.agent_id
        about = event.tool_name, latest.get(agent, ""), event.status, event.duration_ms
        yield CallSummary(event.timestamp, event.audit_event_id, agent, *about, call.ruling.is_as_approved)
        latest[agent] = event.tool_name


def _total(counts: Iterable[_Number | None]) -> _Number | None:
    known = [count for count in counts if count is not None]
    return sum(known) if known else None


def _outcome(run: Run) -> str:
    """That of the outermost agent, or else of the root span."""
    if run.has_no_end or not run.finished:
        return "unknown"
    ends = [step for step in run.steps if step.event.event_type == "agent_finish"]
    roots = [step for step in run.steps if step.parent is None and not step.fact.parent_span_id]
    status = min(reversed(ends or roots), key=lambda step: step.depth).event.status if ends or roots else "unknown"
    waits = any(step.event.status == "pending_approval" and _is_unanswered(step, run) for step in run.steps)
    return "pending_approval" if waits and status == "success" else status


def _is_unanswered(request: Step, run: Run) -> bool:
    return not any(
        step.fact.timestamp >= request.fact.timestamp
        and step.event.event_type in ("approval", "tool_call")
        and step.event.status != "pending_approval"
        and request.event.tool_name in ("", step.event.tool_name)
        for step in reversed(run.steps)
    )


def as_read(step: Step) -> Event:
    """The event as `agent_audit_log` shows it."""
    approval = step.approval.event if step.approval is not None else step.event
    verdict = step.event.verdict if step.event.event_type == "tool_call" else Verdict()
    return replace(
        step.event,
        **step.context._asdict(),
        **verdict._asdict(),
        approver=approval.approver,
        approver_kind=approval.approver_kind,
    )


def amendments(run: Run) -> Iterator[Amendment]:
    """The view fills blanks from the run by itself. Only what it could not work out needs a row."""
    yield from (Amendment("hide", _place_of(fact)) for fact in run.moved_out if not is_plumbing(fact))
    for step in run.all_steps:
        fact = step.fact
        if step.sealed_in:
            # It is hidden where it is stored, and shown again in its run.
            if not (step.hidden or is_plumbing(fact)):
                yield Amendment("replace", as_read(step), *_answers(step))
        elif step.hidden:
            yield Amendment("hide", _place_of(fact))
        elif step.event is not fact and _but_the_verdict(step.event) != _but_the_verdict(fact):
            yield Amendment("replace", as_read(step), *_answers(step))
        elif (
            (is_regraded := step.event is not fact and step.event.verdict != fact.verdict)
            or step.approval is not None
            or (step.ran and step.ruling != UNAPPROVED)
            or (step.context != run.context and _inherits_otherwise(step, run))
        ):
            shown = as_read(step)
            event = replace(_place_of(fact), approver=shown.approver, approver_kind=shown.approver_kind)
            verdict = shown.verdict._asdict() if is_regraded else {}
            yield Amendment("annotate", replace(event, **step.context._asdict(), **verdict), *_answers(step))


def _answers(step: Step) -> tuple[str, str]:
    return step.approval_state, step.authorisation


def _inherits_otherwise(step: Step, run: Run) -> bool:
    names = step.context._fields
    return any(
        not getattr(step.fact, name) and getattr(step.context, name) != getattr(run.context, name) for name in names
    )


def _place_of(fact: Event) -> Event:
    return Event(
        trace_id=fact.trace_id, audit_event_id=fact.audit_event_id, log_id=fact.log_id, log_index=fact.log_index
    )
