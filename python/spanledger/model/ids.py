"""The ids of events, and of traces and spans whose senders gave none in hex."""

import hashlib
import re
from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter

from spanledger.model.event import FIELDS, Event
from spanledger_sdk.redaction.markers import without_digests

Digest = Callable[[str, str], str]
"""Gives the keyed digest of a text, for a purpose."""
_told = attrgetter(*(name for name in FIELDS[: FIELDS.index("audit_event_id")] if name != "flags"))
_HEX_ID = re.compile(r"[0-9a-f]{16}|[0-9a-f]{32}")


def what_was_told(event: Event) -> str:
    """Equal for an event and its resend, whichever receiver got each."""
    return without_digests("\0".join(map(str, _told(event))))


def event_id(event: Event, by_content: bool = False) -> str:
    """A UUIDv7 of the event's time and a hash of its place in its trace, so a resend gets the same id.

    Content is left out where it can be, as an id outlives erasure. A log record or a line of a file has
    nothing else to go by, and is stored under the `keyed_id` of this one.
    """
    place = what_was_told(event) if by_content else f"{event.trace_id}{event.span_id}{event.origin}{event.ordinal}"
    return _uuid((event.timestamp // 1_000_000).to_bytes(6).hex("-", -4), hashlib.blake2s(place.encode()).hexdigest())


def keyed_id(plain_id: str, digest: Digest, tenant: str = "") -> str:
    """An id with the same time, which confirms no guess at the content to someone without the store's key."""
    return _uuid(plain_id[:13], digest(plain_id + tenant, "event id"))


def _uuid(time: str, digest: str) -> str:
    return f"{time}-7{digest[:3]}-{'89ab'[ord(digest[3]) & 3]}{digest[4:7]}-{digest[7:19]}"


def trace_id_for(run_id: str) -> str:
    """The trace id of a run that has an id of its own making: that id if it is hex, or else a hash of it."""
    plain = run_id.strip().lower().replace("-", "").removeprefix("0x")
    return plain.zfill(32) if _HEX_ID.fullmatch(plain) else _hashed(run_id.strip())[:32]


def trace_id_apart(trace_id: str, tenant: str) -> str:
    """For a tenant's run that has the name of another tenant's."""
    return _hashed(f"{trace_id} {tenant}")[:32]


@lru_cache(1024)
def span_id_for(step_id: str) -> str:
    plain = step_id.strip().lower().replace("-", "").removeprefix("0x")
    if not plain.strip("0"):
        return ""
    return plain if len(plain) == 16 and _HEX_ID.fullmatch(plain) else _hashed(plain)[:16]


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
