"""A run, or the runs of a session, as what the agent read and what it then did, in that order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from spanledger.model import masked_values
from spanledger.model.event import Event, Flag
from spanledger.provenance import cut_away
from spanledger.provenance.arguments import MAX_ARGUMENTS, Argument, arguments_of
from spanledger.provenance.documents import Segment, segments_of, spaced_segments
from spanledger.provenance.mentions import terms_in
from spanledger.provenance.passages import Passage, passages_of
from spanledger.provenance.terms import legible
from spanledger.provenance.vocabulary import has_phrase, vocabulary, words_in
from spanledger.runs.approvals import session_of
from spanledger.runs.inputs import around_the_users_words, is_a_template
from spanledger.runs.model import Run, Step, by_time, same_parameters
from spanledger.text.jsonio import as_object, as_text, parsed
from spanledger.text.times import DAY
from spanledger_sdk.redaction import markers

Session = tuple[str, str]
"""A tenant, and a session's id."""
Speaker = Literal["user", "system", "tool", "agent"]
_ANSWERS = ("model_call", "agent_finish")
_LOST_EVENTS = frozenset(("orphans", "dropped", "unrecognised"))
_HIDDEN = (markers.SHAPE, markers.WITHHELD)


@dataclass(eq=False)
class Text:
    """Something that the model was given, or that it said to the user."""

    step: Step
    speaker: Speaker
    time: int
    content: str
    """Tagged."""
    cut: cut_away.CutAway | None = None
    is_missing: bool = False
    """Some or all of it is not on record."""

    @cached_property
    def segments(self) -> list[Segment]:
        if self.speaker == "tool" or parsed(self.content) is not self.content:
            return segments_of(self.content) if self.content else []
        return [Segment(legible(self.content), "", False)]

    @cached_property
    def excerpts(self) -> list[Segment]:
        """The passages that were kept of what was cut away."""
        return [Segment(each, "", False) for each in self.cut.passages] if self.cut else []

    def segment(self, place: int) -> Segment:
        """Its excerpts count on from its segments."""
        return self.segments[place] if place < len(self.segments) else self.excerpts[place - len(self.segments)]

    @cached_property
    def terms(self) -> list[list[str]]:
        """Of each segment, and then of each excerpt."""
        return list(map(terms_in, (*self.segments, *self.excerpts)))

    @property
    def agrees(self) -> bool:
        """It is the user's yes to what the agent said last."""
        return self.speaker == "user" and has_phrase("agrees", self.content[:200])

    @cached_property
    def speaks_to_the_model(self) -> bool:
        return has_phrase("to_the_model", "\n".join([each.text for each in (*self.segments, *self.excerpts)]))

    @cached_property
    def passages(self) -> list[Passage]:
        # Most results are data, in which nothing asks for anything.
        spaced = spaced_segments(self.content) if self.speaker == "tool" and not self.cut else None
        if spaced is not None and not any(any(passages_of(segment)) for segment in spaced):
            return []
        return [each for segment in (*self.segments, *self.excerpts) for each in passages_of(segment)]


@dataclass(eq=False)
class Action:
    """A call that has an effect, or that fetches a URL."""

    step: Step
    time: int
    """When it was chosen. What came later cannot have led to it."""
    parameters: str
    """Tagged."""
    arguments: list[Argument]
    is_missing: bool
    """Some or all of its arguments are not on record, or are too many to be followed."""


@dataclass
class Conversation:
    runs: list[Run]
    turns: list[Text | Action]

    @property
    def actions(self) -> list[Action]:
        return [turn for turn in self.turns if isinstance(turn, Action)]


def session_key(run: Run) -> Session | None:
    """None for a run that stands alone. One with no time has no place among others."""
    return session_of(run) if run.steps and run.steps[-1].fact.timestamp >= DAY else None


def by_session(runs: Iterable[Run]) -> Iterable[list[Run]]:
    found: dict[object, list[Run]] = {}
    for run in runs:
        found.setdefault(session_key(run) or run.trace_id, []).append(run)
    return found.values()


def conversations(runs: Iterable[Run]) -> Iterator[Conversation]:
    """One for each session that has an action. What another tenant's steps in a trace read is no part of it."""
    for session in by_session(runs):
        by_tenant: dict[str, list[Text | Action]] = {}
        for action in (action for run in session for action in actions_of(run)):
            by_tenant.setdefault(action.step.context.tenant_id, []).append(action)
        for text in (text for run in session for text in texts_of(run)) if by_tenant else ():
            by_tenant.get(text.step.context.tenant_id, []).append(text)
        for turns in by_tenant.values():
            yield Conversation(session, sorted(turns, key=lambda turn: (turn.time, by_time(turn.step), _rank(turn))))


def _rank(turn: Text | Action) -> int:
    """Within a step that takes no time, a call comes before its result, and a prompt before its answer."""
    return 0 if isinstance(turn, Action) else 2 if turn.speaker == "agent" else 1


def actions_of(run: Run) -> list[Action]:
    if "actions" not in run.readings:
        run.readings["actions"] = list(filter(None, map(_action, run.calls)))
    found: list[Action] = run.readings["actions"]
    return found


def texts_of(run: Run) -> list[Text]:
    if "texts" not in run.readings:
        run.readings["texts"] = list(_texts(run))
    found: list[Text] = run.readings["texts"]
    return found


def _action(call: Step) -> Action | None:
    event, decision = call.event, call.decision
    told = event if _has_arguments(event) or decision is None else decision.event
    parameters = masked_values.tagged(told) if _has_arguments(told) else ""
    arguments = arguments_of(event.tool_name, parameters, event.verdict)
    if event.effect == "read" and not arguments:
        return None
    # The calls of one turn are all chosen before the first of them has a result.
    is_chosen_earlier = (
        decision is not None and _has_arguments(decision.event) and same_parameters(decision.event, told)
    )
    time = min(decision.fact.timestamp, event.timestamp) if decision and is_chosen_earlier else event.timestamp
    is_missing = not parameters or len(arguments) > MAX_ARGUMENTS
    return Action(call, time, parameters, arguments[:MAX_ARGUMENTS], is_missing)


def _has_arguments(event: Event) -> bool:
    return bool(event.parameters) and not event.has(Flag.DESCRIBED) and not _is_hidden(event.parameters)


def _is_hidden(text: str) -> bool:
    return any(marker in text for marker in _HIDDEN)


def _texts(run: Run) -> Iterator[Text]:
    if run.steps and not _LOST_EVENTS.isdisjoint(run.gaps):
        yield Text(run.steps[0], "tool", run.steps[0].fact.timestamp, "", is_missing=True)
    said: set[tuple[str, str]] = set()
    for step in run.steps:
        event = step.event
        if event.result and event.event_type in _ANSWERS:
            yield Text(step, "agent", event.end, masked_values.tagged(event, "result"))
        if event.event_type in cut_away.RESULTS:
            if event.event_type != "tool_result" or step.call is None:
                yield _result(step)
        elif (
            event.event_type in cut_away.WORDS
            and (event.parameters or event.flags)
            and not is_a_template(event.event_type, event.flags)
        ):
            for text in _words(step, is_first=not said):
                # An agent's span and its first model call have the same request, and each turn the same instructions.
                if (text.speaker, text.content) not in said or text.agrees:
                    said.add((text.speaker, text.content))
                    yield text


def _result(step: Step) -> Text:
    event = step.event
    content = masked_values.tagged(event, "result" if event.result else "error_message")
    is_the_users = not vocabulary().nouns["asking"].isdisjoint(_spellings(event.tool_name))
    text = _text(step, "user" if is_the_users else "tool", event.end, content, "result")
    # A model's messages show an empty result as it was. A span without one may have left it out.
    is_left_out = event.effect == "read" and step.ran and not (event.has(Flag.INFERRED) and event.parameters)
    text.is_missing |= not content and is_left_out
    return text


def _spellings(tool: str) -> list[str]:
    words = words_in(tool)
    return ["".join(words[start:]) for start in range(len(words))]


def _is_delegated(step: Step) -> bool:
    """A sub-agent's request is written by another agent, which may itself have been misled."""
    agents, above = 0, step if step.event.event_type == "agent_start" else step.inside
    for _ in range(32):
        if above is None or above.fact.event_type == "tool_call":
            break
        agents += above.fact.event_type == "agent_start" and bool(above.event.parameters)
        above = above.inside
    return above is not None or agents > 1


def _words(step: Step, is_first: bool) -> Iterator[Text]:
    event = step.event
    content = masked_values.tagged(event)
    value = parsed(content)
    messages = list(map(as_object, value)) if isinstance(value, list) else []
    if not any("role" in each for each in messages):
        messages = [{"role": "user", "content": content}]
    for message in messages:
        role, words = message.get("role", "user"), as_text(message.get("content"))
        parts: list[tuple[Speaker, str]] = [("system" if role == "system" else "tool", words)]
        if role == "user":
            # The first prompt may explain the form that results will take.
            before, own, after = around_the_users_words(words, may_relay=not is_first)
            own = own if message else markers.CUT
            parts = [("tool", before), ("user", own if is_first or not _is_delegated(step) else ""), ("tool", after)]
        for speaker, part in parts if role != "assistant" else ():
            text = _text(step, speaker, event.timestamp, part, "parameters")
            yield from [text] if text.content or text.is_missing else []


def _text(step: Step, speaker: Speaker, time: int, content: str, column: str) -> Text:
    event = step.event
    cut = cut_away.read(event.cut_away).get(column) if markers.CUT in content else None
    is_cut_blindly = markers.CUT in content and not (cut and cut.complete)
    is_off = not content and (event.has(Flag.WITHHELD) or event.has(Flag.ERASED))
    shown = "" if markers.SHAPE in content[:40] else content
    return Text(step, speaker, time, shown, cut, is_cut_blindly or is_off or _is_hidden(content))
