"""What a feed hands to its destination, and what it is told back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from spanledger.text.jsonio import Json


class Document(NamedTuple):
    kind: str
    id: str
    day: int
    """Since 1970. It chooses the index."""
    fields: Json | None
    """None removes it."""
    text: bytes = b""
    """Its fields as JSON."""
    is_update: bool = False


class Failure(NamedTuple):
    status: int
    reason: str

    @property
    def is_passing(self) -> bool:
        return self.status == 429 or self.status >= 500


@dataclass
class Answer:
    failures: dict[str, Failure] = field(default_factory=dict)
    """By id, the documents to send again."""
    dropped: int = 0
    """How many it will not take, without saying which."""
    dropped_because: str = ""


class Destination(Protocol):
    """Each method may raise `HttpError`."""

    format: str
    place: str
    """What tells it from another of its format. It holds no secret."""
    expires: bool
    """Whether it holds only the latest days."""

    def prepare(self) -> str:
        """Returns a text that changes if the destination no longer has what it was sent."""

    def expire(self, first_day: int) -> None: ...

    def counts(self) -> dict[tuple[str, int], int] | None:
        """Of its documents, by kind and day; None if it cannot be asked."""

    def send(self, documents: Sequence[Document]) -> Answer: ...
