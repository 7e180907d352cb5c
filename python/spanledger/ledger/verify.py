"""Recomputes logs from their rows, in one pass and flat memory, and locates what does not fit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys
from spanledger.ledger.leaves import leaf, leaf_check
from spanledger.ledger.merkle import Tree
from spanledger.ledger.ranges import Ranges
from spanledger.model.results import LogProblem, LogReport, ProblemKind

MAX_PROBLEMS = 20


class StoredRow(NamedTuple):
    log_id: bytes
    log_index: int
    fixed: bytes
    content: bytes
    leaf_check: int
    checkpoint: bytes
    frontier: bytes
    content_digest: bytes
    """In hex, once the content is erased."""


@dataclass(frozen=True)
class Known:
    """What a verifier brings, apart from the rows."""

    keys: TrustedKeys
    earlier: Sequence[Checkpoint] = ()
    """Each log must extend its own."""
    erased: Ranges = field(default_factory=Ranges)
    bridges: Mapping[tuple[str, int], tuple[str, str]] = field(default_factory=dict)
    """For archives that are not read: by log and first index, the checkpoint and frontier of their last row."""


def verify(rows: Iterable[StoredRow], known: Known) -> list[LogReport]:
    """`rows` come by log and index."""
    reports = {}
    for name, log in groupby(rows, itemgetter(0)):
        log_id = name.decode(errors="replace")
        reports[log_id] = _LogCheck(log_id, known).run(log)
    for log_id in {checkpoint.log_id for checkpoint in known.earlier} - reports.keys():
        reports[log_id] = _LogCheck(log_id, known).run(())
    return [reports[log_id] for log_id in sorted(reports)]


class _LogCheck:
    def __init__(self, log_id: str, known: Known) -> None:
        self._report = LogReport(log_id=log_id, events=0, ok=True, problems=[])
        self._known, self._keys = known, known.keys
        self._earlier: dict[int, set[bytes]] = {}
        for checkpoint in known.earlier:
            if checkpoint.log_id == log_id:
                self._earlier.setdefault(checkpoint.size, set()).add(checkpoint.root)
        self._tree = Tree()
        self._next = 0
        self._sealed = 0
        """Rows before this index are under a valid checkpoint."""
        self._explained = False
        """Whether a problem since that checkpoint already explains a wrong root."""
        self._changed: list[tuple[LogProblem, StoredRow]] = []

    def run(self, rows: Iterable[StoredRow]) -> LogReport:
        held: StoredRow | None = None
        for row in rows:
            self._report["events"] += 1
            if held is not None and row[1] == held[1]:
                held, twin = (held, row) if _fits(held, held[1]) else (row, held)
                self._add(_problem("added", row[1], row[1], "a second row has this index"), twin, explains=False)
                continue
            if held is not None:
                self._take(held)
            held = row
        if held is not None:
            self._take(held)
        self._finish(held)
        return self._report

    def _take(self, row: StoredRow) -> None:
        _, index, fixed, content, check, note, _, digest = row
        if index != self._next and not self._bridge(index):
            self._add(_problem("removed", self._next, index - 1, "missing from the log"))
        self._next = index + 1
        hashed = leaf(index, fixed, _digest(row) if digest else sha256(content).digest(), bool(note))
        if digest and (content.strip(b"\0") or not self._known.erased.holds(self._report["log_id"], index)):
            self._add(
                _problem("changed", index, index, "its content is blanked, with no record of an erasure"), row, False
            )
        if leaf_check(hashed) != check or (row[6] and not note):
            problem = _problem("changed", index, index, "not as it was when it was sealed")
            if self._add(problem, row):
                self._changed.append((problem, row))
        self._tree.append(hashed)
        if note:
            self._check_seal(row)
        if index + 1 in self._earlier and not self._explained and self._earlier[index + 1] != {self._tree.root()}:
            self._add(_problem("rewritten", 0, index, "an earlier checkpoint signed other rows"), explains=False)

    def _bridge(self, index: int) -> bool:
        """Go on from the signed end of archives that are not read. Returns whether that reached `index`."""
        while self._next < index and (bridge := self._known.bridges.get((self._report["log_id"], self._next))):
            try:
                end = self._keys.open(bridge[0])
            except BadCheckpointError:
                break
            if end.size <= self._next or (tree := Tree.restore(end.size, bridge[1], end.root)) is None:
                break
            self._tree, self._next, self._sealed = tree, end.size, end.size
        return self._next == index

    def _check_seal(self, row: StoredRow) -> None:
        index = row[1]
        try:
            checkpoint = self._keys.open(row[5].decode(errors="replace"))
            if (checkpoint.log_id, checkpoint.size) != (self._report["log_id"], index + 1):
                raise BadCheckpointError("it was made for another row")
        except BadCheckpointError as error:
            self._add(_problem("seal", index, index, f"its checkpoint is not valid: {error}"), row, explains=False)
            return
        if checkpoint.root != self._tree.root() and not self._explained:
            self._add(_problem("changed", self._sealed, index, "one or more are not as they were when sealed"))
        restored = Tree.restore(checkpoint.size, row[6].decode(errors="replace"), checkpoint.root)
        if restored is None:
            self._add(_problem("changed", index, index, "its frontier is not that of its checkpoint"), row, False)
        else:
            # Going on from the signed tree keeps one problem from spoiling the check of all later rows.
            self._tree, self._explained = restored, False
        self._sealed = index + 1

    def _finish(self, last: StoredRow | None) -> None:
        known = max(self._earlier, default=0)
        self._bridge(known)
        for problem, row in self._changed:
            places = (other["first_index"] for other, _ in self._changed if other is not problem)
            if (place := next((place for place in places if _fits(row, place)), None)) is not None:
                problem["kind"], problem["message"] = "reordered", f"it was sealed at index {place}"
        if self._next > self._sealed:
            # Past the last seal there is nothing to have changed from.
            start, problems = max(self._sealed, known), self._report["problems"]
            if start < self._next:
                problems[:] = [each for each in problems if each["first_index"] < start or each["kind"] == "seal"]
                self._add(_problem("added", start, self._next - 1, "under no valid checkpoint"), last)
            elif self._report["ok"]:
                self._add(_problem("seal", self._sealed, self._next - 1, "under no valid checkpoint"))
        if known > self._next:
            self._add(_problem("removed", self._next, known - 1, "an earlier checkpoint shows that the log was longer"))

    def _add(self, problem: LogProblem, row: StoredRow | None = None, explains: bool = True) -> bool:
        self._report["ok"] = False
        self._explained |= explains
        if len(self._report["problems"]) >= MAX_PROBLEMS:
            return False
        if row is not None:
            problem["audit_event_id"], problem["trace_id"] = row[2].decode(errors="replace").split("\0")[1:3]
        self._report["problems"].append(problem)
        return True


def _problem(kind: ProblemKind, first: int, last: int, message: str) -> LogProblem:
    return LogProblem(kind=kind, first_index=first, last_index=last, message=message, audit_event_id="", trace_id="")


def _fits(row: StoredRow, index: int) -> bool:
    return leaf_check(leaf(index, row[2], _digest(row), bool(row[5]))) == row[4]


def _digest(row: StoredRow) -> bytes:
    return bytes.fromhex(row[7].decode()) if re.fullmatch(b"[0-9a-f]{64}", row[7]) else sha256(row[3] + row[7]).digest()
