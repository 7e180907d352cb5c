"""spanledger's own vocabulary: spans, span events and log events named `agent.<event_type>`."""

from spanledger.conventions.draft import Convention, Draft, is_true
from spanledger.model.event import EVENT_TYPES, Flag
from spanledger.text.jsonio import parsed
from spanledger_sdk import attributes as names


def read(draft: Draft) -> None:
    event = draft.event
    if draft.attributes.get(names.EVENT_TYPE) in EVENT_TYPES:
        draft.classify(draft.take(names.EVENT_TYPE))
    event_type = event.name.removeprefix(names.EVENT_PREFIX)
    if event_type != event.name and event_type in EVENT_TYPES:
        draft.classify(event_type)
        if isinstance(body := parsed(draft.body), dict) and all(key.startswith(("agent.", "gen_ai.")) for key in body):
            draft.attributes, draft.body = body | draft.attributes, None
            for field, keys in CONVENTION.fields.items():
                draft.fill(field, *keys)
    if event.event_type == "approval" and is_true(draft.take(names.APPROVAL_STANDING)):
        event.flag(Flag.STANDING)


CONVENTION = Convention(
    fields={field: (key,) for field, key in names.FIELD_KEYS.items()}
    | {"rationale": (names.RATIONALE, names.APPROVAL_CONTEXT)},
    read=read,
    keys=(names.EVENT_TYPE,),
    names=(names.EVENT_PREFIX,),
)
