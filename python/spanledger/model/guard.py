"""What the guard is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from typing_extensions import TypedDict

from spanledger.model.fields import Doc, Option
from spanledger.model.requests import AdminRequest
from spanledger.model.results import Provenance

Decision = Literal["allow", "ask", "deny"]
ApprovalState = Literal["pending", "granted", "denied", "expired"]


@dataclass(frozen=True, kw_only=True)
class Question:
    """May this call run?"""

    tool: str
    arguments: Annotated[Any, Doc("As the tool will get them. They are judged as they are, and stored masked.")]
    call_id: Annotated[str, Doc("A grant is for this id and these arguments alone.")]
    session: str = ""
    trace_id: str = ""
    agent: str = ""
    tenant: str = ""
    user: str = ""
    wait: Annotated[float, Doc("Seconds to wait for a person's answer, before the answer is `ask`.")] = 0
    within: Annotated[float, Doc("Seconds after which the agent gives up, so that the request expires then.")] = 0
    withdraw: Annotated[bool, Doc("The agent no longer waits, so the request leaves the inbox.")] = False
    request: Annotated[str, Doc("The user's words, which a run's own span tells only when it ends.")] = ""
    why: Annotated[str, Doc("The agent's reason, for the approver.")] = ""
    client: Annotated[str, Doc("claude-code, codex or gemini-cli, if it is that client's hook that asks.")] = ""
    folder: Annotated[str, Doc("Where a shell command would run. It can raise the risk, and never lower it.")] = ""
    annotations: Annotated[dict[str, bool], Doc("MCP's hints on the tool.")] = field(default_factory=dict)
    masked_arguments: Annotated[str | None, Doc("What to store, if the agent masks more than the server.")] = None
    fingerprint: Annotated[str, Doc("The one that the call's span will have.")] = ""
    sent_at: Annotated[float, Doc("The agent's clock, in seconds since 1970.")] = 0
    has_unsent_spans: Annotated[bool, Doc("If the run so far matters, the answer is `needs_run`.")] = False
    spans: Annotated[str, Doc("Spans that may not be stored yet, as OTLP protobuf in base64. For judging only.")] = ""


class Answer(TypedDict):
    """`approval_id` is empty where nothing was sealed. `seen_by` names the person who granted this very call.

    With `needs_run`, nothing is decided: ask again with the run's spans. `has_spans` says that all of those are stored.
    """

    decision: Decision
    reason: str
    approval_id: str
    seen_by: str
    needs_run: bool
    has_spans: bool


@dataclass(frozen=True, kw_only=True)
class AnswerRequest(AdminRequest):
    standing: Annotated[bool, Option("Also grant the session's later calls of this tool with this effect.")] = False


@dataclass(frozen=True, kw_only=True)
class StopRequest(AdminRequest):
    """It is about the calls that have all of the ids that are given."""

    session: Annotated[str, Option("This session's calls.", "ID")] = ""
    agent: Annotated[str, Option("This agent's calls.", "ID")] = ""
    tenant: Annotated[str, Option("This tenant's calls.", "ID")] = ""
    trace: Annotated[
        str, Option("This run's calls. A coding agent's hook names no run, so stop its session.", "ID")
    ] = ""
    release: Annotated[bool, Option("Lift the stop.")] = False


@dataclass(frozen=True, kw_only=True)
class ApprovalFilter:
    state: Annotated[
        str, Option("pending, granted, denied, expired, answered (any of those three) or all.", "STATE")
    ] = "pending"
    session: Annotated[str, Option("Only this session.", "ID")] = ""
    agent: Annotated[str, Option("Only this agent.", "ID")] = ""
    tenant: Annotated[str, Option("Only this tenant.", "ID")] = ""
    limit: Annotated[int, Doc("The most rows.")] = 1000


class ApprovalRow(TypedDict):
    """A call that was held for a person, or denied. `reason` is why; `request` is the user's, and `why` the agent's.

    `is_explained`: its run was read for those two and for `provenance`, as it is for the first few that wait.
    """

    approval_id: str
    state: ApprovalState
    asked_at: str
    expires_at: str
    trace_id: str
    agent_id: str
    session_id: str
    tenant_id: str
    user_id: str
    tool_name: str
    tool_call_id: str
    effect: str
    risk: str
    target: str
    parameters: str
    reason: str
    request: str
    why: str
    provenance: list[Provenance]
    is_explained: bool
    approver: str
    answered_at: str | None
    answer_reason: str
    standing: bool


class StopRow(TypedDict):
    session: str
    agent: str
    tenant: str
    trace: str
    by: str
    reason: str
    stopped_at: str


class Stops(TypedDict):
    """Those in force. With `is_observing`, the guard enforces none. `notes` say why a new one may stop nothing."""

    stops: list[StopRow]
    is_observing: bool
    notes: list[str]


class Approvals(Stops):
    """Those that wait come first, the oldest first; then the others, the latest first. `count` is of all that match."""

    items: list[ApprovalRow]
    count: int
