"""SQL conditions that choose rows by their positions in the logs."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, starmap
from operator import itemgetter

from spanledger.ledger.ranges import Ranges
from spanledger.store.pieces import in_pieces


def in_ranges(ranges: Ranges) -> Iterator[str]:
    """Conditions on `log_id` and `log_index` that together hold for these rows."""
    for piece in in_pieces(list(ranges), 2000):
        yield " OR ".join(starmap(_in_one_log, groupby(piece, itemgetter(0))))


def _in_one_log(log_id: str, ranges: Iterable[tuple[str, int, int]]) -> str:
    """Rounded down to the nearest bound, an index within a range gives the start of that range."""
    if not log_id.isalnum():
        return "0"
    bounds = [bound for _, first, last in ranges for bound in (first, last + 1)]
    return (
        f"(log_id = '{log_id}' AND log_index >= {bounds[0]} AND log_index < {bounds[-1]} "
        f"AND has({bounds[::2]}, roundDown(log_index, {bounds})))"
    )


def beyond(cursors: Mapping[str, int]) -> tuple[str, dict[str, object]]:
    """A condition for the rows from these cursors on, and for all of any other log; and its parameters."""
    parts, parameters = from_cursors(cursors)
    return " OR ".join([*parts, "log_id NOT IN {known:Array(String)}"]), {**parameters, "known": list(cursors)}


def from_cursors(starts: Mapping[str, int]) -> tuple[list[str], dict[str, str]]:
    """A condition for each log's rows from an index on, and their parameters."""
    parts = [
        f"(log_id = {{log{place}:String}} AND log_index >= {start})" for place, start in enumerate(starts.values())
    ]
    return parts, {f"log{place}": log_id for place, log_id in enumerate(starts)}
