"""How findings move between states. What operators mark them as is kept apart, and laid over these."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from spanledger.model.derived_records import GONE, WATCHING, Finding
from spanledger.runs.model import Run
from spanledger.text.times import SECOND, to_the_second

Cause = Callable[[Finding], str]
"""Why a finding no longer holds."""
LATER_EVENTS = "Events that were received later show otherwise."
REGRADED = "Its run was judged again, under other settings or by a later release."
SAVED = "Its run was judged again by `rules run --save`."
REBUILT = "`rebuild` did not find it again in the sealed events."
SCANNED = "A later scan did not find it."
_CLOCKS_APART = 3600 * SECOND


def changes(
    stored: Iterable[Finding], found: Iterable[Finding], now: int, cause: Cause = lambda finding: LATER_EVENTS
) -> Iterator[Finding]:
    """What to write so that the store says what the same rules now find in the same place."""
    before = {finding.finding_id: finding for finding in stored}
    for finding in {finding.finding_id: finding for finding in found}.values():
        old = before.pop(finding.finding_id, None)
        if finding.state != "open" and (now >= finding.due_at or (old and old.state == "open")):
            finding.state = "open"
        finding.detected_at = old.detected_at if old else now
        finding.opened_at = (old.opened_at if old else 0) or (now if finding.state == "open" else 0)
        if old:
            finding.withdrawn_at, finding.withdrawn_because = old.withdrawn_at, old.withdrawn_because
            if not (old.target or finding.target):
                finding.target_key = old.target_key
        if finding != old:
            yield finding
    for old in before.values():
        if old.state == WATCHING and not old.opened_at:
            yield replace(old, state=GONE)
        elif old.state not in ("withdrawn", GONE):
            yield replace(old, state="withdrawn", withdrawn_at=now, withdrawn_because=cause(old))


def is_backdated(finding: Finding, first_received: int) -> bool:
    """It claims to have opened well before its run came, which would put it under a mute that has expired."""
    return finding.state == "open" and finding.opened_at < first_received - _CLOCKS_APART


def later_approvals(run: Run) -> dict[str, str]:
    """By call, the cause to give if its grant came after it."""
    return {
        call.fact.audit_event_id: (
            f"An approval{f' by {grant.event.approver}' if grant.event.approver else ''}, "
            f"dated {to_the_second(grant.event.timestamp)}, was received at {to_the_second(grant.fact.received_at)}. "
            f"The call was received at {to_the_second(call.fact.received_at)} (all UTC)."
        )
        for call in run.calls
        if (grant := call.approval) and call.ruling.is_granted and grant.fact.received_at > call.fact.received_at
    }
