"""What `doctor` finds."""

from typing_extensions import TypedDict

HEADINGS = {
    "refused": ("Refused", "request"),
    "unrecognised": ("Not understood", "run"),
    "no_content": ("No content", "call"),
    "not_forwarded": ("Not forwarded", "row"),
    "retention": ("Retention", "round"),
}
"""By the kind of a problem: its heading, and what it counts."""


class Sender(TypedDict):
    """A service, with the instrumentation that it reports through."""

    service_name: str
    scopes: list[str]
    events: int
    model_calls: int
    tool_calls: int
    last_seen: str


class Problem(TypedDict):
    """Its `kind` is `refused`, `unrecognised`, `no_content`, `not_forwarded` or `retention`."""

    kind: str
    cause: str
    source: str
    count: int
    last_seen: str
    detail: str
    remedy: str


class Diagnosis(TypedDict):
    """All is by time of receipt. Only a running server knows what it refused, and it tells no tenant's token."""

    since: str
    senders: list[Sender]
    problems: list[Problem]
    knows_refusals: bool
