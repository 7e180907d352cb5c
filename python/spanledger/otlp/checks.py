"""What both encodings of OTLP hold a span to."""

import math
import re
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import Literal, TypeVar

from spanledger.model.telemetry import Rejected, Source, Telemetry

Signal = Literal["traces", "logs"]

_WHAT: dict[Signal, str] = {"traces": "spans", "logs": "log records"}
_Leaf = TypeVar("_Leaf")
_List = TypeVar("_List", bound=Sized)
MAX_ITEMS = 100_000
TOO_MANY_VALUES = "the request holds too many values to be decoded; send smaller batches"
_CROWDED = f"it has a list of over {MAX_ITEMS:,} attributes, values, events or links"


class _CrowdedError(Exception):
    pass


def bounded(items: _List) -> _List:
    """For the readers that `read_each` calls, which then rejects what holds too long a list."""
    if len(items) > MAX_ITEMS:
        raise _CrowdedError
    return items


def read_each(
    leaves: Sequence[_Leaf], source: Callable[[], Source], read: Callable[[_Leaf, Source], Telemetry]
) -> Iterator[Telemetry]:
    """The spans or records of one scope. A crowded one does not cost its neighbours."""
    try:
        shared = source()
    except _CrowdedError:
        yield Rejected(f"its resource or scope has over {MAX_ITEMS:,} attributes", len(leaves))
        return
    for leaf in leaves:
        try:
            yield read(leaf, shared)
        except _CrowdedError:
            yield Rejected(_CROWDED)


def bad_ids(trace_id: str, span_id: str) -> Rejected | None:
    """The ids are lower-case hex."""
    if len(trace_id) != 32:
        return Rejected("the trace id is not 16 bytes long")
    if len(span_id) != 16:
        return Rejected("the span id is not 8 bytes long")
    if trace_id == "00000000000000000000000000000000":
        return Rejected("the trace id is all zeros")
    if span_id == "0000000000000000":
        return Rejected("the span id is all zeros")
    return None


def hex_id(value: object, length: int) -> str:
    """An id that a file gives as a number, or as hex without its leading zeros. Anything else gives a bad id."""
    text = f"{value:x}" if isinstance(value, int) else str(value or "").strip().lower().removeprefix("0x")
    return text.zfill(length) if re.fullmatch("[0-9a-f]*", text) else "f"


def optional_id(value: str, length: int) -> str:
    """A parent's id, or an id on a log record. One of the wrong length is fitted, and the caller marks the repair."""
    return value[:length].zfill(length) if value.strip("0") else ""


def wrong_route(sent: Signal, count: int) -> Rejected:
    other: Signal = "logs" if sent == "traces" else "traces"
    return Rejected(f"these are {_WHAT[sent]}, not {_WHAT[other]}: send them to /v1/{sent}", count)


def not_a_number(value: float) -> str:
    """JSON has no such numbers, so they are kept as text."""
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
