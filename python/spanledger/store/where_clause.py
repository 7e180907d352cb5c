"""What all lists share: a WHERE clause made from a filter, and paging by a cursor."""

import copy
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from spanledger.errors import SpanledgerError
from spanledger.model.filters import Filter
from spanledger.model.masked_values import Sought
from spanledger.model.rows import Page, RowT, columns_of, make_row
from spanledger.model.verdict import EFFECTS, RISKS
from spanledger.store import run_days, value_search
from spanledger.store.columns import select_list, time_parameter
from spanledger.store.database import Database
from spanledger.text.times import parse_moment

MAX_PAGE = 10_000
_CURSOR = re.compile(r"([0-9]{1,19})_([0-9a-f-]{1,36})")


class Conditions:
    """Users' text goes in only as parameters.

    `as_stored` gives a session, tenant or agent as it is stored, which is masked if it was sensitive.
    `by_run` is for a table that has no user and no version of its own.
    """

    def __init__(
        self, wanted: Filter, as_stored: Callable[[str], str], time_column: str = "timestamp", by_run: bool = False
    ) -> None:
        if not 1 <= wanted.limit <= MAX_PAGE:
            raise SpanledgerError(f"a page holds from 1 to {MAX_PAGE} rows")
        self.parts: list[str] = ["1"]
        self.parameters: dict[str, Any] = {}
        self._wanted, self._time_column = wanted, time_column
        for column, value in (("agent_id", wanted.agent), ("tenant_id", wanted.tenant), ("session_id", wanted.session)):
            self.add(f"{column} = ?", value and as_stored(value))
        for column, values in (("user_id", wanted.user), ("agent_version", wanted.agent_version)):
            if stored := [as_stored(each) for each in ([values] if isinstance(values, str) else values) if each]:
                holds = f"{column} IN {self.parameter(stored)}"
                self.parts.append(f"trace_id IN (SELECT trace_id FROM runs WHERE {holds})" if by_run else holds)
        self.on_context = self.parts[1:]
        """The parts about what an event may inherit from its run."""
        now = time.time_ns()
        since, until = (parse_moment(each, now) if each else None for each in (wanted.since, wanted.until))
        if since is not None:
            self.time(f"{time_column} >= ?", since)
        if until is not None:
            self.time(f"{time_column} < ?", until)
        is_for_some_days = (wanted.since or wanted.until) and not any(wanted.user)
        self.days = run_days.between(since, until) if is_for_some_days else ""
        """A query of `run_days` that has all the runs which may fit, unless that table is of no help."""

    def add(self, template: str, value: str) -> None:
        """Add a condition with `value` in place of each `?`, unless the value is empty."""
        if value:
            self.parts.append(template.replace("?", self.parameter(value)))

    def parameter(self, value: str | list[str]) -> str:
        """What stands for it in a condition."""
        name = f"p{len(self.parameters)}"
        self.parameters[name] = _mended(value) if isinstance(value, str) else list(map(_mended, value))
        return f"{{{name}:{'String' if isinstance(value, str) else 'Array(String)'}}}"

    def one_of(self, column: str, value: str, choices: Sequence[str]) -> None:
        if value and value not in choices:
            raise SpanledgerError(f"{column.replace('_', ' ')} {value!r} is not one of {', '.join(choices)}")
        self.add(f"{column} = ?", value)

    def held(self, template: str, sought: Sought | None) -> None:
        """Add a condition with, in place of `?`, one on the rows of `events` that hold a value."""
        if sought is not None:
            condition, parameters = value_search.holds(sought)
            self.parts.append(template.replace("?", condition))
            self.parameters |= parameters

    def time(self, template: str, time_: int) -> None:
        name = f"p{len(self.parameters)}"
        self.parameters[name] = time_
        self.parts.append(template.replace("?", time_parameter(name)))

    def __str__(self) -> str:
        return " AND ".join(self.parts)

    def copy(self) -> "Conditions":
        other = copy.copy(self)
        other.parts, other.parameters = list(self.parts), dict(self.parameters)
        return other

    def after_cursor(self, key: str) -> None:
        """Turns the filter's cursor, which is a row's time and `key`, into conditions."""
        wanted, when = self._wanted, self._time_column
        if wanted.cursor:
            if not (cursor := _CURSOR.fullmatch(wanted.cursor)) or int(cursor[1]) >> 63:
                raise SpanledgerError("this cursor is not from an earlier page")
            past = ">" if wanted.oldest_first else "<"
            self.time(f"{when} {past}= ?", int(cursor[1]))
            self.add(f"(toUnixTimestamp64Nano({when}) {past} {cursor[1]} OR toString({key}) {past} ?)", cursor[2])
            self._wanted = replace(wanted, cursor="")

    def page(self, database: Database, source: str, kind: type[RowT]) -> Page[RowT]:
        """The first column is the row's id, which with its time makes the cursor."""
        columns = columns_of(kind)
        wanted, when, key = self._wanted, self._time_column, f"toString({columns[0]})"
        way = "ASC" if wanted.oldest_first else "DESC"
        self.after_cursor(columns[0])
        rows = database.rows(
            f"SELECT {select_list(columns)} FROM {source} WHERE {self} "
            f"ORDER BY {when} {way}, {key} {way} LIMIT {wanted.limit + 1}",
            self.parameters,
        )
        last = rows[wanted.limit - 1] if len(rows) > wanted.limit else None
        next_cursor = f"{last[columns.index(when)]}_{last[0]}" if last else None
        return Page(items=[make_row(kind, row) for row in rows[: wanted.limit]], next_cursor=next_cursor)

    def page_of_groups(self, database: Database, sql: str, kind: type[RowT], columns: Sequence[str]) -> Page[RowT]:
        """Groups have no id, so their cursor is an offset. So it is for rows that are not in the order of time."""
        wanted = self._wanted
        if not re.fullmatch("[0-9]{0,12}", wanted.cursor):
            raise SpanledgerError("this cursor is not from an earlier page")
        offset = int(wanted.cursor or 0)
        rows = database.rows(f"{sql} LIMIT {wanted.limit + 1} OFFSET {offset}", self.parameters)
        items = [make_row(kind, row, columns) for row in rows[: wanted.limit]]
        return Page(items=items, next_cursor=str(offset + wanted.limit) if len(rows) > wanted.limit else None)


def _mended(text: str) -> str:
    return text.encode(errors="replace").decode()


def verdict_condition(effects: Sequence[str], risks: Sequence[str]) -> str:
    """A condition on the columns `effect` and `risk`, or nothing. Each may have any of its values."""
    effects, risks = chosen("effect", effects, EFFECTS), chosen("risk", risks, RISKS)
    parts = [f"hasAny(splitByChar(',', toString(effect)), {effects})"] if effects else []
    return " AND ".join([*parts, f"risk IN {risks}"] if risks else parts)


def chosen(name: str, given: Sequence[str], choices: Sequence[str]) -> list[str]:
    """Only words of our own, so they can stand in the SQL."""
    values = [
        value.strip().lower() for each in ([given] if isinstance(given, str) else given) for value in each.split(",")
    ]
    for value in filter(None, values):
        if value not in choices:
            raise SpanledgerError(f"{name} {value[:80]!r} is not one of {', '.join(choices)}")
    return [choice for choice in choices if choice in values]
