"""What lists can be narrowed by. Empty means any."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Filter:
    agent: str = ""
    tenant: str = ""
    session: str = ""
    since: str = ""
    """`10m`, `7d`, a date or an ISO time."""
    until: str = ""
    limit: int = 100
    cursor: str = ""
    """From the page before."""


@dataclass(frozen=True, kw_only=True)
class EventFilter(Filter):
    event_type: str = ""
    tool_name: str = ""
    """`*` matches anything."""
    status: str = ""
    trace: str = ""
    text: str = ""
    fingerprint: str = ""
    has_approval: bool | None = None


@dataclass(frozen=True, kw_only=True)
class CostFilter(Filter):
    by: str = ""
    """`tenant`, `agent`, `model`, `day` or `run`. Empty gives one total."""


@dataclass(frozen=True, kw_only=True)
class FindingFilter(Filter):
    rule: str = ""
    severity: str = ""
    state: str = ""
    """Empty is all but withdrawn, and `all` is all."""
    trace: str = ""
