"""The timelines of a run or a session as a conversation: what was said, and each call once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from spanledger.model.event import FAILED, Flag
from spanledger.model.masked_values import for_reading
from spanledger.model.results import LinkedEvent, Timeline, TimelineEvent
from spanledger.model.rows import FindingRow
from spanledger.provenance.cut_away import WORDS
from spanledger.runs.inputs import parts_of
from spanledger.runs.internal_spans import is_plain
from spanledger_sdk.redaction import markers

Kind = Literal["user", "agent", "request", "system", "given", "thought", "call", "event"]
"""A `request` is one agent's to another. A `call` may be one that was only proposed, or refused."""
_SPEAKING = (*WORDS, "agent_finish")
_OF_A_CALL = ("tool_call", "approval", "decision")
_ANSWERING = ("final_answer", "final_output")
_TRANSCRIPT = ("record", "transcript")
"""The origin and the name of its events. The input of its finish is what was said after the last answer."""
_MAX_TASKS = 20
_SHORT = 200
"""Characters. A longer text that comes again beside a tool's result is a framework's repeat, and no person's."""


@dataclass(eq=False)
class Turn:
    kind: Kind
    event: TimelineEvent
    depth: int
    """How many calls and delegated agents it is within."""
    text: str = ""
    key: str = ""
    """Its event's id, with a number from the event's second turn on."""
    decision: LinkedEvent | None = None
    approval: LinkedEvent | None = None
    merged: list[TimelineEvent] = field(default_factory=list)
    """The other events that it stands for."""

    def __post_init__(self) -> None:
        self.source, self.event = self.event, for_reading(self.event)
        """`source` is as it is stored. In `event`, each masked value has a short tag."""

    @property
    def events(self) -> list[TimelineEvent]:
        """An event with several turns is the first one's."""
        return [self.event, *self.merged] if self.key == self.event["audit_event_id"] else self.merged

    @property
    def findings(self) -> list[FindingRow]:
        return [finding for event in self.events for finding in event["findings"]]

    @property
    def is_risky(self) -> bool:
        """A call that is or may be high-risk, one that was refused or held, or anything with a finding."""
        event = self.event
        return (
            bool(self.findings)
            or event["risk"] in ("high", "unknown")
            or event["approval"] in ("rejected", "pending")
            or event["event_type"] == "policy_violation"
            or Flag.UNRECOGNISED in event["flags"]
        )


@dataclass
class Dialogue:
    turns: list[Turn]

    @property
    def request(self) -> Turn | None:
        return next((turn for turn in self.turns if turn.kind == "user"), None)

    def last_words(self) -> tuple[Turn | None, int]:
        """The agent's, and how many calls it made after them. With none, they are its final answer."""
        calls = 0
        for turn in (each for each in reversed(self.turns) if not each.depth):
            if turn.kind == "agent":
                return turn, calls
            if turn.event["tool_name"] in _ANSWERING and turn.event["result"]:
                return Turn("agent", turn.source, 0, turn.event["result"], turn.key), calls
            calls += turn.event["event_type"] == "tool_call"
        return None, calls


def dialogue(views: Sequence[Timeline], keep: Iterable[str] = ()) -> Dialogue:
    """`keep` are the ids of events that must have a turn, though they may say nothing."""
    teller = _Teller(views, set(keep))
    for view in views:
        teller.tell(view["events"])
    return Dialogue(teller.turns)


class _Teller:
    def __init__(self, views: Sequence[Timeline], keep: set[str]) -> None:
        self.turns: list[Turn] = []
        events = [event for view in views for event in view["events"]]
        self._keep, self._own = keep, {event["audit_event_id"]: event for event in events}
        self._known = {each["audit_event_id"]: each for view in views for each in view["elsewhere"]} | self._own
        self._proposals = {_call_id(each): each for each in events if each["event_type"] == "decision"}
        self._owners: dict[str, str] = {}
        """By a decision or an approval, the event whose turn it is told in."""
        for kind in ("tool_call", "approval"):
            for event in (each for each in events if each["event_type"] == kind):
                own_id = event["audit_event_id"]
                for tie in filter(None, self._ties(event)) if own_id not in self._owners else ():
                    if tie["event_type"] != "tool_call":
                        self._owners.setdefault(tie["audit_event_id"], own_id)
        self._instructions: set[str] = set()
        self._said: dict[str, int] = {}
        """By text, how many answers there were when it was last said."""
        self._tasks: list[str] = []
        """What agents were asked, and no model has been given yet."""
        self._answers, self._last_answer, self._answered_at = 0, "", ""
        self._has_own_channel = False
        """The model of this run calls tools natively, so their results need not come within a user's message."""

    def tell(self, events: Sequence[TimelineEvent]) -> None:
        """`events` are one run's, in the order of the tree."""
        self._said, self._tasks, self._last_answer = {}, [], ""
        self._has_own_channel = sum(each["event_type"] == "agent_start" for each in events) < 2 and any(
            each["event_type"] == "decision" and each["tool_call_id"] for each in events
        )
        around: list[tuple[int, Turn | None]] = []
        """The calls and the delegated agents above an event, with their depths in the tree."""
        asked_at: int | None = None
        for depth, event in _as_they_happened(events):
            while around and around[-1][0] >= depth:
                around.pop()
            asked_at = asked_at if asked_at is not None and asked_at < depth else None
            kind, before = event["event_type"], len(self.turns)
            call = around[-1][1] if around else None
            if event["audit_event_id"] in self._owners:
                continue
            if kind in ("error", "tool_result") and call and event["tool_name"] == call.event["tool_name"]:
                call.merged.append(for_reading(event))
            elif kind in _OF_A_CALL:
                self.turns.append(turn := self._call(event, len(around)))
                around += [(depth, turn)] * (kind == "tool_call")
            elif kind in _SPEAKING:
                is_delegated = kind == "agent_start" and asked_at is not None and not call and self._is_new(event)
                around += [(depth, None)] * is_delegated
                self._words(event, len(around))
                if kind == "agent_start" and asked_at is None and event["parameters"]:
                    asked_at = depth
            if (len(self.turns) == before and self._must_show(event, call)) or _went_wrong(event):
                self._add("event", event, len(around))

    def _must_show(self, event: TimelineEvent, call: Turn | None) -> bool:
        if call and call.merged and call.merged[-1]["audit_event_id"] == event["audit_event_id"]:
            return False
        is_quiet = event["event_type"] in _SPEAKING or is_plain(event)
        return bool(event["findings"]) or event["audit_event_id"] in self._keep or not is_quiet

    def _ties(self, event: TimelineEvent) -> tuple[LinkedEvent | None, LinkedEvent | None]:
        decision = self._known.get(event["decision_id"] or "")
        if decision is None and event["event_type"] == "approval" and event["tool_call_id"]:
            decision = self._proposals.get(_call_id(event))
        return decision, self._known.get(event["approval_id"] or "")

    def _call(self, event: TimelineEvent, depth: int) -> Turn:
        own_id, ties = event["audit_event_id"], self._ties(event)
        ids = [tie["audit_event_id"] for tie in ties if tie]
        merged = [self._own[each] for each in ids if self._owners.get(each) == own_id and each in self._own]
        return Turn("call", event, depth, "", own_id, *ties, merged)

    def _is_new(self, event: TimelineEvent) -> bool:
        """A graph within a graph is given the user's own request."""
        parts = parts_of("agent_start", event["flags"], for_reading(event)["parameters"])
        return any(text not in self._said for _, text in parts)

    def _words(self, event: TimelineEvent, depth: int) -> None:
        kind, told = event["event_type"], for_reading(event)
        parts = list(parts_of(kind, told["flags"], told["parameters"], self._may_relay())) if kind in WORDS else []
        is_whole = all(source != "given" for source, _ in parts)
        for source, text in parts:
            if source != "system":
                who: Kind = "given" if source == "given" else "request" if depth else "user"
                self._input(event, depth, text, who, is_whole)
            elif text not in self._instructions:
                self._instructions.add(text)
                self._add("system", event, depth, text)
        if told["rationale"] and kind == "model_call":
            self._add("thought", event, depth, told["rationale"])
        answer = "" if markers.SHAPE in told["result"][:40] else told["result"].strip()
        if answer and (kind == "model_call" or (kind == "agent_finish" and answer != self._last_answer)):
            self._answers, self._last_answer, self._answered_at = self._answers + 1, answer, event["timestamp"]
            self._add("agent", event, depth, answer)
        if kind == "agent_finish" and (event["origin"], event["name"]) == _TRANSCRIPT:
            for source, text in parts_of(kind, told["flags"], told["parameters"], self._may_relay()):
                self._add(source, event, depth, text)

    def _may_relay(self) -> bool:
        """The first prompt may explain the form that results will take. After an answer in words, none is due."""
        is_answered = self._has_own_channel and bool(self.turns) and self.turns[-1].kind == "agent"
        return bool(self._said) and not is_answered

    def _input(self, event: TimelineEvent, depth: int, text: str, kind: Kind, is_whole: bool) -> None:
        """An agent's task comes again in its first model call, perhaps within a framework's own words.

        `is_whole`: no results came with it. A transcript repeats nothing, so all that it holds was said.
        """
        is_a_task = event["event_type"] == "agent_start"
        echoed = [] if is_a_task else [each for each in self._tasks if each in text]
        since = self._said.get(text)
        # A second tracer tells of the same request after the first has told of the answers.
        may_be_a_reply = (is_whole or len(text) <= _SHORT) and event["timestamp"] >= self._answered_at
        is_on_file = (event["origin"], event["name"]) == _TRANSCRIPT
        if text not in self._tasks and (since is None or is_on_file or (since < self._answers and may_be_a_reply)):
            self._add("given" if echoed else kind, event, depth, text)
        self._said[text] = self._answers
        self._tasks = [each for each in self._tasks if each not in echoed][-_MAX_TASKS:] + [text] * is_a_task

    def _add(self, kind: Kind, event: TimelineEvent, depth: int, text: str = "") -> None:
        key, last = event["audit_event_id"], self.turns[-1] if self.turns else None
        if last is not None and last.event["audit_event_id"] == key:
            key = f"{key}_{int(last.key.partition('_')[2] or 1) + 1}"
        self.turns.append(Turn(kind, event, depth, text, key))


def _as_they_happened(events: Sequence[TimelineEvent]) -> list[tuple[int, TimelineEvent]]:
    """With their depths. A call known only by its result hangs under the model call that read it, and came before."""
    places: list[tuple[int, bool, int, TimelineEvent]] = []
    above: list[tuple[int, int | None]] = []
    """The indexes of an event's ancestors, each with that of the model call that it is moved before."""
    for index, event in enumerate(events):
        while above and events[above[-1][0]]["depth"] >= event["depth"]:
            above.pop()
        parent, reader = above[-1] if above else (index, None)
        is_inferred = event["event_type"] == "tool_call" and Flag.INFERRED in event["flags"]
        if reader is None and is_inferred and events[parent]["event_type"] == "model_call":
            reader = parent
        above.append((index, reader))
        stays = reader is None
        places.append((index if reader is None else reader, stays, event["depth"] - (not stays), event))
    return [(depth, event) for _, _, depth, event in sorted(places, key=lambda place: place[:2])]


def _went_wrong(event: TimelineEvent) -> bool:
    return event["event_type"] in _SPEAKING and event["event_type"] != "agent_start" and event["status"] in FAILED


def _call_id(event: TimelineEvent) -> tuple[str, str]:
    return event["trace_id"], event["tool_call_id"]
