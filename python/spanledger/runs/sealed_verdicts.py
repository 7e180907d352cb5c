"""A call may be reported several times, each with a sealed verdict. This picks the one that counts."""

from collections.abc import Iterable, Mapping

from spanledger.model.verdict import Signal, Verdict
from spanledger.runs.model import Run, Step


def share_sealed_verdicts(run: Run, reports: Mapping[Step, list[Step]]) -> None:
    """A call takes the verdict of whichever report of it had its arguments, and of several the worst."""
    for call in run.calls:
        others = reports.get(call, ())
        if not others and call.decision is None:
            continue
        verdict = (
            max([call.fact.verdict, *(each.fact.verdict for each in others)], key=_knowledge)
            if others
            else call.fact.verdict
        )
        # What the model asked for is the next best thing to what ran.
        if call.decision is not None and (verdict.has(Signal.NAME_ONLY) or not call.fact.tool_name):
            verdict = max(verdict, call.decision.fact.verdict, key=_knowledge)
        call.set_verdict(verdict)


def _knowledge(verdict: Verdict) -> tuple[int, ...]:
    was_read = verdict.has(Signal.ARGUMENTS) or (verdict.risk == "high" and verdict.has(Signal.ANNOTATION))
    return bool(verdict.risk), was_read, not verdict.has(Signal.NAME_ONLY), verdict.rank, len(verdict.target)


def other_reports(steps: Iterable[Step]) -> dict[Step, list[Step]]:
    """By call: the spans that repeat it, its results, and its other versions. By approval: its repeats."""
    reports: dict[Step, list[Step]] = {}
    for step in steps:
        if (
            step.fact.risk
            and step.fact.event_type != "decision"
            and (other := step.repeat_of or step.call or step.version_of)
        ):
            reports.setdefault(other.primary, []).append(step)
        elif step.repeat_of is not None and step.fact.event_type == "approval":
            reports.setdefault(step.primary, []).append(step)
    return reports
