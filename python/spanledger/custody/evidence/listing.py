"""Which calls of some runs a report lists, and what it says of each. It reads nothing but the bundle."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypedDict

from spanledger.custody.evidence.manifest import Group, Manifest
from spanledger.custody.evidence.period import Wanted
from spanledger.ledger.entries import Entry, by_trace
from spanledger.model import masked_values
from spanledger.model.authorisation import Authorisation
from spanledger.model.event import Event, Flag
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
        runs, asked = assemble(by_trace(entries), None, self._late_after), set(group["traces"])
        run_of = {call: run for run in runs for call in run.calls}
        sealed = {call: call.event.verdict for call in run_of}
        for call in run_of:
            call.set_verdict(Verdict(*group["verdicts"].get(call.fact.audit_event_id, sealed[call])))
        reports: dict[Step | None, list[Step]] = {}
        for step in (step for run in runs for step in run.all_steps):
            if (step.sealed_in or step.fact.trace_id) in asked or (
                not self._is_complete and step.fact.trace_id in asked
            ):
                reports.setdefault(_call_of(step, run_of), []).append(step)
        findings: dict[str, list[FindingRow]] = {}
        for finding in group["findings"]:
            if finding["state"] != "withdrawn" or was_raised(finding):
                findings.setdefault("".join(finding["evidence_ids"][:1]), []).append(finding)
        listed, unlisted = [], list(self._unlisted(reports.pop(None, []), _NO_CALL))
        for call in sorted(filter(None, reports), key=by_time):
            if not self._is_wanted(call, sealed[call], reports[call]):
                why = f"No risk was sealed. The maker says: {call.event.effect}, risk {call.event.risk}."
                unlisted += self._unlisted(reports[call], why)
            elif call.fact.audit_event_id not in self._listed:
                self._listed.add(call.fact.audit_event_id)
                risks = [
                    sealed[call],
                    *(step.fact.verdict for step in reports[call] if self._wanted.may_match(step.fact)),
                ]
                worst = max(risks, key=lambda verdict: verdict.rank).risk
                listed.append(
                    _listed(call, run_of[call], worst, reports[call], findings.get(call.fact.audit_event_id, []))
                )
        return listed, unlisted

    def _is_wanted(self, call: Step, sealed: Verdict, reports: Sequence[Step]) -> bool:
        """The verdict in force is the maker's word, so it can add a call to the list and never take one out."""
        event, wanted = call.event, self._wanted
        fits = wanted.fits(event.tool_name, event.effect, event.risk)
        if not self._is_complete:
            return event.risk in ("high", "unknown", "") or sealed.risk == "high" or (fits and wanted.names_calls)
        matching = [step.fact for step in reports if wanted.may_match(step.fact)]
        return any(fact.risk for fact in matching) or (
            fits and bool(matching or wanted.is_in_period(call.fact.received_at))
        )

    def _unlisted(self, steps: Iterable[Step], why: str) -> Iterator[Unlisted]:
        for fact in (step.fact for step in steps if self._is_complete and self._wanted.may_match(step.fact)):
            yield Unlisted(
                event_id=fact.audit_event_id,
                trace_id=fact.trace_id,
                received_at=fact.received_at,
                event_type=fact.event_type,
                tool=fact.tool_name,
                why=why,
            )


_NO_CALL = "No call that it belongs to is on record."


def _call_of(step: Step, calls: dict[Step, Run]) -> Step | None:
    """The call that it is, repeats, proposed or gives the result of."""
    seen: set[Step] = set()
    found: Step | None = step
    while found is not None and found not in calls and found not in seen:
        seen.add(found)
        found = found.repeat_of or found.version_of or (found.call if found.fact.event_type != "approval" else None)
    return found if found in calls else None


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
        event_id=event.audit_event_id,
    )


def _shown(event: Event, field: str) -> str:
    """Two masked values that differ look different."""
    return digests.for_reading(masked_values.tagged(event, field))


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[:length]}… [{len(text) - length:,} more characters in events.jsonl]"
