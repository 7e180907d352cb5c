"""Lays a dialogue out on pages: all of it or only what is risky, with the turns that hold a text."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from spanledger.model.masked_values import for_reading
from spanledger.model.results import LinkedEvent, Quote, Timeline
from spanledger.runs.dialogue import Turn, dialogue
from spanledger.text.json_diff import Difference
from spanledger.web import code_blocks
from spanledger.web.code_blocks import Block
from spanledger.web.waterfall import ROWS_A_PAGE, changes_before

_OPENED = 3
"""Calls with findings above `low` are shown expanded, if they are no more than this."""


@dataclass
class Line:
    turn: Turn
    anchor: str = ""
    is_open: bool = False
    is_hit: bool = False
    left_out: int = 0
    """How many turns before it are not shown."""
    starts_run: bool = False
    passages: Sequence[Quote] = ()

    @cached_property
    def decision(self) -> LinkedEvent | None:
        return self.turn.decision and for_reading(self.turn.decision)

    @cached_property
    def changed(self) -> tuple[str, list[Difference]]:
        return changes_before(self.turn.source, self.turn.decision, self.turn.approval)

    @cached_property
    def arguments(self) -> list[Block]:
        """Those that were proposed, for a refusal or a call that has none of its own on record."""
        return code_blocks.arguments(
            self.turn.event["parameters"] or (self.decision["parameters"] if self.decision else "")
        )

    @cached_property
    def results(self) -> list[Block]:
        told = (each["result"] for each in (self.turn.event, *self.turn.merged) if each["event_type"] != "decision")
        return [block for text in dict.fromkeys(told) for block in code_blocks.result(text)]

    @cached_property
    def errors(self) -> list[str]:
        told = ((each["error_type"], each["error_message"]) for each in (self.turn.event, *self.turn.merged))
        return list(dict.fromkeys(": ".join(filter(None, error)) for error in told if any(error)))

    @property
    def why(self) -> str:
        event = self.turn.event
        own = "" if event["event_type"] in ("approval", "model_call") else event["rationale"]
        return own or (self.decision["rationale"] if self.decision else "")

    def texts(self) -> Iterator[str]:
        """What the page shows of it."""
        turn, event = self.turn, self.turn.event
        yield from (finding["message"] for finding in turn.findings)
        if turn.text:
            yield turn.text
            return
        yield from (event["tool_name"] or event["model"] or event["name"], event["target"], event["approver"], self.why)
        yield from (each["rationale"] for each in (event, turn.approval) if each and each["event_type"] == "approval")
        yield from (*(block.text for block in (*self.arguments, *self.results)), *self.errors)


@dataclass(frozen=True)
class Asked:
    at: str = ""
    """An event's id or a turn's key, whose page is then the one shown."""
    page: int = 1
    find: str = ""
    only: str = ""


@dataclass
class Conversation:
    request: Turn | None
    answer: Turn | None
    calls_after_answer: int
    turns: int
    risky: int
    has_words: bool
    lines: list[Line] = field(default_factory=list)
    hits: list[str] = field(default_factory=list)
    """The keys of the turns that hold the text, on any page."""
    hidden_hits: int = 0
    """Those that do, and are not risky, where only such are shown."""
    current: str = ""
    left_out: int = 0
    """After the last line."""
    page: int = 1
    pages: int = 1


def conversation(views: Sequence[Timeline], asked: Asked, passages: Mapping[str, list[Quote]]) -> Conversation:
    told = dialogue(views, [asked.at])
    every = [Line(turn, turn.key) for turn in told.turns]
    risky = {turn for turn in told.turns if turn.is_risky}
    has_words = any(turn.kind in ("user", "agent") for turn in told.turns)
    shown = Conversation(told.request, *told.last_words(), len(every), len(risky), has_words)
    holds = re.compile(re.escape(asked.find), re.IGNORECASE).search
    for line in every if asked.find else ():
        line.is_hit = line.is_open = any(map(holds, line.texts()))
    lines, shown.left_out = _chosen(every, risky if asked.only else None)
    shown.hits = [line.turn.key for line in lines if line.is_hit]
    shown.hidden_hits = sum(line.is_hit for line in every) - len(shown.hits)
    place = _place_of(asked.at, lines)
    if place is None and shown.hits and asked.page == 1:
        place = next(at for at, line in enumerate(lines) if line.is_hit)
    shown.pages = max(-(-len(lines) // ROWS_A_PAGE), 1)
    shown.page = min(max(asked.page, 1), shown.pages) if place is None else place // ROWS_A_PAGE + 1
    shown.current = "" if place is None else lines[place].turn.key
    shown.lines = lines[(shown.page - 1) * ROWS_A_PAGE : shown.page * ROWS_A_PAGE]
    grave = {turn for turn in risky if any(each["severity"] != "low" for each in turn.findings)}
    for line in shown.lines:
        line.is_open |= line.turn in grave and len(grave) <= _OPENED
        line.passages = [each for event in line.turn.events for each in passages.get(event["audit_event_id"], ())]
    return shown


def _chosen(lines: list[Line], only: set[Turn] | None) -> tuple[list[Line], int]:
    """With how many were left out at the end."""
    kept, left_out = list[Line](), 0
    for line in lines:
        if only is None or line.turn in only:
            line.left_out, left_out = left_out, 0
            line.starts_run = not kept or kept[-1].turn.event["trace_id"] != line.turn.event["trace_id"]
            kept.append(line)
        else:
            left_out += 1
    return kept, left_out


def _place_of(at: str, lines: list[Line]) -> int | None:
    """Of the line that a link leads to, which takes the link's anchor. Of an event's lines, one with the text."""
    named = [
        place
        for place, line in enumerate(lines if at else ())
        if at == line.turn.key or any(at == each["audit_event_id"] for each in (line.turn.event, *line.turn.merged))
    ]
    if not named:
        return None
    place = max(named, key=lambda each: lines[each].is_hit)
    for other in named:
        lines[other].anchor = "" if lines[other].anchor == at else lines[other].anchor
    lines[place].anchor, lines[place].is_open = at, True
    return place
