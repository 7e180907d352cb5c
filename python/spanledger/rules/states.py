"""How findings move between pending, open and withdrawn."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from spanledger.store.records import Finding


def changes(stored: Iterable[Finding], found: Iterable[Finding], now: int) -> Iterator[Finding]:
    """What to write so that the store says what the rules now find in the same traces."""
    before = {finding.finding_id: finding for finding in stored}
    for finding in found:
        old = before.pop(finding.finding_id, None)
        finding.detected_at = old.detected_at if old else now
        if finding.state == "pending" and (now >= finding.due_at or (old and old.state == "open")):
            finding.state = "open"
        if finding != old:
            yield finding
    yield from (replace(old, state="withdrawn") for old in before.values() if old.state != "withdrawn")
