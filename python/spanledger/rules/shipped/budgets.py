"""Spending past a budget, for the rule `budget_exceeded` and for the guard."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from spanledger.store.trend_queries import Call, History, TenantDay
from spanledger.text.times import to_iso


class Overrun(NamedTuple):
    kind: str
    """`tenant`, `agent`, `session` or `run`."""
    id: str
    key: str
    """What makes it the same finding when it is looked at again."""
    call: Call
    message: str


def overruns(history: History, options: Mapping[str, Any], since: int, days_since: int) -> Iterator[Overrun]:
    """Runs and sessions with a model call from `since` on, and days from `days_since` on."""
    if options["tenant_day_usd"] or options["day_usd_by_tenant"]:
        for day in history.tenant_days(days_since):
            budget = options["day_usd_by_tenant"].get(day.tenant_id, options["tenant_day_usd"])
            if 0 < budget < day.cost_usd:
                message = of_day(day, f"over its budget of ${budget:,.2f}")
                yield Overrun("tenant", day.tenant_id, f"{day.tenant_id} {day.start}", day.dearest, message)
    if budget := options["agent_day_usd"]:
        for call, start, usd in history.agent_days_over(days_since, budget):
            message = (
                f"Agent {call.agent_id} cost ${usd:,.2f} on {to_iso(start)[:10]}, over its budget of ${budget:,.2f}."
            )
            yield Overrun("agent", call.agent_id, repr((call.tenant_id, call.agent_id, start)), call, message)
    if budget := options["session_usd"]:
        for call, session, usd in history.sessions_over(since, budget):
            message = f"The session cost ${usd:,.2f}, over the budget of ${budget:,.2f}."
            yield Overrun("session", session, repr((call.tenant_id, session)), call, message)
    if options["run_usd"] or options["run_tokens"]:
        for run, usd, tokens in history.runs_over(since, options["run_usd"], options["run_tokens"]):
            spent = f"cost ${usd:,.2f}, over the budget of ${options['run_usd']:,.2f}"
            if not 0 < options["run_usd"] < usd:
                spent = f"used {tokens:,} tokens, over the budget of {options['run_tokens']:,}"
            yield Overrun("run", run.trace_id, run.trace_id, run, f"The run {spent}.")


def of_day(day: TenantDay, verdict: str) -> str:
    who = f"Tenant {day.tenant_id}" if day.tenant_id else "Work with no tenant"
    return f"{who} cost ${day.cost_usd:,.2f} on {to_iso(day.start)[:10]}, {verdict}."
