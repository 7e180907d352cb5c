"""The questions that people ask: lists of events and findings, and what an id stands for."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.event import ADMIN, EVENT_TYPES, FIELDS, STATUSES, TOKEN_FIELDS, trace_id_for
from spanledger.filters import CostFilter, EventFilter, Filter, FindingFilter
from spanledger.store.columns import as_json, select_list, time_parameter
from spanledger.store.database import Database
from spanledger.store.derived import FINDING_FIELDS, RUN_FIELDS
from spanledger.store.records import SEVERITIES, STATES
from spanledger.times import parse_moment

MAX_PAGE = 10_000
_LEADING = ("audit_event_id", "timestamp", "trace_id", "event_type", "status", "tool_name", "approval")
EVENT_COLUMNS = (*_LEADING, *(name for name in FIELDS if name not in _LEADING))
RUN_COLUMNS = tuple(name for name in RUN_FIELDS if name not in ("usage", "calls"))
FINDING_COLUMNS = (*FINDING_FIELDS, "marked_by", "reason")
_SEARCHED = (
    "name",
    "tool_name",
    "parameters",
    "result",
    "rationale",
    "error_message",
    "approver",
    "metadata",
    "fingerprint",
)
_COST_GROUPS = {"tenant": "tenant_id", "agent": "agent_id", "model": "model", "day": "day", "run": "trace_id"}
_COST_SUMS = ("model_calls", *TOKEN_FIELDS, "cost_usd", "unpriced_calls")
_CURSOR = re.compile(r"(\d{1,18}|[0-8]\d{18}|9[01]\d{17}|92[012]\d{16})_([0-9a-f-]{1,36})")


@dataclass
class Page:
    items: list[dict[str, Any]]
    next_cursor: str | None


class _Conditions:
    """A WHERE clause. Users' text goes in only as parameters."""

    def __init__(self) -> None:
        self.parts: list[str] = ["1"]
        self.parameters: dict[str, Any] = {}

    def add(self, template: str, value: str) -> None:
        """Add a condition with `value` in place of each `?`, unless the value is empty."""
        if value:
            name = f"p{len(self.parameters)}"
            self.parameters[name] = value.encode(errors="replace").decode()
            self.parts.append(template.replace("?", f"{{{name}:String}}"))

    def one_of(self, column: str, value: str, choices: Sequence[str]) -> None:
        if value and value not in choices:
            raise SpanledgerError(f"{column.replace('_', ' ')} {value!r} is not one of {', '.join(choices)}")
        self.add(f"{column} = ?", value)

    def time(self, template: str, time_: int) -> None:
        name = f"p{len(self.parameters)}"
        self.parameters[name] = time_
        self.parts.append(template.replace("?", time_parameter(name)))

    def __str__(self) -> str:
        return " AND ".join(self.parts)


class Queries:
    """`identifier` gives a session, tenant or agent as it is stored, which is masked if it was sensitive."""

    def __init__(self, database: Database, identifier: Callable[[str], str]) -> None:
        self._database = database
        self._identifier = identifier

    def events(self, wanted: EventFilter) -> Page:
        where = self._common(wanted)
        where.one_of("event_type", wanted.event_type, (*EVENT_TYPES, ADMIN))
        where.one_of("status", wanted.status, STATUSES)
        where.add("tool_name LIKE ?", re.sub(r"([\\%_])", r"\\\1", wanted.tool_name).replace("*", "%"))
        where.add("trace_id = ?", wanted.trace and self.trace_id(wanted.trace, wanted.tenant))
        where.add(f"({' OR '.join(f'positionCaseInsensitiveUTF8({name}, ?) > 0' for name in _SEARCHED)})", wanted.text)
        where.add("fingerprint = ?", wanted.fingerprint)
        if wanted.has_approval is not None:
            where.parts.append("approval = 'granted'" if wanted.has_approval else "approval != 'granted'")
        return self._page("agent_audit_log", EVENT_COLUMNS, where, wanted)

    def findings(self, wanted: FindingFilter) -> Page:
        where = self._common(wanted)
        where.add("rule = ?", wanted.rule)
        where.add("trace_id = ?", wanted.trace and self.trace_id(wanted.trace, wanted.tenant))
        where.one_of("severity", wanted.severity, SEVERITIES)
        if not wanted.state:
            where.parts.append("state != 'withdrawn'")
        elif wanted.state != "all":
            where.one_of("state", wanted.state, (*STATES, "all"))
        return self._page("agent_audit_anomalies", FINDING_COLUMNS, where, wanted)

    def finding(self, typed: str, tenant: str = "") -> dict[str, Any]:
        """By its id, or a unique start of it."""
        where = self._common(Filter(tenant=tenant))
        where.add("startsWith(finding_id, ?)", typed.strip().lower().replace("-", "") or "-")
        found = self._page("agent_audit_anomalies", FINDING_COLUMNS, where, Filter(limit=2)).items
        if len(found) > 1:
            raise SpanledgerError(f"the id of more than one finding starts with {typed}")
        if not found:
            raise NotFoundError(f"no finding has the id {typed[:80]!r}; `spanledger findings` lists them")
        return found[0]

    def cost(self, wanted: CostFilter) -> Page:
        """The dearest first, or the latest day."""
        if wanted.by and wanted.by not in _COST_GROUPS:
            raise SpanledgerError(f"cost is grouped by one of {', '.join(_COST_GROUPS)}, not by {wanted.by!r}")
        if not re.fullmatch("[0-9]{0,12}", wanted.cursor):
            raise SpanledgerError("this cursor is not from an earlier page")
        where, offset, group = self._common(wanted), int(wanted.cursor or 0), _COST_GROUPS.get(wanted.by)
        columns = ["round(sum(cost_usd), 9)" if name == "cost_usd" else f"sum({name})" for name in _COST_SUMS]
        order = "day DESC" if group == "day" else f"round(sum(cost_usd), 9) DESC, {group}"
        rows = self._database.rows(
            f"WITH toString(toDate(timestamp)) AS day SELECT {', '.join([group, *columns] if group else columns)} "
            f"FROM model_usage WHERE {where} {f'GROUP BY {group} ORDER BY {order}' if group else ''} "
            f"LIMIT {wanted.limit + 1} OFFSET {offset}",
            where.parameters,
        )
        items = [as_json((group, *_COST_SUMS) if group else _COST_SUMS, row) for row in rows[: wanted.limit]]
        return Page(items, str(offset + wanted.limit) if len(rows) > wanted.limit else None)

    def trace_id(self, typed: str, tenant: str = "") -> str:
        """The trace that a person means: by its id in any spelling, a unique start of it, or a run's own id."""
        prefix = typed.strip().lower().replace("-", "").removeprefix("0x")
        exact = trace_id_for(typed)
        rows = self._database.rows(
            "SELECT trace_id FROM runs WHERE (trace_id = {exact:String} OR startsWith(trace_id, {prefix:String})) "
            "AND has(['', tenant_id], {tenant:String}) ORDER BY trace_id != {exact:String}, trace_id LIMIT 4",
            {
                "exact": exact,
                "prefix": prefix if re.fullmatch("[0-9a-f]+", prefix) else "-",
                "tenant": tenant and self._identifier(tenant),
            },
        )
        found: list[str] = [row[0] for row in rows]
        if len(found) > 1 and found[0] != exact:
            raise SpanledgerError(f"more than one trace starts with {prefix}, such as {' and '.join(found[:2])}")
        if found:
            return found[0]
        if not tenant and self._database.rows(
            "SELECT 1 FROM events WHERE trace_id = {exact:String} LIMIT 1", {"exact": exact}
        ):
            return exact
        raise NotFoundError(f"no trace has the id {typed[:80]!r}; `spanledger search` lists recent ones")

    def _common(self, wanted: Filter) -> _Conditions:
        if not 1 <= wanted.limit <= MAX_PAGE:
            raise SpanledgerError(f"a page holds from 1 to {MAX_PAGE} rows")
        where = _Conditions()
        for column, value in (("agent_id", wanted.agent), ("tenant_id", wanted.tenant), ("session_id", wanted.session)):
            where.add(f"{column} = ?", value and self._identifier(value))
        now = time.time_ns()
        if wanted.since:
            where.time("timestamp >= ?", parse_moment(wanted.since, now))
        if wanted.until:
            where.time("timestamp < ?", parse_moment(wanted.until, now))
        return where

    def _page(self, view: str, columns: Sequence[str], where: _Conditions, wanted: Filter) -> Page:
        """The first column is the row's id, which with its time makes the cursor."""
        key, (past, way) = f"toString({columns[0]})", (">", "ASC") if wanted.oldest_first else ("<", "DESC")
        if wanted.cursor:
            if not (cursor := _CURSOR.fullmatch(wanted.cursor)):
                raise SpanledgerError("this cursor is not from an earlier page")
            where.time(f"timestamp {past}= ?", int(cursor[1]))
            where.add(f"(toUnixTimestamp64Nano(timestamp) {past} {cursor[1]} OR {key} {past} ?)", cursor[2])
        rows = self._database.rows(
            f"SELECT {select_list(columns)} FROM {view} WHERE {where} "
            f"ORDER BY timestamp {way}, {key} {way} LIMIT {wanted.limit + 1}",
            where.parameters,
        )
        last = rows[wanted.limit - 1] if len(rows) > wanted.limit else None
        next_cursor = f"{last[columns.index('timestamp')]}_{last[0]}" if last else None
        return Page([as_json(columns, row) for row in rows[: wanted.limit]], next_cursor)
