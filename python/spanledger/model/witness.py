"""The events that the guard seals. They have the origin `GUARD`, and their request's id as `span_id`."""

from enum import StrEnum
from typing import NamedTuple

from spanledger.model import masked_values
from spanledger.model.event import Event
from spanledger.text.jsonio import Json, as_object
from spanledger.text.times import parse_iso, to_iso

THE_GUARD = "the guard"
"""The approver of what no person answered."""
_PREFIX = "guard."


class Act(StrEnum):
    """Their names, which are part of the stored format."""

    ASK = "guard ask"
    GRANT = "guard grant"
    REFUSAL = "guard refusal"
    EXPIRY = "guard expiry"
    """These three answer an ask. The rest have none before them."""
    DENIAL = "guard denial"
    ALLOWANCE = "guard allowance"
    BY_STANDING = "guard standing grant"
    OBSERVATION = "guard observation"


class Notes(NamedTuple):
    """What such an event has in `metadata`. Erasure takes it, and so voids a request."""

    asked_as: str = ""
    """This and the next two are keyed digests: of the whole question, of its call's id, and of its arguments."""
    id_digest: str = ""
    arguments_digest: str = ""
    asker: str = ""
    """The name of the token that asked."""
    effect: str = ""
    risk: str = ""
    expires_at: int = 0
    standing_until: int = 0
    clock_behind_ms: float | None = None
    """How far the agent's clock was behind the server's, if it told its time."""
    request: str = ""
    why: str = ""

    @classmethod
    def of(cls, event: Event, tagged: bool = False) -> "Notes":
        """An event of the guard's is the server's own, so its metadata has this form."""
        held = as_object(masked_values.tagged(event, "metadata") if tagged else event.metadata)
        told: Json = {name: held[_PREFIX + name] for name in cls._fields if _PREFIX + name in held}
        told |= {name: parse_iso(told[name]) for name in _TIMES if name in told}
        return cls(**told)

    @property
    def digests(self) -> tuple[str, str, str]:
        return self.asked_as, self.id_digest, self.arguments_digest

    def as_json(self) -> Json:
        """Times are text, as a scan could take a long number for a card's."""
        told = {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}
        return {_PREFIX + name: to_iso(value) if name in _TIMES else value for name, value in told.items()}


_TIMES = ("expires_at", "standing_until")
LOOKS_INJECTED, NOBODY_ANSWERED = "It looks injected", "Nobody answered"
"""Parts of a sealed reason by which it is recognised later, so they are part of the stored format."""
