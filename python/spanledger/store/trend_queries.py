"""Questions across runs, answered from their summaries without reading any content."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

from spanledger.model.derived_records import Unread
from spanledger.store.columns import time_parameter
from spanledger.store.pieces import in_pieces
from spanledger.store.run_days import BEGAN_THAT_DAY, RollUps, between
from spanledger.text.times import DAY, SECOND

if TYPE_CHECKING:
    # It loads ClickHouse's driver, which the processor does without though it reads the rules' settings.
    from spanledger.store.database import Database, Row

HOUR = 3600 * SECOND
BINS_PER_DOUBLING = 16
_CALLS = "FROM days ARRAY JOIN calls AS c"
_CALL = "c.time_ns, trace_id, c.agent_id, tenant_id, c.event_id, c.tool_name"
_SPENDING = "u.first_call_ns, trace_id, u.agent_id, u.tenant_id, u.first_event_id, ''"
_TOKENS = "ifNull(input_tokens, 0) + ifNull(output_tokens, 0)"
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
        self._rolled_up = RollUps(database).since

    def earliest_change(self, after_version: int) -> int:
        """The start of the first day that has a run written since that version."""
        sql = "SELECT min(day_number) FROM run_days WHERE version >= {version:UInt64}"
        return int(self._rows(sql, {"version": after_version})[0][0]) * DAY

    def traces(self, since: int, until: int) -> list[str]:
        between = f"started_at >= {time_parameter('since')} AND started_at < {time_parameter('until')}"
        rows = self._rows(
            f"SELECT trace_id FROM runs WHERE {between} ORDER BY started_at", {"since": since, "until": until}
        )
        return [row[0] for row in rows]

    def tenant_days(self, since: int) -> list[TenantDay]:
        """Oldest first, from the day of that time."""
        rows = self._rolled_up(
            since,
            f"""
            SELECT day_number, u.tenant_id, sum(u.cost_usd), argMax(({_SPENDING}), (u.cost_usd, trace_id))
            FROM days ARRAY JOIN usage AS u WHERE u.cost_usd > 0 GROUP BY day_number, u.tenant_id
            """,
        )
        return [TenantDay(row[1], row[0] * DAY, row[2], Call(*row[3])) for row in rows]

    def agent_days_over(self, since: int, usd: float) -> Iterator[tuple[Call, int, float]]:
        """For one tenant's agent on one day: its dearest call, the day's start and its cost."""
        rows = self._rows(
            f"""
            SELECT argMax(({_SPENDING}), (u.cost_usd, trace_id)), day_number, sum(u.cost_usd) AS usd
            FROM ({between(since, None)}) ARRAY JOIN usage AS u WHERE u.cost_usd > 0 AND u.agent_id != ''
            GROUP BY u.tenant_id, u.agent_id, day_number HAVING usd > {float(usd)}
            """
        )
        return ((Call(*row[0]), row[1] * DAY, row[2]) for row in rows)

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
            WITH usage[1] AS u
            SELECT ifNull(cost_usd, 0), {_TOKENS}, {_SPENDING} FROM run_summaries FINAL
            WHERE u.first_call_ns >= {since} AND trace_id IN (
                SELECT trace_id FROM ({between(since, None)})
                WHERE cost_usd > {usd or "inf"} OR {_TOKENS} > {tokens or "inf"}
            )
            """
        )
        return ((Call(*row[2:]), row[0], row[1]) for row in rows)

    def latencies(self, since: int) -> dict[str, dict[int, Counter[int]]]:
        """By tool and hour, how many calls fell in each bin of a logarithmic scale."""
        rows = self._rolled_up(
            since,
            f"""
            SELECT day_number, c.tool_name, intDiv(c.time_ns, {HOUR}) AS hour,
                toInt32(round(log2(greatest(c.duration_ms, 0.01)) * {BINS_PER_DOUBLING})) AS bin, count()
            {_CALLS} WHERE c.duration_ms IS NOT NULL GROUP BY day_number, c.tool_name, hour, bin
            """,
        )
        latencies: dict[str, dict[int, Counter[int]]] = {}
        for _, tool, hour, place, count in rows:
            latencies.setdefault(tool, {}).setdefault(hour, Counter())[place] = count
        return latencies

    def calls_slower_than(self, limits: Mapping[tuple[str, int], float]) -> Iterator[tuple[Call, float]]:
        """`limits` are in milliseconds, by tool and hour."""
        for piece in in_pieces(sorted(limits, key=itemgetter(1)), 300):
            rows = self._rows(
                f"""
                WITH days AS ({between(piece[0][1] * HOUR, (piece[-1][1] + 1) * HOUR)})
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
        rows = self._rolled_up(
            since,
            f"""
            SELECT day_number, agent_id, figure, if(value > 64, {scaled}, round(value, 1)) AS bin, count()
            FROM days {_RUN_FIGURES} AND {BEGAN_THAT_DAY} GROUP BY day_number, agent_id, figure, bin
            """,
        )
        figures: dict[tuple[str, str], dict[int, Counter[float]]] = {}
        for day, agent, figure, value, count in rows:
            figures.setdefault((agent, figure), {}).setdefault(day, Counter())[value] = count
        return figures

    def runs_beyond(
        self, limits: Mapping[tuple[str, str, int], float]
    ) -> Iterator[tuple[Call, list[tuple[str, float]]]]:
        """Each run with those of its figures that reach their limit, which is by agent, figure and day."""
        found: dict[Call, list[tuple[str, float]]] = {}
        first_event = "if(tool_calls > 0, calls.event_id[1], usage.first_event_id[1])"
        beyond = f"""{_RUN_FIGURES} AND value >= transform(
            concat(agent_id, ' ', figure, ' ', toString({_RUN_DAY})),
            {{places:Array(String)}}, {{limits:Array(Float64)}}, inf)
        """
        for piece in in_pieces(sorted(limits, key=itemgetter(2)), 300):
            days = between(piece[0][2] * DAY, (piece[-1][2] + 1) * DAY)
            rows = self._rows(
                f"""
                SELECT figure, value,
                    toUnixTimestamp64Nano(started_at), trace_id, agent_id, tenant_id, {first_event}, ''
                FROM (SELECT * FROM run_summaries FINAL WHERE trace_id IN (SELECT trace_id FROM ({days}) {beyond}))
                {beyond}
                """,
                {"places": [" ".join(map(str, each)) for each in piece], "limits": [limits[each] for each in piece]},
            )
            for figure, value, *run in rows:
                found.setdefault(Call(*run), []).append((figure, value))
        return ((run, sorted(figures)) for run, figures in found.items())

    def settled_since(self, runs: int, age: int) -> dict[str, int]:
        """By agent, the time by which it had both that many runs with tools and that age."""
        sql = f"""
            SELECT day_number, agent_id, groupArraySorted({runs})(toUnixTimestamp64Nano(started_at))
            FROM days WHERE tool_calls > 0 AND {BEGAN_THAT_DAY} AND day_number > 0 GROUP BY day_number, agent_id
        """
        starts: dict[str, list[int]] = {}
        for _, agent, of_a_day in self._rolled_up(0, sql, partial(_until_each_has, runs)):
            starts.setdefault(agent, []).extend(of_a_day)
        return {agent: max(its[runs - 1], its[0] + age) for agent, its in starts.items() if len(its) >= runs}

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
        sql = f"SELECT min(day_number), c.before, min(({_CALL})) {_CALLS} GROUP BY c.agent_id, c.before, c.tool_name"
        steps = [(row[1], Call(*row[2])) for row in self._rolled_up(0, sql, _first_of_each_step)]
        return sorted(steps, key=itemgetter(1))


def _until_each_has(runs: int, rows: list["Row"]) -> list["Row"]:
    kept, counts = [], Counter[str]()
    for row in rows:
        if counts[row[1]] < runs:
            kept.append(row)
            counts[row[1]] += len(row[2])
    return kept


def _first_of_each_step(rows: list["Row"]) -> list["Row"]:
    firsts: dict[object, Row] = {}
    for row in rows:
        call = Call(*row[2])
        firsts.setdefault((call.agent_id, row[1], call.tool_name), row)
    return list(firsts.values())
