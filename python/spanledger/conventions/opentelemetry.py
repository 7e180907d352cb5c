"""OpenTelemetry's general conventions: sessions, users, errors and exceptions."""

from spanledger.conventions.draft import Convention, Draft


def read(draft: Draft) -> None:
    if draft.event.origin != "span" and draft.attributes.keys() & {"exception.type", "exception.message"}:
        draft.classify("error")
        draft.fill("error_type", "exception.type")
        draft.fill("error_message", "exception.message")


CONVENTION = Convention(
    fields={
        "session_id": ("session.id",),
        "tenant_id": ("tenant.id", "tenant_id"),
        "user_id": ("user.id", "enduser.id"),
        "error_type": ("error.type",),
        "error_message": ("error.message",),
    },
    read=read,
    keys=("exception.",),
)
