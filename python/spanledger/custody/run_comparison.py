"""Compares what the derived tables hold of a run with what its sealed events give."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from spanledger.model.derived_records import GONE, Amendment, Finding, Usage
from spanledger.model.event import FIELDS, Event, Flag
from spanledger.model.results import DerivedProblem
from spanledger.rules.finding_states import is_backdated
from spanledger.runs.deduplication import same_tool
from spanledger.runs.links import links_of
from spanledger.runs.model import Run, Step
from spanledger.runs.prices import Prices
from spanledger.runs.summary import amendments, summarise
from spanledger.text.times import SECOND

APPROVAL_SIDES = ("approval", "call")
_NOT_COMPARED = ("cost_usd", "unpriced_calls", "graded_by")
"""A cost goes by the prices of the day on which its run was analysed."""
_TWINS_WITHIN = 2 * SECOND
_of_a_finding = attrgetter(
    "rule", "severity", "timestamp", "agent_id", "session_id", "tenant_id", "tool_name", "target", "target_key"
)


@dataclass(frozen=True)
class Stored:
    """Of some traces."""

    summaries: Mapping[str, Mapping[str, Any]]
    amendments: Mapping[str, Sequence[Amendment]]
    findings: Mapping[str, Sequence[Finding]]
    links: Collection[tuple[str, int, str]]


def differences(
    run: Run, found: Iterable[Finding], stored: Stored, prices: Prices, is_settled: Callable[[str], bool]
) -> Iterator[DerivedProblem]:
    """`found` are its findings. Those of a rule are compared if the rule `is_settled`."""
    yield from _of_amendments(run, stored.amendments.get(run.trace_id, ()))
    if (summary := stored.summaries.get(run.trace_id)) is None:
        yield problem("run_summaries", run.trace_id, "the run is missing")
    elif changed := _changed_columns(summarise(run, prices), summary):
        yield problem("run_summaries", run.trace_id, f"its events give another {', '.join(changed)}")
    held = {each.finding_id: each for each in stored.findings.get(run.trace_id, ()) if is_settled(each.rule)}
    for finding in {each.finding_id: each for each in found if is_settled(each.rule)}.values():
        old = held.pop(finding.finding_id, None)
        if old is None or old.state not in ("open", finding.state) or _of_a_finding(old) != _of_a_finding(finding):
            fate = "is missing" if old is None else "is withdrawn" if old.state in ("withdrawn", GONE) else "is changed"
            yield problem("findings", run.trace_id, f"its {finding.rule} {fate}", finding.evidence_ids[0])
        elif is_backdated(old, run.first_received):
            yield problem("findings", run.trace_id, f"its {finding.rule} is backdated", finding.evidence_ids[0])
    for old in (each for each in held.values() if each.state == "open"):
        yield problem("findings", run.trace_id, f"its events give no {old.rule}", "".join(old.evidence_ids[:1]))
    if any(link.side in APPROVAL_SIDES and link not in stored.links for link in links_of(run)):
        yield problem("run_links", run.trace_id, "a link to its session's approvals is missing")


def _of_amendments(run: Run, stored: Iterable[Amendment]) -> Iterator[DerivedProblem]:
    ours, theirs = ({_place(each.event): each for each in them} for them in (amendments(run), stored))
    facts = {_place(fact): fact for fact in (*run.facts, *run.moved_out)} if ours != theirs else {}
    for place in sorted(ours.keys() | theirs.keys()):
        right, held = ours.get(place), theirs.get(place)
        if right != held:
            fact = facts.get(place)
            what = " ".join(filter(None, (fact.event_type, fact.tool_name))) if fact else "event that was never sealed"
            yield problem(
                "amendments", run.trace_id, f"{what} {_how(right, held)}", fact.audit_event_id if fact else ""
            )


def _how(right: Amendment | None, held: Amendment | None) -> str:
    if held is not None and held.action == "hide":
        return "is hidden"
    if right is None or held is None or right.action != held.action:
        return "is not shown as its run has it"
    names = [name for name in ("approval", "authorisation") if getattr(right, name) != getattr(held, name)]
    names += [name for name in FIELDS if getattr(right.event, name) != getattr(held.event, name)]
    return f"is shown with another {', '.join(names)}"


def _changed_columns(summary: object, stored: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, value in stored.items()
        if name not in _NOT_COMPARED and _plain(name, value) != _plain(name, getattr(summary, name))
    ]


def _plain(column: str, value: Any) -> Any:
    """The driver gives a named tuple as a dict."""
    if not isinstance(value, list):
        return value
    items = [tuple(each.values()) if isinstance(each, dict) else each for each in value]
    return [each[: Usage._fields.index("cost_usd")] for each in items] if column == "usage" else items


def hidden_calls(run: Run, others: Sequence[Run], stored: Stored) -> Iterator[DerivedProblem]:
    """What can be checked of a run that cannot be worked out again. `others` bear on it, and include it."""
    amended = [each for other in others for each in stored.amendments.get(other.trace_id, ())]
    gone = {_place(each.event) for each in amended if each.action != "annotate"}
    facts = (fact for other in others for fact in other.facts if _place(fact) not in gone)
    replacing = (each.event for each in amended if each.action == "replace")
    shown = [event for event in (*facts, *replacing) if event.event_type == "tool_call"]
    places = {(_place(event), event.tool_name) for event in shown}
    for call in run.calls:
        fact = call.fact
        is_gone = fact.event_type == "tool_call" and fact.tool_name and (_place(fact), fact.tool_name) not in places
        if is_gone and not any(_is_a_twin(event, call) for event in shown):
            yield problem("amendments", run.trace_id, f"tool_call {fact.tool_name} is hidden", fact.audit_event_id)


def wrong_grants(run: Run, others: Sequence[Run], stored: Stored) -> Iterator[DerivedProblem]:
    """Without content it may be unclear which call an approval was for, but not whether there was one."""
    held = stored.amendments.get(run.trace_id, ())
    grants = [each for each in held if each.approval == "granted" and each.authorisation]
    facts = [fact for other in others for fact in other.facts]
    if grants and not any(
        fact.has(Flag.CODING_AGENT) or (fact.status == "success" if fact.event_type == "approval" else fact.approver)
        for fact in facts
    ):
        message = "a call is shown as granted, and no grant was sealed"
        yield problem("amendments", run.trace_id, message, grants[0].event.audit_event_id)


def _is_a_twin(event: Event, call: Step) -> bool:
    """Another report of it. A wrapper's span and the tool's own overlap."""
    fact = call.fact
    if not same_tool(event.tool_name, fact.tool_name):
        return False
    if event.tool_call_id and fact.tool_call_id:
        return event.tool_call_id == fact.tool_call_id
    return event.timestamp - _TWINS_WITHIN <= fact.end and fact.timestamp - _TWINS_WITHIN <= event.end


def problem(table: str, trace_id: str, message: str, event_id: str = "") -> DerivedProblem:
    return DerivedProblem(table=table, trace_id=trace_id, audit_event_id=event_id, message=message)


def _place(event: Event) -> tuple[str, int]:
    return event.log_id, event.log_index
