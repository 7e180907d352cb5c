"""A stored row whole, as archives and bundles hold it: an object keyed by the columns, with times in nanoseconds."""

from collections.abc import Iterable
from hashlib import sha256
from typing import Any

from spanledger.ledger.leaves import (
    ADDED_IN_FORMAT_2,
    CONTENT,
    FIXED_NUMBERS,
    FIXED_TEXT,
    FIXED_VERDICT,
    content_part,
    fixed_part,
    leaf,
)
from spanledger.ledger.verify import StoredRow
from spanledger.model.event import FIELDS, Event, Flag

Entry = dict[str, Any]
COLUMNS = (*FIELDS, "salt", "leaf_check", "checkpoint", "frontier", "content_digest")
_TEXTS = (*FIXED_TEXT, *FIXED_VERDICT, *CONTENT, "salt")


def in_current_format(entry: Entry) -> Entry:
    """An entry of format 1 lacks some columns, which are empty for it."""
    return dict.fromkeys(ADDED_IN_FORMAT_2, "") | entry


def event_of(entry: Entry) -> Event:
    return Event(*(entry[name] for name in FIELDS))


def by_trace(entries: Iterable[Entry]) -> dict[str, list[Event]]:
    """Their events, as the store would give them."""
    traces: dict[str, list[Event]] = {}
    for entry in entries:
        traces.setdefault(entry["trace_id"], []).append(event := event_of(entry))
        if entry["content_digest"]:
            event.flag(Flag.ERASED)
    return traces


def is_well_formed(entry: Entry) -> bool:
    """The sealed bytes could be spelt by other values: a number as text, or text beside a digest."""
    numbers = all(type(entry[name]) in (int, type(None)) for name in (*FIXED_NUMBERS, "log_index"))
    texts = "\0".join([entry[name] for name in _TEXTS]).count("\0") == len(_TEXTS) - 1
    digest = entry["content_digest"]
    return numbers and texts and not (digest and (len(digest) != 64 or any(entry[name] for name in CONTENT)))


def stored_row(entry: Entry) -> StoredRow:
    event = event_of(entry)
    seal = (entry[name].encode() for name in ("checkpoint", "frontier", "content_digest"))
    parts = fixed_part(event), content_part(event, entry["salt"])
    return StoredRow(event.log_id.encode(), event.log_index, *parts, entry["leaf_check"], *seal)


def leaf_of(row: StoredRow) -> bytes:
    digest = bytes.fromhex(row[7].decode()) if row[7] else sha256(row[3]).digest()
    return leaf(row[1], row[2], digest, bool(row[5]))


def erased(entry: Entry) -> Entry:
    digest = entry["content_digest"] or sha256(stored_row(entry).content).hexdigest()
    return entry | dict.fromkeys((*CONTENT, "salt"), "") | {"content_digest": digest}
