"""A run, and the steps that it is made of."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from spanledger.model import masked_values
from spanledger.model.authorisation import Authorisation
from spanledger.model.event import DID_NOT_RUN, FAILED, IN_ORDER, TOKEN_FIELDS, Event, Flag
from spanledger.model.verdict import Verdict, action_phrase
from spanledger.text.jsonio import as_object, dumps, parsed

GAPS = {
    "no_root": "its root span or finish has not arrived",
    "orphans": "some spans' parents are missing",
    "restarted": "it has more than one start or finish, as if its id was used twice",
    "cycle": "a span is its own ancestor",
    "dropped": "the sender dropped attributes or events",
    "conflict": "an event came twice with different content, and both are kept",
    "unrecognised": "some spans look like an agent's work and were not understood, so calls may be missing",
}
_APPROVAL = {"success": "granted", "rejected": "rejected", "pending_approval": "pending"}
_BLANK = {"parameters": "", "result": "", "rationale": "", "error_message": "", "error_type": "", "tool_name": ""}
_BY_FIELD = ("masked_values", "cut_away")
"""The columns that say more about the texts in other columns, as JSON objects with a key for each."""


class Context(NamedTuple):
    agent_id: str = ""
    session_id: str = ""
    tenant_id: str = ""
    user_id: str = ""
    agent_version: str = ""

    def over(self, outer: "Context") -> "Context":
        return Context._make(own or theirs for own, theirs in zip(self, outer, strict=True))


_context = lru_cache(4096)(Context)


class Ruling(NamedTuple):
    """What `runs.rulings` found of one call."""

    ran: bool = True
    refusal: "Step | None" = None
    """The no that it ran in spite of."""
    is_granted: bool = False
    approved: "Step | None" = None
    """The approval, or the decision before it, that has the approved parameters."""
    changed: tuple[str, ...] = ()
    blanket: str = ""
    """What let it through, if that was no person who had it before them."""
    late_by: int = 0
    was_late: bool = False
    """In the store that it was exported from."""
    is_erased: bool = False

    @property
    def is_late(self) -> bool:
        return bool(self.late_by or self.was_late)

    @property
    def outcomes(self) -> list[Authorisation]:
        """All that are true of it, the worst first."""
        if not self.ran:
            return [Authorisation.NOT_RUN]
        holds = {
            Authorisation.REFUSED: self.refusal is not None,
            Authorisation.NONE: self.refusal is None and not self.is_granted,
            Authorisation.CHANGED: bool(self.changed),
            Authorisation.LATE: self.is_late,
            Authorisation.BY_SETTING: bool(self.blanket),
            Authorisation.UNCHECKED: self.is_erased,
        }
        return [outcome for outcome, is_so in holds.items() if is_so] or [Authorisation.APPROVED]

    @property
    def is_as_approved(self) -> bool:
        return self.is_granted and self.refusal is None and not self.changed


UNAPPROVED, NOT_RUN = Ruling(), Ruling(ran=False)


@dataclass(slots=True, eq=False)
class Step:
    """A fact, as it reads within its run."""

    fact: Event
    event: Event
    """The fact itself, or a copy that other facts have completed."""
    context: Context
    parent: "Step | None" = None
    depth: int = 0
    inside: "Step | None" = None
    """The nearest agent, model call or tool call above it."""
    hidden: bool = False
    """Another step says all that it does."""
    repeat_of: "Step | None" = None
    version_of: "Step | None" = None
    """The first step that has the same ids as this one, though other content."""
    doubtful: bool = False
    """A tool's result in a model's input that another call's input may hold as well."""
    decision: "Step | None" = None
    approval: "Step | None" = None
    """On a tool call, the last word on it before it ran, which may be a refusal."""
    call: "Step | None" = None
    """On a decision, an approval or a result: the tool call that it belongs to."""
    ruling: Ruling = NOT_RUN
    destructive: bool = False
    """A call that deletes something that matters."""
    sealed_in: str = ""
    """The trace that it is stored under, if that is not its run's. `fact` is then a copy with the run's id."""

    @classmethod
    def of(cls, fact: Event, sealed_in: str = "") -> "Step":
        context = _context(fact.agent_id, fact.session_id, fact.tenant_id, fact.user_id, fact.agent_version)
        return cls(fact, fact, context, sealed_in=sealed_in)

    def change(self, **fields: Any) -> None:
        """What `_BY_FIELD` hold of a text goes with it, unless they are given too."""
        for column in _BY_FIELD:
            if (text := getattr(self.event, column)) and column not in fields:
                held = as_object(text)
                if not held.keys().isdisjoint(fields):
                    fields[column] = masked_values.written({x: held[x] for x in held if x not in fields})
        self.event = replace(self.event, **fields)

    def set_verdict(self, verdict: Verdict) -> None:
        if verdict != self.event.verdict:
            self.change(**verdict._asdict())

    def complete_from(self, other: "Step", *names: str) -> None:
        theirs = ((name, getattr(other.event, name)) for name in names if getattr(self.event, name) in ("", None))
        if found := {name: value for name, value in theirs if value not in ("", None)}:
            for column in _BY_FIELD:
                if theirs_too := {x: y for x, y in as_object(getattr(other.event, column)).items() if x in found}:
                    found[column] = dumps(as_object(getattr(self.event, column)) | theirs_too)
            self.change(**found)

    def quote(self, name: str, other: "Step", theirs: str) -> None:
        """Sets a text to another field of another step."""
        if text := getattr(other.event, theirs):
            entries = masked_values.read(other.event.masked_values).get(theirs, [])
            held = masked_values.read(self.event.masked_values) | {name: entries}
            self.change(**{name: text}, masked_values=masked_values.written(held))

    def fold_into(self, other: "Step") -> None:
        """Stop counting, as `other` is the same thing. A span stays as a plain one, to keep the tree whole."""
        self.repeat_of = other
        if self.fact.origin == "span":
            note = dumps({"repeat_of": other.fact.audit_event_id, "in_trace": other.fact.trace_id})
            self.change(event_type="span", metadata=note, **_BLANK, **dict.fromkeys(TOKEN_FIELDS))
        else:
            self.hidden = True

    @property
    def primary(self) -> "Step":
        step = self
        while step.repeat_of is not None:
            step = step.repeat_of
        return step

    @property
    def ran(self) -> bool:
        return self.event.event_type == "tool_call" and self.event.status not in DID_NOT_RUN

    @property
    def action(self) -> str:
        """What a call did, to follow its tool's name in a sentence: "deleted ~/Projects", or else "ran"."""
        return action_phrase(self.event.verdict, failed=self.event.status in FAILED) or "ran"

    @property
    def approval_state(self) -> str:
        """`granted`, `rejected`, `pending` or empty."""
        approval = self if self.event.event_type == "approval" else self.approval
        if approval is self and self.event.event_type == "tool_call":
            return "granted"
        return _APPROVAL.get(approval.event.status, "") if approval else ""

    @property
    def authorisation(self) -> str:
        """Empty unless it is a tool call."""
        return self.ruling.outcomes[0].value if self.event.event_type == "tool_call" else ""


@dataclass(slots=True)
class Run:
    trace_id: str
    context: Context
    all_steps: list[Step]
    """Hidden ones too. A parent comes before its children, and siblings by time."""
    gaps: set[str] = field(default_factory=set)
    """Why the run is not whole: keys of `GAPS`."""
    steps: list[Step] = field(default_factory=list)
    """Each real event once, by time."""
    calls: list[Step] = field(default_factory=list)
    """The tool calls among them."""
    graded_by: int = 0
    """The `Grader.fingerprint` that its calls' verdicts are by."""
    moved_out: list[Event] = field(default_factory=list)
    """The facts of its trace that belong to other runs."""
    is_listed: bool = True
    """False for a coding agent's trace that holds no work of its own."""
    has_no_end: bool = False
    """Its sender does not say when or how it ends."""
    may_go_on: bool = False
    """It has no end, and an approval of a call so far may yet come by another way."""
    is_background: bool = False
    """It is at hand for what the agent read in it. Its own calls need not be judged."""
    readings: dict[str, Any] = field(default_factory=dict)
    """What `runs.conversation` has read of its texts, kept so that it is read once."""

    def as_background(self) -> "Run":
        return replace(self, is_background=True)

    @property
    def finished(self) -> bool:
        """Nothing more is on its way that bears on the calls so far."""
        return "no_root" not in self.gaps and not self.may_go_on

    @property
    def has_erased_parts(self) -> bool:
        """Of its own events, or of those in other traces that its calls are tied to."""
        ties = (tie.fact for call in self.calls for tie in (call.approval, call.decision) if tie)
        return any(fact.flags and fact.has(Flag.ERASED) for fact in (*self.facts, *ties))

    @property
    def first_received(self) -> int:
        return min(fact.received_at for fact in self.facts)

    @property
    def sources(self) -> set[str]:
        """The other traces that some of its facts are stored under."""
        return {step.sealed_in for step in self.all_steps} - {""}

    @property
    def facts(self) -> list[Event]:
        return [step.fact for step in self.all_steps] or self.moved_out


by_time = attrgetter(*(f"fact.{name}" for name in IN_ORDER))


def same_parameters(one: Event, other: Event) -> bool:
    """As JSON, and with the same masked values as far as that can be told."""
    ours, theirs = masked_values.comparable_parameters(one, other)
    return ours == theirs or parsed(ours) == parsed(theirs)


def same_tenant(one: Step, other: Step) -> bool:
    """A second instrumentor's own trace may name no tenant."""
    tenants = {one.context.tenant_id, other.context.tenant_id}
    return len(tenants - {""}) < 2
