"""The table `run_days`: the runs' summaries in order of time, so that a question about some days reads only those."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from spanledger.model.derived_records import RunSummary
from spanledger.store.columns import as_columns
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.text.times import DAY

if TYPE_CHECKING:
    # It loads ClickHouse's driver, which the processor does without though it reads the rules' settings.
    from spanledger.store.database import Database, Row

_COLUMNS = (
    *("trace_id", "started_at", "duration_ms", "agent_id", "session_id", "tenant_id", "agent_version", "outcome"),
    *("tool_calls", "model_calls", "input_tokens", "output_tokens", "cost_usd", "unpriced_calls", "unlisted"),
    *("call_effects", "usage", "calls"),
)
BEGAN_THAT_DAY = f"intDiv(toUnixTimestamp64Nano(started_at), {DAY}) = day_number"
"""Holds for one row of each run."""
_HASH = f"cityHash64(toString(tuple(day_number, {', '.join(_COLUMNS)})))"
_BOTH = f"""(
    SELECT day_number, trace_id, {_HASH} AS hash FROM run_days FINAL WHERE outcome != ''
    UNION ALL SELECT day_number, trace_id, {_HASH} FROM run_summaries_by_day WHERE outcome != ''
)"""


def between(since: int | None, until: int | None) -> str:
    """A query for the rows of the days that these times fall in, and of those between."""
    first, last = max(since or 0, 0) // DAY, "4294967295" if until is None else max(until - 1, 0) // DAY
    return f"SELECT * FROM run_days FINAL WHERE day_number BETWEEN {first} AND {last}"


class RunDays:
    def __init__(self, database: "Database") -> None:
        self._database = database

    def save(self, runs: Sequence[RunSummary], saved_before: Collection[str], version: int) -> None:
        """Before their summaries, which tell the days that some of them had until now."""
        rows = [row for run in runs for row in _by_day(run)]
        kept = {(day, run.trace_id) for day, run in rows}
        sql = f"SELECT day_number, trace_id FROM run_summaries_by_day WHERE {IN_TRACES}"
        pieces = trace_pieces({run.trace_id for run in runs}.intersection(saved_before))
        if gone := [row for piece in pieces for row in self._database.rows(sql, piece) if tuple(row) not in kept]:
            days, traces = zip(*gone, strict=True)
            blanks: dict[str, Sequence[object]] = {"unlisted": [True] * len(gone), "version": [version] * len(gone)}
            self._database.insert("run_days", {"day_number": days, "trace_id": traces, **blanks})
        if rows:
            days, parts = zip(*rows, strict=True)
            columns = as_columns(parts, _COLUMNS) | {"day_number": days, "version": [version] * len(rows)}
            self._database.insert("run_days", columns)

    def differing(self, limit: int) -> list[str]:
        """The traces whose rows are not what their summaries give. It looks twice, as some may be being saved."""
        found = self._differing(limit)
        return sorted(found & self._differing(limit)) if found else []

    def _differing(self, limit: int) -> set[str]:
        days = f"SELECT day_number FROM {_BOTH} GROUP BY day_number HAVING groupBitXor(hash) != 0"
        if not (wrong := [row[0] for row in self._database.rows(days)]):
            return set()
        sql = (
            f"SELECT trace_id FROM {_BOTH} WHERE day_number IN {wrong} GROUP BY trace_id HAVING groupBitXor(hash) != 0"
        )
        return {row[0] for row in self._database.rows(f"{sql} ORDER BY trace_id LIMIT {limit}")}

    def copy_again(self) -> None:
        """Gives the runs that have no rows those that their summaries give."""
        missing = "trace_id NOT IN (SELECT trace_id FROM run_days)"
        self._database.command(f"INSERT INTO run_days SELECT * FROM run_summaries_by_day WHERE {missing}")


def _by_day(run: RunSummary) -> Iterator[tuple[int, RunSummary]]:
    """As the view `run_summaries_by_day` has it."""
    times = [run.started_at, *[each.first_call_ns for each in run.usage], *[each.time_ns for each in run.calls]]
    if (first := min(times) // DAY) == max(times) // DAY:
        yield first, run
        return
    parts = {day: replace(run, usage=[], calls=[]) for day in {time // DAY for time in times}}
    for used in run.usage:
        parts[used.first_call_ns // DAY].usage.append(used)
    for call in run.calls:
        parts[call.time_ns // DAY].calls.append(call)
    yield from parts.items()


class RollUps:
    """Answers about each day, kept until that day or an earlier one is written to. For one thread at a time."""

    def __init__(self, database: "Database") -> None:
        self._rows = database.rows
        self._kept: dict[str, tuple[dict[int, int], list[Row]]] = {}
        """By query: the state of each day when it was asked, and its rows."""

    def since(self, time: int, sql: str, thin: Callable[[list["Row"]], list["Row"]] = list) -> list["Row"]:
        """The rows of `sql`, oldest first. It reads from `days`, and its first column is a day's number.

        `thin` leaves out the rows that earlier ones make needless.
        """
        first = max(time, 0) // DAY
        written = "sum(toUInt64(toUnixTimestamp64Nano(written_at)))"
        states = f"SELECT day_number, {written} FROM run_days WHERE day_number >= {first} GROUP BY day_number"
        now = {row[0]: row[1] for row in self._rows(states)}
        then, rows = self._kept.get(sql, ({}, []))
        changed = {day for day, _ in now.items() ^ then.items() if day >= first}
        rows = [row for row in rows if first <= row[0] < min(changed, default=row[0] + 1)]
        if changed:
            days = between(min(changed) * DAY, None)
            rows = thin([*rows, *self._rows(f"WITH days AS ({days}) SELECT * FROM ({sql}) ORDER BY 1")])
        self._kept[sql] = now, rows
        return rows
