"""The bytes that a leaf commits to."""

import struct
from operator import attrgetter

from spanledger.ledger.merkle import leaf_hash
from spanledger.model.event import TOKEN_FIELDS, Event

# The order of these is part of the stored format.
FIXED_TEXT = (
    "log_id",
    "audit_event_id",
    "trace_id",
    "span_id",
    "parent_span_id",
    "origin",
    "name",
    "service_name",
    "scope",
    "agent_id",
    "agent_version",
    "session_id",
    "tenant_id",
    "event_type",
    "status",
    "tool_name",
    "tool_call_id",
    "approver",
    "approver_kind",
    "error_type",
    "provider",
    "model",
    "response_id",
    "flags",
)
FIXED_NUMBERS = ("schema_version", "received_at", "timestamp", "ordinal", *TOKEN_FIELDS)
CONTENT = (
    "user_id",
    "fingerprint",
    "parameters",
    "result",
    "rationale",
    "error_message",
    "metadata",
    "resource",
    "target",
    "masked_values",
    "cut_away",
)
CONTENT_OF_FORMAT_1 = CONTENT.index("target")
"""How many of these it has."""
FIXED_VERDICT = ("effect", "risk", "signals")
"""They end the fixed part of an event that has any of them. No event of format 1 has."""
ADDED_IN_FORMAT_2 = (*FIXED_VERDICT, *CONTENT[CONTENT_OF_FORMAT_1:])

_fixed_text, _fixed_numbers, _content = attrgetter(*FIXED_TEXT), attrgetter(*FIXED_NUMBERS), attrgetter(*CONTENT)
_fixed_verdict = attrgetter(*FIXED_VERDICT)
_DOUBLE = struct.Struct(">d")


def duration_bits(duration_ms: float | None) -> int | None:
    return None if duration_ms is None else int.from_bytes(_DOUBLE.pack(duration_ms))


def fixed_part(event: Event) -> bytes:
    """No field holds a NUL, so NULs can separate them."""
    numbers = "\0".join(map(str, (*_fixed_numbers(event), duration_bits(event.duration_ms)))).replace("None", "")
    verdict = _fixed_verdict(event)
    return "\0".join((*_fixed_text(event), numbers, *(verdict if any(verdict) else ()))).encode()


def content_part(event: Event, salt: str) -> bytes:
    """A newer column that is filled in a row of format 1 is sealed too, so that it breaks the seal."""
    content = _content(event)
    is_of_format_1 = event.schema_version == 1 and not any(content[CONTENT_OF_FORMAT_1:])
    return "\0".join((salt, *(content[:CONTENT_OF_FORMAT_1] if is_of_format_1 else content))).encode()


def leaf(log_index: int, fixed: bytes, content_digest: bytes, carries_checkpoint: bool) -> bytes:
    return leaf_hash(b"%d\0%d\0%b\0%b" % (log_index, carries_checkpoint, fixed, content_digest))


def leaf_check(leaf_: bytes) -> int:
    """The start of a leaf's hash, stored with its row. It proves nothing, but tells which row of a group changed."""
    return int.from_bytes(leaf_[:4])
