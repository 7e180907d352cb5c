"""Rules that look across runs. They go by the events' own times, so history may arrive before or after."""

from collections import Counter
from collections.abc import Iterator
from math import ceil
from statistics import median

from rapidfuzz.distance import DamerauLevenshtein

from spanledger.rules.hits import Given, Trend
from spanledger.rules.outliers import at_rank, usual_and_limit
from spanledger.rules.shipped.budgets import of_day, overruns
from spanledger.store.trend_queries import BINS_PER_DOUBLING, HOUR, Call, History, TenantDay
from spanledger.text.times import DAY
from spanledger_sdk.redaction.keys import snake_case

_USUAL_DAYS = 28
_FIGURES = {
    "calls": ("calls", 10),
    "tokens": ("tokens", 5000),
    "seconds": ("seconds", 30),
    "write": ("writes", 10),
    "delete": ("deletions", 3),
    "send": ("sends", 3),
    "pay": ("payments", 3),
    "grant": ("changes of access", 3),
}
"""What each counts, and the least that can be unusual."""
_WEEK_HOURS = 7 * 24


def cost_spike(history: History, given: Given, since: int) -> Iterator[Trend]:
    """Usual is the median of the days with any cost in the four weeks before."""
    earlier: dict[str, list[TenantDay]] = {}
    for day in history.tenant_days(since - _USUAL_DAYS * DAY):
        days = earlier.setdefault(day.tenant_id, [])
        costs = [each.cost_usd for each in days[-_USUAL_DAYS:] if day.start - each.start <= _USUAL_DAYS * DAY]
        days.append(day)
        if day.start >= since and costs and len(costs) >= given.options["min_days"]:
            usual = median(costs)
            if day.cost_usd >= max(usual * given.options["factor"] * (1 - 1e-9), given.options["min_usd"]):
                yield _of_day(day, f"{day.cost_usd / usual:.0f} times its usual ${usual:,.2f}")


def budget_exceeded(history: History, given: Given, since: int) -> Iterator[Trend]:
    for each in overruns(history, given.options, since, since):
        yield _of_call(each.call, each.key, each.message)


def _of_day(day: TenantDay, verdict: str) -> Trend:
    return _of_call(day.dearest, f"{day.tenant_id} {day.start}", of_day(day, verdict))


def _of_call(call: Call, key: str, message: str) -> Trend:
    return Trend(
        key, message, call.timestamp, call.trace_id, call.agent_id, call.tenant_id, call.event_id, call.tool_name
    )


def latency_spike(history: History, given: Given, since: int) -> Iterator[Trend]:
    """The p99 is of the 7 days before the call's hour. Where those have too few calls, that hour's others join them."""
    options, limits = given.options, {}
    for tool, hours in history.latencies(since - 7 * DAY).items():
        week: Counter[int] = Counter()
        order, oldest = sorted(hours), 0
        for hour in order:
            while order[oldest] < hour - _WEEK_HOURS:
                week -= hours[order[oldest]]
                oldest += 1
            sample, count = week, week.total()
            if count < options["min_calls"]:
                sample, count = week + hours[hour], count + hours[hour].total() - 1
            if hour * HOUR >= since and count >= max(options["min_calls"], 1):
                p99 = 2 ** (at_rank(sample, ceil(0.99 * count)) / BINS_PER_DOUBLING)
                limit = max(p99 * options["factor"], options["min_ms"])
                if 2 ** ((max(hours[hour]) + 1) / BINS_PER_DOUBLING) >= limit:
                    limits[tool, hour] = limit, p99
            week += hours[hour]
    for call, ms in history.calls_slower_than({place: limit for place, (limit, _) in limits.items()}):
        p99 = limits[call.tool_name, call.timestamp // HOUR][1]
        yield _of_call(
            call,
            call.event_id,
            f"{call.tool_name} took {ms:,.0f} ms, {ms / p99:.0f} times its p99 of about {p99:,.0f} ms.",
        )


def novel_behaviour(history: History, given: Given, since: int) -> Iterator[Trend]:
    settled = history.settled_since(max(int(given.options["min_runs"]), 1), round(given.options["min_days"] * DAY))
    first_use: dict[tuple[str, str], Call] = {}
    for before, call in history.first_steps() if settled else ():
        agent, tool = call.agent_id, call.tool_name
        is_first = first_use.setdefault((agent, tool), call) is call
        if call.timestamp < since or agent not in settled or call.timestamp <= settled[agent]:
            continue
        if is_first:
            yield _of_call(call, f"{agent} {tool}", f"{agent} used {tool} for the first time.")
        # The step away from a new tool is new for the same reason.
        elif before and first_use.get((agent, before), call).trace_id != call.trace_id:
            yield _of_call(
                call, f"{agent} {before} {tool}", f"{agent} went from {before} to {tool} for the first time."
            )


def unusual_run(history: History, given: Given, since: int) -> Iterator[Trend]:
    """Usual is by the agent's four weeks before the run's day. Where those have too few runs, that day's join them."""
    options = given.options
    limits: dict[tuple[str, str, int], tuple[float, float]] = {}
    for (agent, figure), days in history.run_figures(since - _USUAL_DAYS * DAY).items():
        for day in (day for day in days if day * DAY >= since):
            sample = sum((days[each] for each in range(day - _USUAL_DAYS, day) if each in days), Counter[float]())
            sample += days[day] if sample.total() < options["min_runs"] else Counter()
            if sample.total() >= max(options["min_runs"], 1):
                usual, limit = usual_and_limit(sample, options["factor"], _FIGURES[figure][1])
                # The figures are rounded to their bins.
                if max(days[day]) * 1.1 >= limit:
                    limits[agent, figure, day] = limit, usual
    for run, figures in history.runs_beyond({place: limit for place, (limit, _) in limits.items()}):
        day = run.timestamp // DAY
        told = [_against(figure, value, limits[run.agent_id, figure, day][1]) for figure, value in figures]
        yield _of_call(run, run.trace_id, f"This run of {run.agent_id} stands out: {'; '.join(told)}.")


def _against(figure: str, value: float, usual: float) -> str:
    """A large usual value is known only to its bin."""
    usually = f"about {float(f'{usual:.2g}'):,.0f}" if usual > 64 else f"{usual:g}"
    return f"{value:,.0f} {_FIGURES[figure][0]}, where {usually} is usual"


def policy_name_drift(history: History, given: Given, since: int) -> Iterator[Trend]:
    seen = {call.tool_name: call for _, call in reversed(history.first_steps())}
    plain = {snake_case(name.rpartition("__")[2]): name for name in seen}
    for listed in given.tools.values():
        for name in (pattern for pattern in listed.patterns if "*" not in pattern and snake_case(pattern) not in plain):
            for spelling, twin in plain.items():
                if twin not in listed and _are_twins(snake_case(name), spelling):
                    message = f"The settings name the tool {name}, which is never called, while {twin} is."
                    yield _of_call(seen[twin], f"{name} {twin}", message)


def unrecognised_telemetry(history: History, given: Given, since: int) -> Iterator[Trend]:
    """Once for each source, at the first of its runs."""
    for call, unread in history.first_unread():
        source = " / ".join(filter(None, (unread.service_name, unread.scope))) or "An unnamed service"
        seen = f"the attributes {', '.join(unread.keys)}" if unread.keys else "no attributes"
        advice = f" has {seen}. To start from, in the settings: vocabularies: {{mine: [{unread.rule}]}}"
        message = (
            f"{source} sends spans that look like an agent's work and are not understood, so calls may be missing: "
            f"{unread.name}{advice if unread.rule else ', whose content has been erased.'}"
        )
        yield _of_call(call, f"{call.tenant_id} {unread.service_name} {unread.scope}", message)


def _are_twins(one: str, other: str) -> bool:
    """Verbs such as `get` and `set` are a letter apart and no twins."""
    allowed = 1 if len(one) < 12 else 2
    return one[:1] == other[:1] != "" and DamerauLevenshtein.distance(one, other, score_cutoff=allowed) <= allowed
