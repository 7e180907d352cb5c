"""spanledger's own vocabulary: spans, span events and log events named `agent.<event_type>`."""

from spanledger.conventions.draft import Convention, Draft, is_true
from spanledger.event import EVENT_TYPES, Flag
from spanledger_sdk import attributes as names


def read(draft: Draft) -> None:
    event = draft.event
    event_type = event.name.removeprefix(names.EVENT_PREFIX)
    if event_type != event.name and event_type in EVENT_TYPES:
        draft.classify(event_type)
        if isinstance(draft.body, dict) and all(key.startswith(("agent.", "gen_ai.")) for key in draft.body):
            draft.attributes, draft.body = draft.body | draft.attributes, None
            for field, keys in CONVENTION.fields.items():
                draft.fill(field, *keys)
    if event.event_type == "approval" and is_true(draft.take(names.APPROVAL_STANDING)):
        event.flag(Flag.STANDING)


CONVENTION = Convention(
    fields={
        "agent_id": (names.AGENT_ID,),
        "agent_version": (names.AGENT_VERSION,),
        "session_id": (names.SESSION_ID,),
        "tenant_id": (names.TENANT_ID,),
        "user_id": (names.USER_ID,),
        "tool_name": (names.TOOL_NAME,),
        "tool_call_id": (names.TOOL_CALL_ID,),
        "parameters": (names.PARAMETERS,),
        "result": (names.RESULT,),
        "rationale": (names.RATIONALE, names.APPROVAL_CONTEXT),
        "fingerprint": (names.FINGERPRINT,),
        "approver": (names.APPROVER,),
        "approver_kind": (names.APPROVER_KIND,),
        "status": (names.STATUS,),
        "duration_ms": (names.DURATION_MS,),
        "error_type": (names.ERROR_TYPE,),
        "error_message": (names.ERROR_MESSAGE,),
    },
    read=read,
    names=(names.EVENT_PREFIX,),
)
