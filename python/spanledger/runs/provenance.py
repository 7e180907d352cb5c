"""Where a run's arguments came from, as it is shown: in a sentence, and with the passage."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from spanledger.model.results import Provenance, Quote, SourceKind
from spanledger.provenance.arguments import Argument
from spanledger.provenance.documents import Segment
from spanledger.provenance.mentions import extent_of
from spanledger.runs.conversation import Text, conversations
from spanledger.runs.model import Run, Step
from spanledger.runs.origins import Mention, Origin, origins_in
from spanledger_sdk.redaction import digests

_AROUND = 160
"""Characters that are quoted on either side of a value."""
_MAX_VALUE = 200


class SourceNames:
    """Names the texts of some runs."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self._runs = runs

    @cached_property
    def steps(self) -> dict[Step, int]:
        """A call's number within its run, from 1."""
        return {call: number for run in self._runs for number, call in enumerate(run.calls, 1)}

    def named(self, text: Text, seen_from: Step) -> str:
        """Such as "the result of read_file, step 3"."""
        event, number = text.step.event, self.steps.get(text.step)
        if number:
            what = "the user's answer to" if text.speaker == "user" else "the result of"
            place = f"{what} {event.tool_name}, step {number}"
        elif text.speaker != "tool":
            place = "the user's words" if text.speaker == "user" else "the system's instructions"
        else:
            is_retrieved = event.event_type in ("context_observation", "memory_op")
            place = f"what {event.name or 'a retrieval'} gave" if is_retrieved else "a tool's result"
        if event.trace_id == seen_from.fact.trace_id:
            return place
        return f"{place} {'of' if number else 'in'} run {event.trace_id[:12]}"


def shown_value(argument: Argument, most: int = _MAX_VALUE) -> str:
    value = " ".join(digests.for_reading(argument.value[: 20 * most]).split())
    return value if len(value) <= most else f"{value[: most - 1]}…"


def quote_of(text: Text, segment: Segment, around: tuple[int, int], marked: tuple[int, int]) -> Quote:
    whole = segment.text
    end = marked[0] + len(whole[slice(*marked)].rstrip())
    before, match, after = (
        whole[around[0] : marked[0]].lstrip(),
        whole[marked[0] : end],
        whole[end : around[1]].rstrip(),
    )
    return {
        "trace_id": text.step.fact.trace_id,
        "event_id": text.step.fact.audit_event_id,
        "before": "…" * bool(whole[: around[0]].strip()) + digests.for_reading(before),
        "match": digests.for_reading(match),
        "after": digests.for_reading(after) + "…" * bool(whole[around[1] :].strip()),
        "was_cut": any(segment is each for each in text.excerpts),
    }


def provenance_of(run: Run, earlier: Sequence[Run], after_a_gap: bool) -> dict[Step, list[Provenance]]:
    """By call. `earlier` are runs of its session, and `after_a_gap` says that there were more."""
    places, quotes, found = SourceNames([*earlier, run]), dict[int, Quote | None](), {}
    for conversation in conversations([*earlier, run]):
        quotes.clear()
        for action, origins in origins_in(conversation, after_a_gap, of=run):
            told = []
            for origin in origins:
                if origin.first is not None and origin.first.order not in quotes:
                    quotes[origin.first.order] = _quote(origin.first)
                quote = quotes[origin.first.order] if origin.first else None
                told.append(_told(origin, quote, places, action.step))
            found[action.step] = [*told, _not_on_record(bool(told))] if action.is_missing else told
    return found


def _quote(mention: Mention) -> Quote | None:
    if mention.place < 0:
        return None
    segment = mention.text.segment(mention.place)
    start, end = extent_of(mention.form, segment.text)
    around = _edge(segment.text, start - _AROUND, start), _edge(segment.text, end + _AROUND, end)
    return quote_of(mention.text, segment, around, (start, end))


def _edge(text: str, place: int, limit: int) -> int:
    """The nearest end of a word between there and `limit`, outside any marker."""
    if not 0 < place < len(text):
        return min(max(place, 0), len(text))
    step = 1 if place < limit else -1
    while place != limit and not (text[place].isspace() and not text.startswith(("value=", "digest="), place + 1)):
        place += step
    return place


def _told(origin: Origin, quote: Quote | None, places: SourceNames, call: Step) -> Provenance:
    argument, first = origin.argument, origin.first
    told = _about(argument.name, argument.role, shown_value(argument))
    if first is None:
        if origin.doubt:
            return {**told, "summary": f"origin unknown, as {origin.doubt}"}
        return {**told, "source": "nowhere", "summary": "not in the user's words or in any earlier result"}
    text = first.text
    source: SourceKind = "user" if text.speaker == "user" else "system"
    field = text.segment(first.place).key if first.place >= 0 and text.speaker == "tool" else ""
    notes = []
    if text.speaker == "tool":
        source = "field" if first.is_field else "text"
        notes.append(
            f"in the field {field}"
            if first.is_field and field
            else "as a value"
            if first.is_field
            else "in running text"
        )
        notes += ["later also in the user's words"] * origin.is_vouched_for
    notes += ["in a part that was cut"] * (quote is None or quote["was_cut"])
    notes += ["some of what came before is not on record"] * (first.after_a_gap and text.speaker == "tool")
    part = "" if origin.is_exact else "part of it " if argument.role != "url" or "/" in first.form[0] else "its host "
    return {
        **told,
        "source": source,
        "summary": f"{part}first seen in {places.named(text, call)}" + f" ({'; '.join(notes)})" * bool(notes),
        "trace_id": text.step.fact.trace_id,
        "event_id": text.step.fact.audit_event_id,
        "tool_name": text.step.event.tool_name,
        "step": places.steps.get(text.step),
        "field": field,
        "passage": quote,
    }


def _not_on_record(has_some: bool) -> Provenance:
    summary = (
        "origin unknown, as they are too many to follow" if has_some else "origin unknown, as they are not on record"
    )
    return {**_about("other arguments" if has_some else "arguments", "", ""), "summary": summary}


def _about(argument: str, role: str, value: str) -> Provenance:
    return {
        "argument": argument,
        "role": role,
        "label": argument if role in ("", "id", "name") else role,
        "value": value,
        "source": "unknown",
        "summary": "",
        "trace_id": "",
        "event_id": "",
        "tool_name": "",
        "step": None,
        "field": "",
        "passage": None,
    }
