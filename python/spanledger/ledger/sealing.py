"""Seals a batch: numbers its events in a log, and signs the tree that they extend."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from spanledger.ledger.batches import Batch
from spanledger.ledger.checkpoints import Checkpoint, Signer
from spanledger.ledger.merkle import Tree, digests

_CHECK = struct.Struct(">I28x")


@dataclass(slots=True)
class Sealed:
    """A batch with its seals, for one INSERT. The last row carries the checkpoint and the frontier."""

    batch: Batch
    log_id: str
    received_at: int
    leaf_checks: Sequence[int]
    checkpoint: str
    tree: Tree

    @property
    def first_index(self) -> int:
        return self.tree.size - len(self.batch)


def seal(batch: Batch, log_id: str, tree: Tree, signer: Signer, received_at: int) -> Sealed:
    """Number the events after `tree`, which is left as it is. The leaves are those that `leaves.leaf` gives."""
    form = b"\0%%d\0%%d\0%b\0%%b\0%d\0%%b" % (log_id.encode().replace(b"%", b"%%"), received_at)
    places, is_last = range(tree.size, tree.size + len(batch)), [*[False] * (len(batch) - 1), True]
    leaves = digests(map(form.__mod__, zip(places, is_last, batch.heads, batch.tails, strict=True)))
    checks = [check for (check,) in _CHECK.iter_unpack(b"".join(leaves))]
    tree = tree.extended(leaves)
    batch.heads = batch.tails = ()
    return Sealed(batch, log_id, received_at, checks, signer.sign(Checkpoint(log_id, tree.size, tree.root())), tree)
