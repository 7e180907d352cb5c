"""Whether an erasure has reached every destination. It asks the store, since another process may do the forwarding."""

import time
from collections.abc import Callable, Collection, Iterator

from spanledger.ledger.ranges import Ranges
from spanledger.outbound.forward.search_index import SearchIndex
from spanledger.store.database import Database
from spanledger.store.forwarded import IN_DOUBT, Forwarded, Kind, destinations

PATIENCE_SECONDS = 30


def unreached(
    database: Database, rows: Ranges, trace_ids: Collection[str], is_new: bool, is_fed: Callable[[str], bool]
) -> Iterator[str]:
    """Where the content of these rows may be left, after waiting for the destinations that something is feeding.

    `is_new` says whether any had content until now. What cannot be taken back is told of only then.
    """
    deadline = time.monotonic() + PATIENCE_SECONDS
    for destination in destinations(database):
        (format_, _, name), forwarded = destination.partition(" "), Forwarded(database, destination)
        if format_ != SearchIndex.format:
            if is_new and (_has_passed(forwarded, rows) or forwarded.documents(trace_ids, rows)):
                yield f"forward.{name} was sent this content as OTLP logs, which cannot be taken back: erase it there."
        elif forwarded.documents(trace_ids, rows):
            while (is_behind := _is_behind(forwarded, rows, trace_ids)) and is_fed(destination):
                if time.monotonic() > deadline:
                    break
                time.sleep(0.2)
            if is_behind:
                yield (
                    f"The index of forward.{name} may still hold this content. It goes once `serve`, with that "
                    "setting, reaches the index; `doctor` says why it has not. Erase again to check."
                )


def _is_behind(forwarded: Forwarded, rows: Ranges, trace_ids: Collection[str]) -> bool:
    cursors = {log_id: each.state for log_id, each in forwarded.of_kind(Kind.LOG).items()}
    return bool(forwarded.erasures_due(cursors)) or any(
        each.state == IN_DOUBT for each in forwarded.documents(trace_ids, rows)
    )


def _has_passed(forwarded: Forwarded, rows: Ranges) -> bool:
    moved = [each for each in forwarded.of_kind(Kind.LOG).values() if each.state > each.log_index]
    return any(rows.meets(each.item, each.log_index, each.state - 1) for each in moved)
