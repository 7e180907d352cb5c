"""Whether an erasure has reached every destination. It asks the store, since another process may do the forwarding."""

import time
from collections.abc import Callable, Collection, Iterator

from spanledger.ledger.ranges import Ranges
from spanledger.outbound.forward.search_index import SearchIndex
from spanledger.store.database import Database
from spanledger.store.forwarded import IN_DOUBT, Forwarded, Kind, standings
from spanledger.text.terminal_text import counted

PATIENCE_SECONDS = 30


def unreached(
    database: Database, rows: Ranges, trace_ids: Collection[str], is_fed: Callable[[str], bool]
) -> Iterator[str]:
    """Where the content of these rows may be left, after waiting for the destinations that something is feeding."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    for each in standings(database):
        forwarded = Forwarded(database, each.destination)
        if each.format != SearchIndex.format:
            if _has_passed(forwarded, rows) or forwarded.documents(trace_ids, rows):
                yield f"forward.{each.name} got these rows as OTLP logs, which cannot be taken back: erase them there."
            continue
        index = f"The index of forward.{each.name} ({each.place})"
        if each.strangers:
            yield f"{index} has {counted(each.strangers, 'document')} that this store did not send, and cannot erase."
        if not forwarded.documents(trace_ids, rows):
            continue
        while (is_behind := _is_behind(forwarded, rows, trace_ids)) and is_fed(each.destination):
            if time.monotonic() > deadline:
                break
            time.sleep(0.2)
        if is_behind:
            yield (
                f"{index} may still hold this content. It goes once `serve`, with that destination in its settings, "
                "reaches it; if that is so now, see `doctor`. Erase again to check."
            )


def _is_behind(forwarded: Forwarded, rows: Ranges, trace_ids: Collection[str]) -> bool:
    cursors = {log_id: each.state for log_id, each in forwarded.of_kind(Kind.LOG).items()}
    return bool(forwarded.erasures_due(cursors)) or any(
        each.state == IN_DOUBT for each in forwarded.documents(trace_ids, rows)
    )


def _has_passed(forwarded: Forwarded, rows: Ranges) -> bool:
    moved = [each for each in forwarded.of_kind(Kind.LOG).values() if each.state > each.log_index]
    return any(rows.meets(each.item, each.log_index, each.state - 1) for each in moved)
