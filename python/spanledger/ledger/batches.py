"""Events on their way to the store, as columns, with as much of each leaf as can be made before its place is known.

Whoever decodes a request makes its batch, so the one thread that writes has little to do for each event.
"""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat
from operator import add, attrgetter
from typing import Any

from spanledger.ledger.leaves import CONTENT, FIXED_NUMBERS, FIXED_TEXT, FIXED_VERDICT, duration_bits
from spanledger.ledger.merkle import digests
from spanledger.model.event import CONTEXT_FIELDS, FIELDS, Event

TOLD = FIELDS[: FIELDS.index("received_at")]
"""The writer gives an event the rest of its fields."""
_told = attrgetter(*TOLD)
_REPEATING = ("trace_id", "parent_span_id", "name", "tool_name", "provider", "model", *FIXED_VERDICT, *CONTEXT_FIELDS)
_ROW_BYTES = 512
_NUMBERS = "%s\0" * (len(FIXED_NUMBERS) - 1)


@dataclass(slots=True)
class Batch:
    columns: dict[str, Sequence[Any]]
    """Those of `TOLD`, and `salt`."""
    heads: Sequence[bytes]
    """A leaf's bytes between `log_id` and `received_at`,"""
    tails: Sequence[bytes]
    """and after that."""
    size: int
    """About its bytes."""

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Batch":
        """`events` are one or more."""
        columns: dict[str, Sequence[Any]] = dict(zip(TOLD, zip(*map(_told, events), strict=True), strict=True))
        columns["salt"] = secrets.token_bytes(16 * len(events)).hex(" ", 16).split()
        content = zip(*map(columns.__getitem__, ("salt", *CONTENT)), strict=True)
        contents = list(map(str.encode, map("\0".join, content)))
        # ClickHouse and `fixed_part` write no text for a number that is unknown.
        numbers = zip(
            *map(columns.__getitem__, FIXED_NUMBERS[2:]), map(duration_bits, columns["duration_ms"]), strict=True
        )
        tails = "\n".join(map(_NUMBERS.__mod__, numbers)).replace("None", "").encode().split(b"\n")
        if any(columns["risk"]):
            verdicts = zip(*map(columns.__getitem__, FIXED_VERDICT), strict=True)
            tails = list(map(add, tails, map(_sealed_verdict, verdicts)))
        texts = zip(*map(columns.__getitem__, FIXED_TEXT[1:]), map(str, columns["schema_version"]), strict=True)
        return cls(
            columns,
            list(map(str.encode, map("\0".join, texts))),
            list(map(add, tails, digests(contents))),
            sum(map(len, contents)) + _ROW_BYTES * len(events),
        )

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        return cls(
            {name: _joined(batch.columns[name] for batch in batches) for name in batches[0].columns},
            _joined(batch.heads for batch in batches),
            _joined(batch.tails for batch in batches),
            sum(batch.size for batch in batches),
        )

    def __len__(self) -> int:
        return len(self.columns["salt"])

    def events(self, received_at: int = 0, log_id: str = "", first_index: int = 0) -> list[Event]:
        placed = repeat(received_at), repeat(log_id), range(first_index, first_index + len(self))
        return list(map(Event, *map(self.columns.__getitem__, TOLD), *placed))

    def packed(self) -> tuple[Any, ...]:
        """For another process. Most columns hold one value throughout, which goes once, as do texts that repeat."""
        columns = {name: each[:1] if is_constant(each) else each for name, each in self.columns.items()}
        shared: dict[str, str] = {}
        columns |= {name: list(map(shared.setdefault, columns[name], columns[name])) for name in _REPEATING}
        return columns, self.heads, self.tails, self.size

    @classmethod
    def unpacked(cls, columns: dict[str, Any], heads: list[bytes], tails: list[bytes], size: int) -> "Batch":
        return cls(
            {name: each if each[1:] else each * len(heads) for name, each in columns.items()}, heads, tails, size
        )


@lru_cache(1024)
def _sealed_verdict(verdict: tuple[str, ...]) -> bytes:
    return "\0".join((*verdict, "")).encode() if any(verdict) else b""


def is_constant(column: Sequence[Any]) -> bool:
    return all(column[0] == each for each in (*column[:3], column[-1])) and column.count(column[0]) == len(column)


def _joined(parts: Iterable[Sequence[Any]]) -> list[Any]:
    return list(chain.from_iterable(parts))
