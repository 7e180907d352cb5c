"""What a rule is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanledger.model.results import Quote
    from spanledger.model.tool_names import ToolSet
    from spanledger.runs.model import Step


@dataclass(frozen=True)
class Given:
    options: Mapping[str, Any]
    """The rule's `options` from the settings."""
    tools: Mapping[str, "ToolSet"]
    """The named lists of tools, each of which answers `name in …`."""
    entries_of: Callable[[str], Iterable[str]] = lambda value: ()
    """Gives the digests that an address or a number would have in `masked_values`."""


@dataclass(slots=True)
class Hit:
    message: str
    """One sentence that says what happened."""
    evidence: Sequence["Step | None"]
    """The step that it is about, then any others that show it."""
    key: str = ""
    """What makes it the same finding when the run is looked at again. By default, the first step."""
    absence: bool = False
    """It rests on something that has not come, so it is pending until the run's root has, or the grace has passed."""
    severity: str = ""
    """In place of the rule's."""
    patient: bool = False
    """It is true of every run that is still going on, so it shows only after a grace in which nothing came."""
    passage: str = ""
    quote: "Quote | None" = None
    """The text that it rests on, and that as it is shown. Neither is stored; they are worked out again when needed."""


@dataclass(slots=True)
class Trend:
    """A hit of a rule that looks across runs."""

    key: str
    message: str
    timestamp: int
    trace_id: str
    agent_id: str
    tenant_id: str
    evidence_id: str
    tool_name: str = ""
