"""Inclusion proofs of RFC 9162, made from stored frontiers so that only the rows near a few places are read."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import compress

from spanledger.ledger.merkle import Tree, node_hash


def proves(leaf: bytes, index: int, size: int, path: Sequence[bytes], root: bytes) -> bool:
    if not 0 <= index < size:
        return False
    sides = list(_is_on_the_left(index, size))
    if len(path) != len(sides) or any(len(sibling) != 32 for sibling in path):
        return False
    for sibling, is_left in zip(path, sides, strict=True):
        leaf = node_hash(sibling, leaf) if is_left else node_hash(leaf, sibling)
    return leaf == root


def left_of(index: int, size: int, path: Sequence[bytes]) -> list[bytes]:
    """The hashes in a leaf's path that lie to its left: the frontier of the tree before it."""
    return list(compress(path, _is_on_the_left(index, size)))[::-1]


def _is_on_the_left(index: int, size: int) -> Iterator[bool]:
    """For each hash in a leaf's path, from the leaf up. A last node with no sibling has none at its level."""
    last = size - 1
    while last > 0:
        if index & 1 or index != last:
            yield bool(index & 1)
        index, last = index >> 1, last >> 1


class Prover:
    """`heads` are a log's trees at the ends of its INSERTs, by size. `leaves` gives the hashes in a range."""

    def __init__(self, heads: Mapping[int, Tree], leaves: Callable[[int, int], list[bytes]]) -> None:
        self._heads, self._sizes = heads, sorted({0, *heads})
        self._leaves = lru_cache(32)(leaves)
        self._root = lru_cache(1 << 16)(self._subtree_root)

    def path(self, index: int, size: int) -> list[bytes]:
        path, start, end = [], 0, size
        while end - start > 1:
            middle = start + (1 << (end - start - 1).bit_length() - 1)
            path.append(self._root(middle, end) if index < middle else self._root(start, middle))
            start, end = (start, middle) if index < middle else (middle, end)
        return path[::-1]

    def _subtree_root(self, start: int, end: int) -> bytes:
        first, leaves = self._insert_of(end - 1)
        if first <= start:
            # Rows that are proved together lie close, and share most of these.
            middle = start + (1 << (end - start - 1).bit_length() - 1) if end - start > 1 else start
            return (
                node_hash(self._root(start, middle), self._root(middle, end))
                if middle > start
                else leaves[start - first]
            )
        # Stopping one short keeps the last leaf from joining this subtree to its left sibling.
        tree = self._tree(start, end - 1)
        tree.append(leaves[end - 1 - first])
        return tree.root()

    def _tree(self, start: int, end: int) -> Tree:
        """Of the leaves from `start`, which is where a subtree begins, up to `end`."""
        first, leaves = self._insert_of(end)
        kept = max(first - start, 0)
        tree = Tree(kept, self._heads[first].frontier[-kept.bit_count() :] if kept else ())
        for leaf in leaves[max(start - first, 0) : end - first]:
            tree.append(leaf)
        return tree

    def _insert_of(self, index: int) -> tuple[int, list[bytes]]:
        place = bisect_right(self._sizes, index)
        return self._sizes[place - 1], self._leaves(self._sizes[place - 1], self._sizes[place])
