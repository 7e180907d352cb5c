"""The questions that people ask: lists of events and findings, and what an id stands for."""

import re
import time
from collections.abc import Callable, Collection

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.derived_records import SEVERITIES, STATES
from spanledger.model.event import TOKEN_FIELDS
from spanledger.model.filters import CostFilter, EventFilter, Filter, FindingFilter
from spanledger.model.ids import trace_id_apart, trace_id_for
from spanledger.model.masked_values import Seek, Sought
from spanledger.model.rows import FINDING_COLUMNS, CostRow, EventRow, FindingRow, Page, make_row
from spanledger.store import value_search
from spanledger.store.columns import select_list
from spanledger.store.database import Database
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.store.search import search
from spanledger.store.where_clause import Conditions
from spanledger.text.times import parse_moment

_COST_GROUPS = {
    "tenant": "tenant_id",
    "agent": "agent_id",
    "version": "agent_id, agent_version",
    "model": "model",
    "day": "day",
    "run": "trace_id",
}
_COST_SUMS = ("model_calls", *TOKEN_FIELDS, "cost_usd", "unpriced_calls")
_USAGE = ", ".join(
    (
        "fromUnixTimestamp64Nano(u.first_call_ns, 'UTC') AS timestamp, trace_id, session_id, agent_version",
        *(f"u.{name} AS {name}" for name in ("agent_id", "tenant_id", "model", *_COST_SUMS)),
    )
)
"""The columns of `model_usage` but `user_id`, which `run_days` does not have."""


class Queries:
    def __init__(self, database: Database, as_stored: Callable[[str], str], sought: Seek) -> None:
        self._database, self._sought = database, sought
        self.as_stored = as_stored
        """Gives an agent, a session, a tenant or a user as it is stored, which is masked if it was sensitive."""

    def events(self, wanted: EventFilter) -> Page[EventRow]:
        trace_id = wanted.trace and self.trace_id(wanted.trace, wanted.tenant)
        return search(self._database, self.as_stored, wanted, trace_id, self._sought(wanted.value))

    def unsearched_runs(self, sought: Sought, wanted: Filter, trace: str = "") -> int:
        """How many of the runs that were searched may hold the value, with no way to tell."""
        where = Conditions(wanted, self.as_stored)
        in_scope = [part for part in where.parts if part not in where.on_context]
        if where.on_context:
            context = " AND ".join(where.on_context)
            in_scope.append(f"({context} OR trace_id IN (SELECT trace_id FROM runs WHERE {context}))")
        where.parts = [*in_scope, value_search.may_hold(sought)]
        where.add("trace_id = ?", trace and self.trace_id(trace, wanted.tenant))
        return int(self._database.rows(f"SELECT uniqExact(trace_id) FROM events WHERE {where}", where.parameters)[0][0])

    def findings(self, wanted: FindingFilter) -> Page[FindingRow]:
        return self.of_findings(wanted).page(self._database, "agent_audit_anomalies", FindingRow)

    def of_findings(self, wanted: FindingFilter) -> Conditions:
        where = Conditions(wanted, self.as_stored, by_run=True)
        where.add("rule = ?", wanted.rule)
        where.add("startsWith(group_id, ?)", wanted.group.strip().lower())
        if wanted.opened_before:
            where.time("greatest(opened_at, detected_at) < ?", parse_moment(wanted.opened_before, time.time_ns()))
        where.add("trace_id = ?", wanted.trace and self.trace_id(wanted.trace, wanted.tenant))
        where.one_of("severity", wanted.severity, SEVERITIES)
        if not wanted.state:
            where.parts.append("state != 'withdrawn'")
        elif wanted.state != "all":
            where.one_of("state", wanted.state, (*STATES, "all"))
        return where

    def findings_of(self, trace_ids: Collection[str]) -> list[FindingRow]:
        """In any state, the oldest first."""
        sql = f"SELECT {select_list(FINDING_COLUMNS)} FROM agent_audit_anomalies WHERE {IN_TRACES}"
        rows = [
            make_row(FindingRow, row) for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)
        ]
        return sorted(rows, key=lambda row: (row["timestamp"], row["rule"], row["finding_id"]))

    def finding(self, typed: str, tenant: str = "") -> FindingRow:
        """By its id, or a unique start of it."""
        where = Conditions(Filter(tenant=tenant, limit=2), self.as_stored)
        where.add("startsWith(finding_id, ?)", typed.strip().lower().replace("-", "") or "-")
        found = where.page(self._database, "agent_audit_anomalies", FindingRow)["items"]
        if len(found) > 1:
            raise SpanledgerError(f"the id of more than one finding starts with {typed}")
        if not found:
            raise NotFoundError(f"no finding has the id {typed[:80]!r}; `spanledger findings` lists them")
        return found[0]

    def cost(self, wanted: CostFilter) -> Page[CostRow]:
        """The dearest first, or the latest day."""
        if wanted.by and wanted.by not in _COST_GROUPS:
            raise SpanledgerError(f"cost is grouped by one of {', '.join(_COST_GROUPS)}, not by {wanted.by!r}")
        where, group = Conditions(wanted, self.as_stored), _COST_GROUPS.get(wanted.by)
        sums = ["round(sum(cost_usd), 9)" if name == "cost_usd" else f"sum({name})" for name in _COST_SUMS]
        order = "day DESC" if group == "day" else f"round(sum(cost_usd), 9) DESC, {group}"
        usage = f"(SELECT {_USAGE} FROM ({where.days}) ARRAY JOIN usage AS u)" if where.days else "model_usage"
        sql = (
            f"WITH toString(toDate(timestamp)) AS day SELECT {', '.join([group, *sums] if group else sums)} "
            f"FROM {usage} WHERE {where} {f'GROUP BY {group} ORDER BY {order}' if group else ''}"
        )
        columns = (*group.split(", "), *_COST_SUMS) if group else _COST_SUMS
        return where.page_of_groups(self._database, sql, CostRow, columns)

    def trace_id(self, typed: str, tenant: str = "") -> str:
        """The trace that a person means: by its id in any spelling, a unique start of it, or a run's own id."""
        prefix = typed.strip().lower().replace("-", "").removeprefix("0x")
        exact = trace_id_for(typed)
        if tenant and self._is_a_run(apart := trace_id_apart(exact, self.as_stored(tenant))):
            exact = apart
        rows = self._database.rows(
            "SELECT trace_id FROM runs WHERE (trace_id = {exact:String} OR startsWith(trace_id, {prefix:String})) "
            "AND has(['', tenant_id], {tenant:String}) ORDER BY trace_id != {exact:String}, trace_id LIMIT 4",
            {
                "exact": exact,
                "prefix": prefix if re.fullmatch("[0-9a-f]+", prefix) else "-",
                "tenant": tenant and self.as_stored(tenant),
            },
        )
        found: list[str] = [row[0] for row in rows]
        if len(found) > 1 and found[0] != exact:
            raise SpanledgerError(f"more than one trace starts with {prefix}, such as {' and '.join(found[:2])}")
        if found:
            return found[0]
        taken_by = self._database.rows(
            "SELECT trace_id FROM run_summaries FINAL WHERE has(sources, {exact:String}) "
            "AND has(['', tenant_id], {tenant:String}) ORDER BY started_at LIMIT 2",
            {"exact": exact, "tenant": tenant and self.as_stored(tenant)},
        )
        if len(taken_by) > 1:
            raise SpanledgerError(f"trace {exact} holds events of several runs, such as {taken_by[0][0]}; name one")
        if taken_by:
            return str(taken_by[0][0])
        if not tenant and self._database.rows(
            "SELECT 1 FROM events WHERE trace_id = {exact:String} LIMIT 1", {"exact": exact}
        ):
            return exact
        raise NotFoundError(f"no trace has the id {typed[:80]!r}; `spanledger search` lists recent ones")

    def _is_a_run(self, trace_id: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM run_summaries WHERE trace_id = {id:String}", {"id": trace_id}))
