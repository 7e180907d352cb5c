"""Rules on whether a run's record is complete."""

from collections.abc import Iterator

from spanledger.model.event import GUARD
from spanledger.rules.hits import Given, Hit
from spanledger.runs.model import GAPS, Run, Step

_AGENT_WORK = ("agent_start", "agent_finish", "model_call", "tool_call", "decision", "approval")


def missing_tenant(run: Run, given: Given) -> Iterator[Hit]:
    if not run.context.tenant_id and _is_an_agents(run):
        yield Hit("The run has no tenant.", run.steps[:1], key="run", absence=True)


def incomplete_trace(run: Run, given: Given) -> Iterator[Hit]:
    # `unrecognised_telemetry` says it once, and not for each run.
    gaps = run.gaps - {"unrecognised"}
    if gaps and all(step.fact.origin == "log" for step in run.steps):
        # Programs that write only log events never say that a run is over.
        gaps = gaps - {"no_root"}
    problems = [text for gap, text in GAPS.items() if gap in gaps]
    if given.options["require_policy_check"] and run.calls:
        first = next(step for step in run.steps if step.event.event_type in ("policy_check", "tool_call"))
        if first.event.event_type == "tool_call":
            problems.append("a tool ran before any policy check")
    may_yet_come = bool(gaps) and gaps <= {"no_root", "orphans"}
    if problems and _is_an_agents(run) and not (may_yet_come and any(map(_is_held, run.steps))):
        message = f"The run's record is not whole: {'; '.join(problems)}."
        yield Hit(message, run.steps[:1], key="run", absence=not gaps, patient=may_yet_come)


def _is_an_agents(run: Run) -> bool:
    """Traces of other services pass through too."""
    return any(step.event.event_type in _AGENT_WORK for step in run.steps)


def _is_held(step: Step) -> bool:
    """A run is silent for as long as the guard holds its call."""
    return step.fact.origin == GUARD and step.fact.status == "pending_approval" and step.call is None
