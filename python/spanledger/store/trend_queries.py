"""Questions across runs, answered from their summaries without reading any content."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from spanledger.model.derived_records import Unread
from spanledger.store.columns import time_parameter
from spanledger.store.pieces import in_pieces
from spanledger.text.times import DAY, SECOND

if TYPE_CHECKING:
    # It loads ClickHouse's driver, which the processor does without though it reads the rules' settings.
    from spanledger.store.database import Database, Row

HOUR = 3600 * SECOND
BINS_PER_DOUBLING = 16
_CALLS = "FROM run_summaries FINAL ARRAY JOIN calls AS c"
_CALL = "c.time_ns, trace_id, c.agent_id, tenant_id, c.event_id, c.tool_name"
_SPENDING = "u.first_call_ns, trace_id, u.agent_id, u.tenant_id, u.first_event_id, ''"
_FIGURES = {
    "calls": "tool_calls",
    "tokens": "input_tokens + ifNull(output_tokens, 0)",
    "seconds": "duration_ms / 1000",
    **{
        effect: f"arrayCount(each -> position(each, '{effect}') > 0, call_effects)"
        for effect in ("write", "delete", "send", "pay", "grant")
    },
}
_RUN_FIGURES = f"""
FROM run_summaries FINAL
ARRAY JOIN {list(_FIGURES)} AS figure, [{", ".join(f"toFloat64({each})" for each in _FIGURES.values())}] AS value
WHERE value IS NOT NULL AND agent_id != '' AND tool_calls + model_calls > 0
"""
_RUN_DAY = f"intDiv(toUnixTimestamp64Nano(started_at), {DAY})"


class Call(NamedTuple):
    timestamp: int
    trace_id: str
    agent_id: str
    tenant_id: str
    event_id: str
    tool_name: str


class TenantDay(NamedTuple):
    tenant_id: str
    start: int
    cost_usd: float
    dearest: Call


class History:
    def __init__(self, database: "Database") -> None:
        self._rows = database.rows
        self._first_steps: tuple[Row, list[tuple[str, Call]]] = (), []

    def earliest_change(self, after_version: int) -> int:
        """The start of the first day that has a run written since that version."""
        sql = "SELECT toUnixTimestamp64Nano(min(started_at)) FROM run_summaries WHERE version >= {version:UInt64}"
        return int(self._rows(sql, {"version": after_version})[0][0]) // DAY * DAY

    def traces(self, since: int, until: int) -> list[str]:
        between = f"started_at >= {time_parameter('since')} AND started_at < {time_parameter('until')}"
        rows = self._rows(
            f"SELECT trace_id FROM runs WHERE {between} ORDER BY started_at", {"since": since, "until": until}
        )
        return [row[0] for row in rows]

    def tenant_days(self, since: int) -> list[TenantDay]:
        """Oldest first."""
        rows = self._rows(
            f"""
            SELECT u.tenant_id, intDiv(u.first_call_ns, {DAY}) * {DAY} AS day, sum(u.cost_usd),
                argMax(({_SPENDING}), (u.cost_usd, trace_id))
            FROM run_summaries FINAL ARRAY JOIN usage AS u
            WHERE u.first_call_ns >= {max(since, 0)} AND u.cost_usd > 0 GROUP BY u.tenant_id, day ORDER BY day
            """
        )
        return [TenantDay(row[0], row[1], row[2], Call(*row[3])) for row in rows]

    def agent_days_over(self, since: int, usd: float) -> Iterator[tuple[Call, int, float]]:
        """For one tenant's agent on one day: its dearest call, the day's start and its cost."""
        rows = self._rows(
            f"""
            SELECT argMax(({_SPENDING}), (u.cost_usd, trace_id)), intDiv(u.first_call_ns, {DAY}) * {DAY} AS day,
                sum(u.cost_usd) AS usd
            FROM run_summaries FINAL ARRAY JOIN usage AS u
            WHERE u.first_call_ns >= {max(since, 0)} AND u.cost_usd > 0 AND u.agent_id != ''
            GROUP BY u.tenant_id, u.agent_id, day HAVING usd > {float(usd)}
            """
        )
        return ((Call(*row[0]), row[1], row[2]) for row in rows)

    def sessions_over(self, since: int, usd: float) -> Iterator[tuple[Call, str, float]]:
        """Those with a model call from that time on: the latest, the session and all that it has cost."""
        rows = self._rows(
            f"""
            SELECT max(({_SPENDING})) AS latest, session_id, sum(u.cost_usd) AS usd
            FROM run_summaries FINAL ARRAY JOIN usage AS u WHERE session_id != '' AND u.cost_usd > 0
            GROUP BY u.tenant_id, session_id HAVING usd > {float(usd)} AND latest.1 >= {max(since, 0)}
            """
        )
        return ((Call(*row[0]), row[1], row[2]) for row in rows)

    def runs_over(self, since: int, usd: float, tokens: float) -> Iterator[tuple[Call, float, int]]:
        rows = self._rows(
            f"""
            WITH usage[1] AS u, ifNull(cost_usd, 0) AS usd, ifNull(input_tokens, 0) + ifNull(output_tokens, 0) AS tokens
            SELECT usd, tokens, {_SPENDING} FROM run_summaries FINAL
            WHERE u.first_call_ns >= {since} AND (usd > {usd or "inf"} OR tokens > {tokens or "inf"})
            """
        )
        return ((Call(*row[2:]), row[0], row[1]) for row in rows)

    def latencies(self, since: int) -> dict[str, dict[int, Counter[int]]]:
        """By tool and hour, how many calls that did not fail fell in each bin of a logarithmic scale."""
        rows = self._rows(
            f"""
            SELECT c.tool_name, intDiv(c.time_ns, {HOUR}) AS hour,
                toInt32(round(log2(greatest(c.duration_ms, 0.01)) * {BINS_PER_DOUBLING})) AS bin, count()
            {_CALLS} WHERE c.time_ns >= {max(since, 0)} AND c.duration_ms IS NOT NULL GROUP BY c.tool_name, hour, bin
            """
        )
        latencies: dict[str, dict[int, Counter[int]]] = {}
        for tool, hour, place, count in rows:
            latencies.setdefault(tool, {}).setdefault(hour, Counter())[place] = count
        return latencies

    def calls_slower_than(self, limits: Mapping[tuple[str, int], float]) -> Iterator[tuple[Call, float]]:
        """`limits` are in milliseconds, by tool and hour."""
        for piece in in_pieces(list(limits), 300):
            rows = self._rows(
                f"""
                SELECT c.duration_ms, {_CALL} {_CALLS} WHERE c.duration_ms >= transform(
                    concat(c.tool_name, ' ', toString(intDiv(c.time_ns, {HOUR}))),
                    {{places:Array(String)}}, {{limits:Array(Float64)}}, inf)
                """,
                {"places": [f"{tool} {hour}" for tool, hour in piece], "limits": [limits[place] for place in piece]},
            )
            yield from ((Call(*row[1:]), row[0]) for row in rows)

    def run_figures(self, since: int) -> dict[tuple[str, str], dict[int, Counter[float]]]:
        """By agent, figure and day, how many runs had each value. One above 64 is rounded to a logarithmic scale."""
        scaled = f"exp2(round(log2(value) * {BINS_PER_DOUBLING}) / {BINS_PER_DOUBLING})"
        rows = self._rows(
            f"""
            SELECT agent_id, figure, {_RUN_DAY} AS day, if(value > 64, {scaled}, round(value, 1)) AS bin, count()
            {_RUN_FIGURES} AND day >= {max(since, 0) // DAY} GROUP BY agent_id, figure, day, bin
            """
        )
        figures: dict[tuple[str, str], dict[int, Counter[float]]] = {}
        for agent, figure, day, value, count in rows:
            figures.setdefault((agent, figure), {}).setdefault(day, Counter())[value] = count
        return figures

    def runs_beyond(
        self, limits: Mapping[tuple[str, str, int], float]
    ) -> Iterator[tuple[Call, list[tuple[str, float]]]]:
        """Each run with those of its figures that reach their limit, which is by agent, figure and day."""
        found: dict[Call, list[tuple[str, float]]] = {}
        first_event = "if(tool_calls > 0, calls.event_id[1], usage.first_event_id[1])"
        for piece in in_pieces(list(limits), 300):
            rows = self._rows(
                f"""
                SELECT figure, value,
                    toUnixTimestamp64Nano(started_at), trace_id, agent_id, tenant_id, {first_event}, ''
                {_RUN_FIGURES} AND value >= transform(
                    concat(agent_id, ' ', figure, ' ', toString({_RUN_DAY})),
                    {{places:Array(String)}}, {{limits:Array(Float64)}}, inf)
                """,
                {"places": [" ".join(map(str, each)) for each in piece], "limits": [limits[each] for each in piece]},
            )
            for figure, value, *run in rows:
                found.setdefault(Call(*run), []).append((figure, value))
        return ((run, sorted(figures)) for run, figures in found.items())

    def settled_since(self, runs: int, age: int) -> dict[str, int]:
        """By agent, the time by which it had both that many runs with tools and that age."""
        rows = self._rows(
            f"""
            SELECT agent_id, groupArraySorted({runs})(toUnixTimestamp64Nano(started_at)) AS starts
            FROM run_summaries FINAL WHERE tool_calls > 0 AND started_at > 86400
            GROUP BY agent_id HAVING length(starts) = {runs}
            """
        )
        return {agent: max(starts[-1], starts[0] + age) for agent, starts in rows}

    def first_unread(self) -> list[tuple[Call, Unread]]:
        """For each tenant, service and scope. Usually there are none, which is quick to see."""
        if not self._rows("SELECT 1 FROM run_summaries WHERE notEmpty(unread) LIMIT 1"):
            return []
        call = "u.time_ns, trace_id, agent_id, tenant_id, u.event_id, ''"
        rows = self._rows(
            f"SELECT min(({call}, u.service_name, u.scope, u.name, u.keys, u.rule)) "
            "FROM run_summaries FINAL ARRAY JOIN unread AS u GROUP BY tenant_id, u.service_name, u.scope"
        )
        return [(Call(*first[:6]), Unread(first[0], first[4], *first[6:])) for (first,) in rows]

    def first_steps(self) -> list[tuple[str, Call]]:
        """Each agent's first step from one tool, or from none, to each other. Oldest first."""
        state = self._rows("SELECT count(), max(version) FROM run_summaries")[0]
        if state != self._first_steps[0]:
            rows = self._rows(
                f"SELECT c.before, min(({_CALL})) AS call {_CALLS} "
                "GROUP BY c.agent_id, c.before, c.tool_name ORDER BY call"
            )
            self._first_steps = state, [(row[0], Call(*row[1])) for row in rows]
        return self._first_steps[1]
