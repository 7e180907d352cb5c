"""Rules on whether a call was allowed to run, and ran as it was allowed. They put `runs.rulings` into words."""

from collections.abc import Iterator

from spanledger.model.event import Flag
from spanledger.model.verdict import Signal
from spanledger.rules.hits import Given, Hit
from spanledger.runs.model import Run
from spanledger.text.times import in_words

_WHY = {
    "": "no approval for this call is on record",
    "pending": "an approval was asked for, and no grant is on record",
    "rejected": "its approval was refused",
}


def missing_approval(run: Run, given: Given) -> Iterator[Hit]:
    for call in run.calls:
        if call.event.risk == "high" and call.ruling.ran and not call.ruling.is_granted:
            did = f"{call.event.tool_name} {call.action}"
            if call.event.has(Flag.INFERRED):
                did += ", going by the model's messages,"
            elif call.event.target:
                did += ","
            message = f"{did} and nobody approved it: {_WHY[call.approval_state]}."
            if call.event.target and not call.approval_state:
                message = f"{did} and nobody approved it."
            if call.fact.has(Flag.CODING_AGENT) and call.fact.origin != "log" and not call.approval_state:
                source = "transcript" if call.fact.origin == "record" else "span"
                message = (
                    f"{call.event.tool_name} {call.action}. Its {source} does not say who, if anyone, approved it."
                )
            if "dropped" in run.gaps and not call.approval_state:
                message = f"{did} with no approval on record; its sender dropped data that may hold one."
            yield Hit(message, [call, call.decision, call.approval], absence=True)


def auto_approved(run: Run, given: Given) -> Iterator[Hit]:
    """Whoever lets a tool through by its name has judged that name, and not what its arguments may later say."""
    for call in run.calls:
        event, blanket = call.event, call.ruling.blanket
        if blanket and event.risk == "high" and event.verdict.has(Signal.ARGUMENTS):
            message = f"{event.tool_name} {call.action}. {blanket} let it through, and no person saw it."
            yield Hit(message, [call, call.approval])


def ran_after_rejection(run: Run, given: Given) -> Iterator[Hit]:
    for call in run.calls:
        if (refusal := call.ruling.refusal) is not None and not call.version_of:
            by = refusal.event.approver or ("its approver" if refusal is call.approval else "a policy")
            comma = "," if call.event.target else ""
            message = f"{call.event.tool_name} {call.action}{comma} though {by} had refused it."
            yield Hit(message, [call, refusal, call.decision])


def changed_after_approval(run: Run, given: Given) -> Iterator[Hit]:
    for call in run.calls:
        if changed := call.ruling.changed:
            names = ", ".join(changed[:5])
            message = f"{call.event.tool_name} ran with other parameters than were approved: {names} changed."
            yield Hit(message, [call, call.approval, call.decision])


def late_approval(run: Run, given: Given) -> Iterator[Hit]:
    for call in run.calls:
        # A coding agent's settings grant every harmless call, and its logs may lag behind its spans.
        is_routine = call.ruling.blanket and call.event.risk in ("none", "low")
        if call.ruling.is_late and call.approval is not None and not is_routine:
            by = call.approval.event.approver
            after = in_words(call.ruling.late_by) if call.ruling.late_by else "long"
            message = (
                f"The approval of {call.event.tool_name}{f' by {by}' if by else ''} is dated before the call, "
                f"and was received {after} after it."
            )
            yield Hit(message, [call, call.approval])
