"""What a leaf commits to, and the sealing of a group of events."""

import secrets
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from operator import attrgetter

from spanledger.event import TOKEN_FIELDS, Event
from spanledger.ledger.checkpoints import Checkpoint, Signer
from spanledger.ledger.merkle import Tree, leaf_hash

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
CONTENT = ("user_id", "fingerprint", "parameters", "result", "rationale", "error_message", "metadata", "resource")

_fixed_text, _fixed_numbers, _content = attrgetter(*FIXED_TEXT), attrgetter(*FIXED_NUMBERS), attrgetter(*CONTENT)
_NUMBERS = "\0%s" * len(FIXED_NUMBERS)
_DOUBLE = struct.Struct(">d")


@dataclass(slots=True)
class Sealed:
    """Events with their seals, for one INSERT. The last row carries the checkpoint and the frontier."""

    events: Sequence[Event]
    salts: list[str]
    leaf_checks: list[int]
    checkpoint: str
    tree: Tree


def fixed_part(event: Event) -> bytes:
    """No field holds a NUL, so NULs can separate them."""
    duration = "" if event.duration_ms is None else int.from_bytes(_DOUBLE.pack(event.duration_ms))
    numbers = (_NUMBERS % _fixed_numbers(event)).replace("None", "")
    return ("\0".join(_fixed_text(event)) + f"{numbers}\0{duration}").encode()


def content_part(event: Event, salt: str) -> bytes:
    return "\0".join((salt, *_content(event))).encode()


def leaf(log_index: int, fixed: bytes, content_digest: bytes, carries_checkpoint: bool) -> bytes:
    return leaf_hash(b"%d\0%d\0%b\0%b" % (log_index, carries_checkpoint, fixed, content_digest))


def leaf_check(leaf_: bytes) -> int:
    """The start of a leaf's hash, stored with its row. It proves nothing, but tells which row of a group changed."""
    return int.from_bytes(leaf_[:4])


def seal(events: Sequence[Event], log_id: str, tree: Tree, signer: Signer, received_at: int) -> Sealed:
    """Number the events after `tree`, which is left as it is."""
    tree = tree.copy()
    random = secrets.token_hex(16 * len(events))
    salts = [random[start : start + 32] for start in range(0, len(random), 32)]
    checks, last = [], events[-1]
    for event, salt in zip(events, salts, strict=True):
        event.log_id, event.log_index, event.received_at = log_id, tree.size, received_at
        hashed = leaf(tree.size, fixed_part(event), sha256(content_part(event, salt)).digest(), event is last)
        checks.append(leaf_check(hashed))
        tree.append(hashed)
    return Sealed(events, salts, checks, signer.sign(Checkpoint(log_id, tree.size, tree.root())), tree)
