"""The derived records. Their fields are the columns of their tables."""

from dataclasses import dataclass
from typing import NamedTuple

from spanledger.model.event import Event

SEVERITIES = ("critical", "high", "medium", "low")
STATES = ("pending", "open", "withdrawn", "acknowledged", "expected", "muted")
WATCHING, GONE = "watching", "gone"
"""What `pending` and `withdrawn` are for a finding that is not shown until it opens."""


class Usage(NamedTuple):
    """The model calls of one run that share a day, an agent, a tenant and a model."""

    first_call_ns: int
    first_event_id: str
    agent_id: str
    tenant_id: str
    model: str
    model_calls: int
    input_tokens: int | None
    output_tokens: int | None
    cache_read_tokens: int | None
    cache_write_tokens: int | None
    reasoning_tokens: int | None
    cost_usd: float | None
    unpriced_calls: int


class CallSummary(NamedTuple):
    time_ns: int
    event_id: str
    agent_id: str
    tool_name: str
    before: str
    """The tool that the same agent called before this one."""
    status: str
    duration_ms: float | None
    approved: bool


class Unread(NamedTuple):
    """A step that looks like an agent's work and was not understood."""

    time_ns: int
    event_id: str
    service_name: str
    scope: str
    name: str
    keys: list[str]
    rule: str
    """A rule of a vocabulary that would read it."""


@dataclass(slots=True)
class RunSummary:
    trace_id: str
    started_at: int
    duration_ms: float | None
    name: str
    agent_id: str
    session_id: str
    tenant_id: str
    user_id: str
    agent_version: str
    outcome: str
    events: int
    tool_calls: int
    failed_tool_calls: int
    approvals: int
    model_calls: int
    input_tokens: int | None
    output_tokens: int | None
    cost_usd: float | None
    """Of the calls that have a price."""
    unpriced_calls: int
    complete: bool
    gaps: list[str]
    received_at: int
    usage: list[Usage]
    calls: list[CallSummary]
    call_effects: list[str]
    call_risks: list[str]
    graded_by: int
    sources: list[str]
    """The other traces that some of its events are stored under."""
    unlisted: bool
    unread: list[Unread]


@dataclass(slots=True)
class Amendment:
    action: str
    """`hide`, `replace` or `annotate`."""
    event: Event
    approval: str = ""
    authorisation: str = ""


@dataclass(slots=True)
class Finding:
    finding_id: str
    rule: str
    severity: str
    state: str
    timestamp: int
    trace_id: str
    agent_id: str
    session_id: str
    tenant_id: str
    tool_name: str
    message: str
    evidence_ids: list[str]
    detected_at: int = 0
    opened_at: int = 0
    due_at: int = 0
    """When a pending finding opens, if its run is still not whole by then."""
    withdrawn_at: int = 0
    withdrawn_because: str = ""
    """Both stay if it opens again. The cause quotes no content, so erasure leaves it."""
    target: str = ""
    """What sets its group apart from others of the same tool; see `rules.grouping`. It is erased with the content."""
    target_key: str = ""
    """A hash of that. It outlives erasure only where a mute names it."""


class RunPlace(NamedTuple):
    """Where a run stands in its session."""

    trace_id: str
    session: tuple[str, str]
    """Its tenant, and its session's id."""
    started_at: int
    ended_at: int
    events: int
    version: int = 0
    """Of its stored summary, if that is where this is from."""

    @classmethod
    def of(cls, run: RunSummary) -> "RunPlace":
        end = run.started_at + round((run.duration_ms or 0) * 1e6)
        return cls(run.trace_id, (run.tenant_id, run.session_id), run.started_at, end, run.events)


ASKS, ACTS, SUSPECT = "asks", "acts", "suspect"
"""The sides of the links of `rules.across_sessions`. The keys of the first two are hashes of content."""


class Link(NamedTuple):
    side: str
    key: int
    trace_id: str
