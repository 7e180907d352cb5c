"""How findings move between states. What operators mark them as is kept apart, and laid over these."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from spanledger.model.derived_records import GONE, WATCHING, Finding


def changes(stored: Iterable[Finding], found: Iterable[Finding], now: int) -> Iterator[Finding]:
    """What to write so that the store says what the same rules now find in the same place."""
    before = {finding.finding_id: finding for finding in stored}
    for finding in {finding.finding_id: finding for finding in found}.values():
        old = before.pop(finding.finding_id, None)
        if finding.state != "open" and (now >= finding.due_at or (old and old.state == "open")):
            finding.state = "open"
        finding.detected_at = old.detected_at if old else now
        finding.opened_at = (old.opened_at if old else 0) or (now if finding.state == "open" else 0)
        if finding != old:
            yield finding
    for old in before.values():
        if old.state not in ("withdrawn", GONE):
            yield replace(old, state=GONE if old.state == WATCHING and not old.opened_at else "withdrawn")
