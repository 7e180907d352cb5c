"""Which calls of some runs a report lists, and what it says of each. It reads nothing but the bundle."""

from collections.abc import Collection, Iterable, Sequence
from typing import TypedDict

from spanledger.custody.evidence.manifest import Group, Manifest
from spanledger.custody.evidence.period import Fixed, Wanted
from spanledger.ledger.entries import Entry, by_trace
from spanledger.model import masked_values
from spanledger.model.authorisation import Authorisation
from spanledger.model.event import GUARD, Event, Flag
from spanledger.model.rows import FindingRow, was_raised
from spanledger.model.verdict import Verdict
from spanledger.runs.assemble import assemble
from spanledger.runs.conversation import texts_of
from spanledger.runs.model import GAPS, Run, Step, by_time
from spanledger_sdk.redaction import digests

UNKNOWN_RISK, LOWERED = "unknown_risk", "lowered"
"""Exceptions beside those of `Authorisation`."""
_ONLY_IF_HIGH = (Authorisation.NONE, Authorisation.BY_SETTING, Authorisation.UNCHECKED)
_MAX_WORDS, _MAX_RESULT = 1500, 500


class Answer(TypedDict):
    """An approval or a refusal."""

    state: str
    by: str
    kind: str
    at: int
    received_at: int
    context: str
    is_own: bool
    """The call itself names its approver."""
    is_witnessed: bool
    event_id: str


class Listed(TypedDict):
    event_id: str
    trace_id: str
    at: int
    received_at: int
    agent: str
    tenant: str
    session: str
    user: str
    tool: str
    effect: str
    target: str
    risk: str
    sealed_risk: str
    outcome: str
    exceptions: list[str]
    changed: list[str]
    blanket: str
    late_by: int
    requests: list[str]
    reason: str
    approval: Answer | None
    refusal: Answer | None
    approved: str
    approved_in: str
    """`approval`, or the `decision` before it."""
    executed: str
    other_versions: list[str]
    status: str
    result: str
    is_erased: bool
    gaps: list[str]
    findings: list[FindingRow]


class Unlisted(TypedDict):
    """An event that may match by its fixed fields, and is not a listed call's."""

    event_id: str
    trace_id: str
    received_at: int
    event_type: str
    tool: str
    why: str


class Listing:
    """Goes through a bundle's groups in order."""

    def __init__(self, about: Manifest) -> None:
        self._wanted, self._late_after = Wanted(about["asked"]), about["late_after"]
        self._is_complete = "ranges" in about
        self._listed: set[str] = set()

    def of(self, group: Group, entries: Iterable[Entry]) -> tuple[list[Listed], list[Unlisted]]:
        runs = assemble(by_trace(entries), None, self._late_after)
        run_of = {call: run for run in runs for call in run.calls}
        sealed = {call: call.event.verdict for call in run_of}
        for call in run_of:
            call.set_verdict(Verdict(*group["verdicts"].get(call.fact.audit_event_id, sealed[call])))
        reports, findings = _reports(runs, set(group["traces"])), _by_event(group["findings"])
        refusals = _by_call_id(step for run in runs for step in run.steps if step.approval_state == "rejected")
        listed = []
        unlisted = [
            _unlisted(step.fact, _why_no_call(step, refusals.get(_call_id(step))))
            for step in self._matching(reports.pop(None, []))
        ]
        for call in sorted(filter(None, reports), key=by_time):
            event, matching = call.event, self._matching(reports[call])
            # A report with no arguments is of unknown risk, which one with arguments may have settled.
            firm = [each.fact.verdict for each in matching if each.fact.risk not in ("", "unknown")]
            if not self._is_wanted(call, sealed[call], bool(matching), bool(firm)):
                source = "Another of its sealed events gives" if sealed[call].risk else "The maker gives"
                why = f"{source} this call the effect {event.effect} and the risk {event.risk}."
                unlisted += (_unlisted(step.fact, why) for step in matching)
            elif event.audit_event_id not in self._listed:
                self._listed.add(event.audit_event_id)
                worst = max([sealed[call], *firm], key=lambda verdict: verdict.rank).risk
                listed.append(_listed(call, run_of[call], worst, reports[call], findings.get(event.audit_event_id, [])))
        return listed, unlisted

    def _matching(self, steps: Iterable[Step]) -> list[Step]:
        return [step for step in steps if self._is_complete and self._wanted.may_match(step.fact)]

    def _is_wanted(self, call: Step, sealed: Verdict, may_match: bool, matches: bool) -> bool:
        """The verdict in force is the maker's word, so it can add a call to the list and never take one out."""
        event, wanted = call.event, self._wanted
        fits = wanted.fits(event.tool_name, event.effect, event.risk)
        if not self._is_complete:
            return event.risk in ("high", "unknown", "") or sealed.risk == "high" or (fits and wanted.names_calls)
        fits |= bool(sealed.risk) and wanted.fits(event.tool_name, sealed.effect, sealed.risk)
        return matches or (fits and (may_match or wanted.is_in_period(call.fact.received_at)))


def _reports(runs: Sequence[Run], asked: Collection[str]) -> dict[Step | None, list[Step]]:
    """By call, the steps of these traces that are it, repeat it, proposed it or give its result."""
    calls = {call for run in runs for call in run.calls}
    by_id = _by_call_id(call for run in runs for call in run.calls)
    reports: dict[Step | None, list[Step]] = {}
    for step in (step for run in runs for step in run.all_steps):
        if step.fact.trace_id in asked or step.sealed_in in asked:
            seen: set[Step] = set()
            found: Step | None = step
            while found is not None and found not in calls and found not in seen:
                seen.add(found)
                found = (
                    found.repeat_of
                    or found.version_of
                    or (found.call if found.event.event_type != "approval" else None)
                )
            is_a_result = found not in calls and step.fact.event_type == "tool_result"
            reports.setdefault(
                by_id.get(_call_id(step)) if is_a_result else found if found in calls else None, []
            ).append(step)
    return reports


def _call_id(step: Step) -> tuple[str, str]:
    return step.fact.trace_id, step.event.tool_call_id or step.fact.audit_event_id


def _by_call_id(steps: Iterable[Step]) -> dict[tuple[str, str], Step]:
    return {_call_id(step): step for step in steps}


def _by_event(findings: Iterable[FindingRow]) -> dict[str, list[FindingRow]]:
    found: dict[str, list[FindingRow]] = {}
    for finding in findings:
        if finding["state"] != "withdrawn" or was_raised(finding):
            found.setdefault("".join(finding["evidence_ids"][:1]), []).append(finding)
    return found


def _why_no_call(step: Step, refusal: Step | None) -> str:
    if refusal is None:
        is_told_elsewhere = step.hidden or step.repeat_of is not None
        return "It repeats another event of its run." if is_told_elsewhere else "No call of its own is on record."
    by = refusal.event.approver or (refusal.event.approver_kind and f"a {refusal.event.approver_kind}")
    return f"It was refused{f' by {by}' if by else ''}, and no call is on record."


def _unlisted(event: Event | Fixed, why: str) -> Unlisted:
    return Unlisted(
        event_id=event.audit_event_id,
        trace_id=event.trace_id,
        received_at=event.received_at,
        event_type=event.event_type,
        tool=event.tool_name,
        why=why,
    )


def in_no_run(rows: Iterable[Fixed]) -> list[Unlisted]:
    return [_unlisted(row, "It is in no run, so it cannot be judged.") for row in rows]


def _listed(call: Step, run: Run, sealed_risk: str, reports: Sequence[Step], findings: list[FindingRow]) -> Listed:
    event, ruling, decision = call.event, call.ruling, call.decision
    versions = [step for step in reports if step.version_of is call]
    outcomes = {*ruling.outcomes, *(each for step in versions for each in step.ruling.outcomes if step.ruling.changed)}
    # Erasure takes away what showed the change, and must not clear the call of it.
    if ruling.is_erased and any(
        each["rule"] == "changed_after_approval" and each["state"] != "withdrawn" for each in findings
    ):
        outcomes.add(Authorisation.CHANGED)
    worst_first = [outcome for outcome in Authorisation if outcome in outcomes]
    words = [text for text in texts_of(run) if text.speaker == "user" and text.content and text.time <= event.end]
    approved = ruling.approved or (ruling.refusal if ruling.refusal is call.approval else None)
    return Listed(
        event_id=call.fact.audit_event_id,
        trace_id=run.trace_id,
        at=0 if event.has(Flag.UNTIMED) else event.timestamp,
        received_at=event.received_at,
        agent=call.context.agent_id,
        tenant=call.context.tenant_id,
        session=call.context.session_id,
        user=call.context.user_id,
        tool=event.tool_name,
        effect=event.effect or "unknown",
        target=event.target,
        risk=event.risk or "unknown",
        sealed_risk=sealed_risk,
        outcome=worst_first[0].value,
        exceptions=_exceptions(worst_first, event.risk or "unknown", sealed_risk),
        changed=list(ruling.changed),
        blanket=ruling.blanket,
        late_by=ruling.late_by,
        requests=[
            _cut(each, _MAX_WORDS)
            for each in dict.fromkeys(digests.for_reading(text.content) for text in words[:1] + words[-1:])
        ],
        reason=_cut(_shown(decision.event, "rationale") if decision else "", _MAX_WORDS)
        or _cut(_shown(event, "rationale"), _MAX_WORDS),
        approval=_answer(call.approval, call) if call.approval and call.approval is not ruling.refusal else None,
        refusal=_answer(ruling.refusal, call) if ruling.refusal else None,
        approved=_shown(approved.event, "parameters") if approved else "",
        approved_in=approved.event.event_type if approved else "",
        executed=_shown(event, "parameters"),
        other_versions=[_shown(step.event, "parameters") for step in versions],
        status=event.status,
        result=_cut(_shown(event, "result") or _shown(event, "error_message"), _MAX_RESULT),
        is_erased=event.has(Flag.ERASED),
        gaps=[text for gap, text in GAPS.items() if gap in run.gaps],
        findings=findings,
    )


def _exceptions(outcomes: Sequence[Authorisation], risk: str, sealed_risk: str) -> list[str]:
    """A call that is not high-risk needs no approval. One that it had must still be kept to."""
    if outcomes[0] is Authorisation.NOT_RUN:
        return []
    found = [
        outcome.value
        for outcome in outcomes
        if outcome is not Authorisation.APPROVED and (risk == "high" or outcome not in _ONLY_IF_HIGH)
    ]
    if risk == "unknown":
        found.append(UNKNOWN_RISK)
    elif risk != "high" and sealed_risk == "high" and Authorisation.NONE in outcomes:
        found.append(LOWERED)
    return found


def _answer(step: Step, call: Step) -> Answer:
    event = step.event
    return Answer(
        state="granted" if step is call else step.approval_state or event.status,
        by=event.approver,
        kind=event.approver_kind or ("" if step is call or event.event_type == "approval" else "policy"),
        at=0 if event.has(Flag.UNTIMED) else event.timestamp,
        received_at=event.received_at,
        context="" if step is call else _cut(_shown(event, "rationale"), _MAX_WORDS),
        is_own=step is call,
        is_witnessed=step.fact.origin == GUARD and step.fact.has(Flag.WITNESSED),
        event_id=event.audit_event_id,
    )


def _shown(event: Event, field: str) -> str:
    """Two masked values that differ look different."""
    return digests.for_reading(masked_values.tagged(event, field))


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[:length]}… [{len(text) - length:,} more characters in events.jsonl]"
