"""What a leaf commits to, and the sealing of a group of events."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

from spanledger.event import TOKEN_FIELDS, Event
from spanledger.ledger.checkpoints import Checkpoint, Signer
from spanledger.ledger.merkle import Tree, digests, leaf_hash

if TYPE_CHECKING:
    from spanledger.ledger.batches import Batch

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
_DOUBLE, _CHECK = struct.Struct(">d"), struct.Struct(">I28x")


@dataclass(slots=True)
class Sealed:
    """A batch with its seals, for one INSERT. The last row carries the checkpoint and the frontier."""

    batch: "Batch"
    log_id: str
    received_at: int
    leaf_checks: Sequence[int]
    checkpoint: str
    tree: Tree

    @property
    def first_index(self) -> int:
        return self.tree.size - len(self.batch)


def duration_bits(duration_ms: float | None) -> int | None:
    return None if duration_ms is None else int.from_bytes(_DOUBLE.pack(duration_ms))


def fixed_part(event: Event) -> bytes:
    """No field holds a NUL, so NULs can separate them."""
    numbers = "\0".join(map(str, (*_fixed_numbers(event), duration_bits(event.duration_ms)))).replace("None", "")
    return "\0".join((*_fixed_text(event), numbers)).encode()


def content_part(event: Event, salt: str) -> bytes:
    return "\0".join((salt, *_content(event))).encode()


def leaf(log_index: int, fixed: bytes, content_digest: bytes, carries_checkpoint: bool) -> bytes:
    return leaf_hash(b"%d\0%d\0%b\0%b" % (log_index, carries_checkpoint, fixed, content_digest))


def leaf_check(leaf_: bytes) -> int:
    """The start of a leaf's hash, stored with its row. It proves nothing, but tells which row of a group changed."""
    return int.from_bytes(leaf_[:4])


def seal(batch: "Batch", log_id: str, tree: Tree, signer: Signer, received_at: int) -> Sealed:
    """Number the events after `tree`, which is left as it is. The leaves are those that `leaf` gives."""
    form = b"\0%%d\0%%d\0%b\0%%b\0%d\0%%b" % (log_id.encode().replace(b"%", b"%%"), received_at)
    places, is_last = range(tree.size, tree.size + len(batch)), [*[False] * (len(batch) - 1), True]
    leaves = digests(map(form.__mod__, zip(places, is_last, batch.heads, batch.tails, strict=True)))
    checks = [check for (check,) in _CHECK.iter_unpack(b"".join(leaves))]
    tree = tree.extended(leaves)
    batch.heads = batch.tails = ()
    return Sealed(batch, log_id, received_at, checks, signer.sign(Checkpoint(log_id, tree.size, tree.root())), tree)
