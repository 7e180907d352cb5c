"""The attribute names of spanledger's own vocabulary, and the GenAI names that it is used with."""

from typing import Final

SCOPE: Final = "spanledger_sdk"
"""The instrumentation scope of the SDK's own spans."""
EVENT_PREFIX: Final = "agent."
"""Span events and log events are named `agent.<event_type>`."""

AGENT_ID: Final = "agent.id"
AGENT_VERSION: Final = "agent.version"
SESSION_ID: Final = "agent.session_id"
TENANT_ID: Final = "agent.tenant_id"
USER_ID: Final = "agent.user_id"
RUN_KEYS: Final = (AGENT_ID, AGENT_VERSION, SESSION_ID, TENANT_ID, USER_ID)
"""What every span of a run inherits."""
IDENTIFIER_KEYS: Final = (SESSION_ID, TENANT_ID, USER_ID, "gen_ai.conversation.id", "session.id", "user.id")
"""Where one of these is masked it gets a digest, or else two sessions or people would become one."""
ANOMALY_SCORE: Final = "agent.anomaly_score"

BUDGET_STOP: Final = "agent.budget_stop"

REPLAYED: Final = "agent.replayed"
"""On a tool call that a replay stood in for: whether there was a recording of it."""
EVENT_TYPE: Final = "agent.event_type"
"""For a span whose name does not tell."""
TOOL_NAME: Final = "agent.tool_name"
TOOL_CALL_ID: Final = "gen_ai.tool.call.id"
PARAMETERS: Final = "agent.parameters"
RESULT: Final = "agent.result"
RATIONALE: Final = "agent.rationale"
PROMPT_SUMMARY: Final = "agent.prompt_summary"
FINGERPRINT: Final = "agent.fingerprint"
STATUS: Final = "agent.status"
DURATION_MS: Final = "agent.duration_ms"
ERROR_TYPE: Final = "agent.error_type"
ERROR_MESSAGE: Final = "agent.error_message"

APPROVER: Final = "agent.approver"
APPROVER_KIND: Final = "agent.approver_kind"
APPROVAL_CONTEXT: Final = "agent.approval_context"
APPROVAL_STANDING: Final = "agent.approval_standing"

FIELD_KEYS: Final = {
    "agent_id": AGENT_ID,
    "agent_version": AGENT_VERSION,
    "session_id": SESSION_ID,
    "tenant_id": TENANT_ID,
    "user_id": USER_ID,
    "tool_name": TOOL_NAME,
    "tool_call_id": TOOL_CALL_ID,
    "parameters": PARAMETERS,
    "result": RESULT,
    "rationale": RATIONALE,
    "fingerprint": FINGERPRINT,
    "approver": APPROVER,
    "approver_kind": APPROVER_KIND,
    "status": STATUS,
    "duration_ms": DURATION_MS,
    "error_type": ERROR_TYPE,
    "error_message": ERROR_MESSAGE,
}
"""An audit event's column, and the attribute that gives it."""

APPROVER_KEYS: Final = (APPROVER, "audit.approver")
"""Who approved is the point of the record, so an e-mail address under these keys is kept."""

MADE_UP_CALL_ID: Final = "guard-"
"""How the id starts under which the guard is asked about a call that has none."""
