"""What lists can be narrowed by. Empty means any."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

ERRORS = r"(?i)^\W*(error|exception|traceback)\b"
"""How a result reads if its call failed, for calls whose status is unknown."""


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
    oldest_first: bool = False

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """From those of a command's options, or a page's, that are filters."""
        return cls(**{field.name: given[field.name] for field in fields(cls) if given.get(field.name) is not None})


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
class RunFilter(Filter):
    outcome: str = ""
    tool_name: str = ""
    fingerprint: str = ""
    has_findings: bool | None = None
    """Open ones."""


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


@dataclass(frozen=True, kw_only=True)
class DatasetFilter(Filter):
    per_class: int | None = None
    """At most so many cases of each kind and difficulty."""
    max_calls: int = 10
    max_seconds: float = 60
    allow_repeats: bool = False
    allow_unfinished: bool = False
    """These four are the good behaviour of a golden run."""
    rare: float = 0.01
    """Rare is in at most this share of an agent's runs."""
    errors: str = ERRORS
