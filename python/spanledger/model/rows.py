"""Rows as the commands and the API give them: JSON objects, with times as ISO text.

The order of a row's keys is the order in which its columns are selected and printed.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, NotRequired, TypeVar, cast

# Before Python 3.12, pydantic can describe only this TypedDict, and not the standard library's.
from typing_extensions import TypedDict

from spanledger.text.times import to_iso

if TYPE_CHECKING:
    # It loads the redactor, which a command that only asks a server does without.
    from spanledger.model.event import Event

RowT = TypeVar("RowT")
TIMES = frozenset(
    {"timestamp", "received_at", "started_at", "last_run_at", "last_fired_at"}
    | {"detected_at", "opened_at", "due_at", "withdrawn_at"}
    | {"first_seen_at", "last_seen_at", "muted_at", "expires_at", "set_at"}
)


class Page(TypedDict, Generic[RowT]):
    items: list[RowT]
    next_cursor: str | None
    notes: NotRequired[list[str]]
    """What the search could not look at."""
    warnings: NotRequired[list[str]]
    """What may be wrong with the question. Any answer of the API may have these."""


class EventRow(TypedDict):
    """A row of `agent_audit_log`."""

    audit_event_id: str
    timestamp: str
    trace_id: str
    event_type: str
    status: str
    tool_name: str
    approval: str
    span_id: str
    parent_span_id: str
    origin: str
    ordinal: int
    name: str
    service_name: str
    scope: str
    agent_id: str
    agent_version: str
    session_id: str
    tenant_id: str
    tool_call_id: str
    approver: str
    approver_kind: str
    error_type: str
    duration_ms: float | None
    provider: str
    model: str
    response_id: str
    input_tokens: int | None
    output_tokens: int | None
    cache_read_tokens: int | None
    cache_write_tokens: int | None
    reasoning_tokens: int | None
    flags: str
    user_id: str
    fingerprint: str
    parameters: str
    result: str
    rationale: str
    error_message: str
    metadata: str
    resource: str
    schema_version: int
    received_at: str | None
    log_id: str
    log_index: int
    effect: str
    risk: str
    signals: str
    target: str
    masked_values: str
    cut_away: str
    authorisation: str


class Match(TypedDict):
    """The passage of an event's `field` in which a text was found."""

    field: str
    before: str
    match: str
    after: str


class FoundEventRow(EventRow):
    """Only a search for a text gives a `match`."""

    match: NotRequired[Match]


class RunRow(TypedDict):
    """A row of `runs`."""

    trace_id: str
    started_at: str
    duration_ms: float | None
    name: str
    agent_id: str
    session_id: str
    tenant_id: str
    user_id: str
    outcome: str
    events: int
    tool_calls: int
    failed_tool_calls: int
    approvals: int
    model_calls: int
    input_tokens: int | None
    output_tokens: int | None
    cost_usd: float | None
    unpriced_calls: int
    complete: bool
    gaps: list[str]
    received_at: str | None
    agent_version: str


class ListedRunRow(RunRow):
    """A run with the severities of its open findings, the worst first, and the start of its request."""

    open_findings: list[str]
    request: str


class UnmarkedFindingRow(TypedDict):
    """A finding as its rule made it."""

    finding_id: str
    rule: str
    severity: str
    state: str
    timestamp: str
    trace_id: str
    agent_id: str
    session_id: str
    tenant_id: str
    tool_name: str
    message: str
    evidence_ids: list[str]
    detected_at: str | None
    opened_at: str | None
    due_at: str | None
    withdrawn_at: str | None
    withdrawn_because: str


class FindingRow(UnmarkedFindingRow):
    """A row of `agent_audit_anomalies`: a finding with its latest mark, or the mute that covers it."""

    marked_by: str
    reason: str
    group_id: str
    target: str
    mute_id: str


class SessionRow(TypedDict):
    session_id: str
    tenant_id: str
    agents: list[str]
    runs: int
    failed_runs: int
    runs_with_findings: int
    tool_calls: int
    cost_usd: float | None
    started_at: str
    last_run_at: str | None


class GivenRisk(TypedDict):
    """The risk that an admin has given every call of a tool. `auto` leaves it to the classifier and the settings."""

    tool_name: str
    risk: str
    set_by: str
    reason: str
    set_at: str | None


class ToolRow(TypedDict):
    """The calls of one tool."""

    tool_name: str
    calls: int
    failures: int
    p95_ms: float | None
    effects: list[str]
    risk: str
    """The worst of its calls."""
    high_risk_calls: int
    unknown_risk_calls: int
    approval_rate: float | None
    """The share of the calls that ran which had a granted approval."""
    unapproved_high_risk_calls: int
    given_risk: NotRequired[GivenRisk]


class CostRow(TypedDict):
    """Of the first six keys it has only those that the rows are grouped by."""

    tenant_id: NotRequired[str]
    agent_id: NotRequired[str]
    agent_version: NotRequired[str]
    model: NotRequired[str]
    day: NotRequired[str]
    trace_id: NotRequired[str]
    model_calls: int
    input_tokens: int | None
    output_tokens: int | None
    cache_read_tokens: int | None
    cache_write_tokens: int | None
    reasoning_tokens: int | None
    cost_usd: float | None
    unpriced_calls: int


def columns_of(kind: type) -> tuple[str, ...]:
    return tuple(kind.__annotations__)


def make_row(kind: type[RowT], values: Iterable[Any], columns: Iterable[str] | None = None) -> RowT:
    """`values` are those of `columns`, by default all of the row's, with times in nanoseconds."""
    pairs = zip(columns or columns_of(kind), values, strict=True)
    return cast("RowT", {name: _as_time(name, value) if name in TIMES else value for name, value in pairs})


def row_of(kind: type[RowT], record: object) -> RowT:
    """From a record that has a field for each of the row's columns."""
    return make_row(kind, (getattr(record, name) for name in columns_of(kind)))


def narrowed(kind: type[RowT], row: Mapping[str, object]) -> RowT:
    """A row without the keys that a subclass of `kind` has added."""
    return cast("RowT", {name: row[name] for name in columns_of(kind)})


def event_row(event: "Event", approval: str = "", authorisation: str = "") -> EventRow:
    derived = {"approval": approval, "authorisation": authorisation}
    return make_row(EventRow, (derived[name] if name in derived else getattr(event, name) for name in EVENT_COLUMNS))


def was_raised(finding: FindingRow) -> bool:
    """Whether someone may have acted on it. One that only waited for the rest of its run was not."""
    return bool(finding["opened_at"] or finding["marked_by"] or finding["reason"])


def _as_time(name: str, nanoseconds: int) -> str | None:
    """A time of 0 has not come, and is null. A row's own time is always given, as rows are sorted by it."""
    return to_iso(nanoseconds) if nanoseconds or name in ("timestamp", "started_at") else None


EVENT_COLUMNS = columns_of(EventRow)
FINDING_COLUMNS = columns_of(FindingRow)
