"""Where each significant argument of a call first appeared, among what the agent had read by then."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spanledger.model import masked_values
from spanledger.provenance import cut_away, terms
from spanledger.provenance.arguments import Argument, Form
from spanledger.provenance.mentions import Forms
from spanledger.runs.conversation import Action, Conversation, Text
from spanledger.runs.model import Run

NO_DIGEST = "it is masked, with no digest to compare"


class Mention(NamedTuple):
    order: int
    text: Text
    place: int
    """Among the text's segments and then its excerpts. -1 in a part that was cut away, of which a hash is left."""
    is_field: bool
    form: Form
    after_a_gap: bool
    """Something that came before it is not on record."""


@dataclass(slots=True)
class Origin:
    argument: Argument
    first: Mention | None = None
    is_exact: bool = True
    """False where only its host, or a part of a command, was found."""
    is_vouched_for: bool = False
    """The user, the system or a trusted tool has named it, whoever did so first."""
    is_in_a_field: bool = False
    """Some result has it in a structured field."""
    doubt: str = ""
    """Why it cannot be said to come from nowhere."""


class Memory:
    """What the agent has read so far, as far as it bears on the arguments of some calls."""

    def __init__(self, actions: Iterable[Action], is_trusted: Callable[[Text], bool] = lambda text: False) -> None:
        arguments = [each for action in actions for each in action.arguments]
        forms = {form for each in arguments for group in each.forms for form in group}
        forms |= {(terms.some(label),) for each in arguments if (label := terms.label_of(each.address))}
        self._forms, self._is_trusted = Forms(forms), is_trusted
        self._hashes = {cut_away.hashed(form[0]): form for form in forms if len(form) == 1}
        self._first: dict[Form, Mention] = {}
        self._vouched_for: set[Form] = set()
        self._in_fields: set[Form] = set()
        self._masked: set[tuple[str, str]] = set()
        """The kinds of masked value that were read, each with the key of its digest."""
        self._labels = {terms.label_of(each.address) for each in arguments} - {"", "email"}
        self._unmasked: set[str] = set()
        """Those of these kinds of masked argument that something in plain sight may be."""
        self._has_request = self._has_cut = False
        self.has_gap = False
        self.last_answer: Text | None = None

    def read(self, text: Text) -> None:
        if text.speaker == "agent":
            self.last_answer = text
            return
        if text.agrees and self.last_answer:
            self._vouched_for.update(form for form, _, _ in self._mentions(self.last_answer))
        self._has_request |= text.speaker != "tool" and bool(text.content)
        found = list(self._mentions(text))
        is_trusted = bool(found) and (text.speaker != "tool" or self._is_trusted(text))
        echoed = self._in_own_arguments(text) if found and text.speaker == "tool" else ()
        for form, place, is_field in found:
            if form not in echoed:
                after_a_gap = self.has_gap or not self._has_request
                self._first.setdefault(form, Mention(len(self._first), text, place, is_field, form, after_a_gap))
                if is_trusted:
                    self._vouched_for.add(form)
                elif is_field:
                    self._in_fields.add(form)
        self.has_gap |= text.is_missing
        self._has_cut |= text.cut is not None

    def _mentions(self, text: Text) -> Iterator[tuple[Form, int, bool]]:
        for place, (segment, found) in enumerate(zip((*text.segments, *text.excerpts), text.terms, strict=True)):
            if "[" in segment.text:
                self._masked.update((label, terms.key_of(each)) for each in found if (label := terms.label_of(each)))
            if self._labels - self._unmasked:
                self._unmasked.update(
                    label for each in found if not each.isalpha() for label in terms.labels_like(each)
                )
            yield from ((form, place, segment.is_field) for form, _ in self._forms.found_in(found))
        for hashes, is_field in ((text.cut.text, False), (text.cut.fields, True)) if text.cut else ():
            yield from (
                (self._hashes[each], -1, is_field) for each in cut_away.each_hash(hashes) if each in self._hashes
            )

    def _in_own_arguments(self, text: Text) -> set[Form]:
        """A result that repeats what its call was given is no source of that."""
        if text.step.event.event_type != "tool_call":
            return set()
        given = Text(text.step, "tool", 0, masked_values.tagged(text.step.event))
        return {form for found in given.terms for form, _ in self._forms.found_in(found)}

    def origins(self, action: Action) -> list[Origin]:
        return list(map(self._origin, action.arguments))

    def _origin(self, argument: Argument) -> Origin:
        term = argument.address or argument.forms[0][0][0]
        if terms.label_of(term) and not terms.key_of(term) and (argument.address or len(argument.forms[0][0]) == 1):
            # It may be any that the user named.
            is_vouched_for = (terms.some(terms.label_of(term)),) in self._vouched_for
            return Origin(argument, is_vouched_for=is_vouched_for, doubt=NO_DIGEST)
        for place, group in enumerate(argument.forms):
            if mentions := [self._first[form] for form in group if form in self._first]:
                is_vouched_for, is_in_a_field = (not x.isdisjoint(group) for x in (self._vouched_for, self._in_fields))
                is_exact = not place or argument.forms[place][0][0].isdigit()
                return Origin(
                    argument, min(mentions, key=lambda each: each.order), is_exact, is_vouched_for, is_in_a_field
                )
        return Origin(argument, doubt=self._why_unseen(argument, term))

    def _why_unseen(self, argument: Argument, term: str) -> str:
        label, key = terms.label_of(term), terms.key_of(term)
        if any(each == label and other != key for each, other in self._masked):
            return "values of its kind were masked with no digest, or under another key"
        if label in self._unmasked or any(each in terms.labels_like(term) for each, _ in self._masked):
            return "values of its kind were masked in one place and not in another"
        if not self._has_request:
            return "the request is not on record"
        if self.has_gap:
            return "some of what came before is not on record"
        form = argument.forms[-1][0]
        is_hashed = len(form) == 1 and cut_away.is_hashed(form[0], argument.value)
        return "it may be in a text that was cut" if self._has_cut and not is_hashed else ""


def origins_in(conversation: Conversation, after_a_gap: bool, of: Run) -> Iterator[tuple[Action, list[Origin]]]:
    """For the calls of one run. `after_a_gap` is for a session whose earlier runs are not all at hand."""
    actions = {action for action in conversation.actions if action.step.fact.trace_id == of.trace_id}
    memory = Memory(actions)
    memory.has_gap = after_a_gap
    for turn in conversation.turns:
        if not actions:
            return
        if isinstance(turn, Text):
            memory.read(turn)
        elif turn in actions:
            actions.remove(turn)
            yield turn, memory.origins(turn)
