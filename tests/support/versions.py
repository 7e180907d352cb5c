"""Runs of two versions of an agent."""

from tests.support.otlp import chat, root, tool


def runs_of(version, first, count, *, ms=1000, tokens=1000, failing=0, tools=("lookup",), model="gpt-4o"):
    """In the first `failing` of them, the first tool fails and so does the run. Times and tokens vary a little."""
    for number in range(count):
        trace, at, error = first + number, 60_000 * (first + number), "no" if number < failing else None
        about = {"gen_ai.agent.version": version, "agent.tenant_id": "acme", "agent.user_id": f"user-{number % 2}"}
        yield root(about, trace=trace, at=at, ms=ms + 20 * (number % 7), error=error)
        yield chat((tokens + 10 * (number % 5), 10), model=model, trace=trace, at=at + 1)
        for place, name in enumerate(tools):
            yield tool(name, {"id": number}, trace=trace, at=at + 10 + place, error=None if place else error)
