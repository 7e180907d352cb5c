"""The versions of an agent, and how two of them differ."""

from typing_extensions import TypedDict


class VersionRow(TypedDict):
    """The runs of one version of an agent. The cost of a run is the mean of those in which every call has a price."""

    agent_id: str
    agent_version: str
    runs: int
    first_seen_at: str | None
    last_seen_at: str | None
    failed_runs: int
    failure_rate: float | None
    """Of the runs whose outcome is known."""
    runs_with_findings: int
    """In any state but withdrawn or pending."""
    tool_calls: int
    failed_tool_calls: int
    p50_ms: float | None
    p95_ms: float | None
    cost_per_run_usd: float | None
    unpriced_runs: int


class Use(TypedDict):
    """In how many runs of a version a tool was called, a rule fired or a model answered, and how often."""

    runs: int
    count: int
    failures: int
    with_status: int
    """The calls of which it is known whether they failed. This, `failures` and `p50_ms` are only of a tool."""
    p50_ms: float | None


class Compared(TypedDict):
    name: str
    old: Use
    new: Use


class Change(TypedDict):
    about: str
    """`tools`, `failures`, `findings`, `latency`, `cost` or `models`."""
    direction: str
    """`worse`, `better` or `other`."""
    message: str


class VersionComparison(TypedDict):
    """`changes` has what only the new one did, and the differences that chance is unlikely to explain."""

    old: VersionRow
    new: VersionRow
    changes: list[Change]
    tools: list[Compared]
    rules: list[Compared]
    models: list[Compared]
    notes: list[str]
