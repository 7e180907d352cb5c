"""The audit event: the one record that every part of the program passes on."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from enum import StrEnum

from spanledger.model.verdict import Verdict

SCHEMA_VERSION = 2

EVENT_TYPES = (
    "decision",
    "approval",
    "tool_call",
    "tool_result",
    "error",
    "model_call",
    "agent_start",
    "agent_finish",
    "policy_check",
    "policy_violation",
    "guardrail_check",
    "memory_op",
    "context_observation",
    "prompt_assembly",
    "artifact_written",
    "eval_check",
    "warning",
    "log",
    "span",
)
ADMIN = "admin"
"""The type and the origin of what an operator did. No sender can give an event this origin."""
GUARD = "guard"
"""The origin of what the guard asked and answered; see `model.witness`. No sender can give this one either."""
STATUSES = ("success", "failure", "timeout", "pending_approval", "rejected", "unknown")
FAILED = ("failure", "timeout")
DID_NOT_RUN = ("rejected", "pending_approval")


class Flag(StrEnum):
    """What a reader should know about how an event came to be as it is."""

    REPAIRED = "repaired"
    """A NUL, broken Unicode, an impossible time or a number that is none was mended."""
    CUT = "cut"
    WITHHELD = "withheld"
    """Content was left out: by the content mode, or as it could not be scanned."""
    DROPPED = "dropped"
    """The sender says that it dropped attributes, events or links of this span."""
    CONFLICT = "conflict"
    """Another stored event has the same ids and different content."""
    UNREAD = "unread"
    """The conventions failed on it. Its attributes are all in `metadata`."""
    DESCRIBED = "described"
    """`parameters` holds a hash or a schema of the arguments, not the arguments."""
    STANDING = "standing"
    """An approval that covers every later call of its tool in the session."""
    FRAGMENT = "fragment"
    """A log record that is one part of a model call, or holds the content of its span."""
    HISTORY = "history"
    """An earlier answer of the model, replayed in a later call's input."""
    UNTIMED = "untimed"
    """Its file gave it no time, and the one that it has only keeps its order."""
    ERASED = "erased"
    """Its content has been erased. This one is not stored, but read from the row's state."""
    INFERRED = "inferred"
    """A tool call known only from the messages."""
    UNRECOGNISED = "unrecognised"
    """A span or log record that looks like an agent's work, and that no convention knows."""
    IMPORTED_ADMIN = "imported_admin"
    """A file says that another store's operator did this. It has no effect here."""
    APPROVED_LATE = "approved_late"
    """A call whose approval had come late to the store that exported it."""
    WITNESSED = "witnessed"
    """An answer that the server itself saw given. No sender can set it."""
    PLUMBING = "plumbing"
    """The user's vocabulary says that it is none of an agent's work."""
    CODING_AGENT = "coding_agent"
    """From Claude Code, Codex or Gemini CLI. Only their events have the flags that follow."""
    LOOSE = "loose"
    """It does not say which prompt it is of, so it is read as of the latest prompt of its session.

    Any event of the guard's that was given no trace has this one too.
    """
    SPAWNED = "spawned"
    """The start of a sub-agent with a session of its own. `parent_span_id` is made of the parent session's id."""
    ASIDE = "aside"
    """The start of a session in which the client may only be asking a model for itself, as for a title."""
    INTERACTIVE = "interactive"
    """It shows that a person was at the client."""
    HEADLESS = "headless"
    """It shows that the client was asking nobody."""
    MAYBE_PERSON = "maybe_person"
    """An answer that is a person's if its run is `interactive`."""
    MAYBE_SETTING = "maybe_setting"
    """An answer that is a setting's if its run is `headless`."""


FOR_ASSEMBLY = frozenset(list(Flag)[list(Flag).index(Flag.PLUMBING) :])
"""The flags that tell a reader nothing that the run does not show."""


@dataclass(slots=True)
class Event:
    """One fact. Empty text and None both mean unknown. Times are nanoseconds since 1970, in UTC."""

    timestamp: int = 0
    trace_id: str = ""
    span_id: str = ""
    parent_span_id: str = ""
    origin: str = "span"
    """What carried it: `span`, `event` (a span event), `log`, `message` (a model's input or output) or `record`.

    Or `ADMIN` or `GUARD`, for what the server itself wrote.
    """
    ordinal: int = 0
    """Its place among the events of one span that have the same origin."""
    name: str = ""
    service_name: str = ""
    scope: str = ""
    """The instrumentation that reported it."""
    agent_id: str = ""
    agent_version: str = ""
    session_id: str = ""
    tenant_id: str = ""
    event_type: str = ""
    status: str = ""
    tool_name: str = ""
    tool_call_id: str = ""
    approver: str = ""
    approver_kind: str = ""
    """`person` or `setting`, where the sender tells."""
    error_type: str = ""
    duration_ms: float | None = None
    provider: str = ""
    model: str = ""
    response_id: str = ""
    input_tokens: int | None = None
    """Includes the tokens read from and written to the cache."""
    output_tokens: int | None = None
    """Includes the reasoning tokens."""
    cache_read_tokens: int | None = None
    cache_write_tokens: int | None = None
    reasoning_tokens: int | None = None
    flags: str = ""
    """`Flag` values in alphabetical order, with commas between."""

    user_id: str = ""
    fingerprint: str = ""
    parameters: str = ""
    result: str = ""
    rationale: str = ""
    error_message: str = ""
    metadata: str = ""
    """A JSON object of the attributes that no other field took."""
    resource: str = ""

    audit_event_id: str = ""
    effect: str = ""
    """This and the next three are the classifier's `Verdict`. Like all that follow the id, no sender tells them."""
    risk: str = ""
    signals: str = ""
    target: str = ""
    masked_values: str = ""
    """The digests of what is masked in the other fields; see `model.masked_values`."""
    cut_away: str = ""
    """What is kept of the parts of `parameters` and `result` that were cut; see `provenance.cut_away`."""
    schema_version: int = SCHEMA_VERSION
    received_at: int = 0
    log_id: str = ""
    log_index: int = 0

    def flag(self, flag: Flag) -> None:
        self.flags = ",".join(sorted({*self.flags.split(","), flag.value} - {""}))

    def has(self, flag: Flag) -> bool:
        return flag in self.flags

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.effect, self.risk, self.signals, self.target)

    @property
    def end(self) -> int:
        """A span's time is its start. Anything else is reported when it is over."""
        if self.duration_ms and self.origin in ("span", "record") and self.event_type != "agent_finish":
            return self.timestamp + round(self.duration_ms * 1e6)
        return self.timestamp


FIELDS = tuple(field.name for field in fields(Event))
TOKEN_FIELDS = ("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens", "reasoning_tokens")
CONTEXT_FIELDS = ("agent_id", "session_id", "tenant_id", "user_id")
"""What an event takes from its run when it does not say so itself."""

IN_ORDER = ("timestamp", "ordinal", "span_id", "name", "tool_call_id", "audit_event_id")
"""What events are sorted by. An id may depend on the store's key, so it decides as little as it can."""


def in_traces(events: Iterable[Event]) -> dict[str, list[Event]]:
    traces: dict[str, list[Event]] = {}
    for event in events:
        traces.setdefault(event.trace_id, []).append(event)
    return traces
