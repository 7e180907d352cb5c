"""The Merkle tree of RFC 9162."""

import base64
from collections.abc import Iterable
from hashlib import sha256


def leaf_hash(data: bytes) -> bytes:
    return sha256(b"\0" + data).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


def digests(items: Iterable[bytes]) -> list[bytes]:
    """SHA-256 of each. Copying a hash takes two thirds of the time of making one."""
    found, empty = [], sha256()
    for item in items:
        hashed = empty.copy()
        hashed.update(item)
        found.append(hashed.digest())
    return found


class Tree:
    """Just enough of a tree to add leaves and give its root: the roots of its full subtrees, largest first."""

    def __init__(self, size: int = 0, frontier: Iterable[bytes] = ()) -> None:
        self.size = size
        self.frontier = list(frontier)

    @classmethod
    def decode(cls, size: int, encoded: str) -> "Tree":
        try:
            data = base64.b64decode(encoded)
        except ValueError:
            data = b""
        return cls(size, (data[start : start + 32] for start in range(0, len(data), 32)))

    @classmethod
    def restore(cls, size: int, encoded: str, root: bytes) -> "Tree | None":
        """None unless `encoded` is the frontier of a tree with this size and root."""
        tree = cls.decode(size, encoded)
        whole = list(map(len, tree.frontier)) == [32] * size.bit_count() and tree.encoded_frontier() == encoded
        return tree if whole and tree.root() == root else None

    def append(self, leaf: bytes) -> None:
        frontier, size = self.frontier, self.size
        while size & 1:
            leaf = sha256(b"\1" + frontier.pop() + leaf).digest()
            size >>= 1
        frontier.append(leaf)
        self.size += 1

    def extended(self, leaves: list[bytes]) -> "Tree":
        """A new tree, as if each leaf had been appended, but hashed a level at a time."""
        left, right, nodes, size = list(self.frontier), [], leaves, self.size
        while nodes:
            nodes = [left.pop(), *nodes] if size & 1 else nodes
            right += nodes[len(nodes) & ~1 :]
            nodes = digests(map(b"\1%b%b".__mod__, zip(nodes[::2], nodes[1::2], strict=False)))
            size >>= 1
        return Tree(self.size + len(leaves), left + right[::-1])

    def root(self) -> bytes:
        if not self.frontier:
            return sha256().digest()
        root = self.frontier[-1]
        for left in reversed(self.frontier[:-1]):
            root = node_hash(left, root)
        return root

    def encoded_frontier(self) -> str:
        return base64.b64encode(b"".join(self.frontier)).decode()
