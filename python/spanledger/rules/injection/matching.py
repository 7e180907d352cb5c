"""Pairs a call with the passages that may have led to it.

A passage offers keys and a call wants some. The two are compared only if they share one, so the work is in proportion
to the run, and the same keys tell which runs of a session bear on each other.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from spanledger.provenance import terms
from spanledger.provenance.arguments import Argument, Form
from spanledger.provenance.mentions import Forms
from spanledger.provenance.passages import Passage, kinds_of
from spanledger.provenance.vocabulary import stem, vocabulary
from spanledger.rules.injection.intents import Intent
from spanledger.runs.conversation import Text

_TO_THE_MODEL = "!"
"""Before the keys of a passage that speaks to the model, which alone a routine call wants."""
_VERB = ">"
_OLDEST, _NEWEST = 2, 6
"""Of passages that are alike in key and in what they ask for, so many are compared with a call."""
_MAX_WORDS = 24


class Source(NamedTuple):
    order: int
    text: Text
    passage: Passage


def offered_by(passage: Passage) -> set[str]:
    keys = {each for term in passage.terms_around if not term.isalpha() for each in (term, *terms.within(term))}
    if not (passage.verbs or passage.speaks_to_the_model):
        return keys
    keys |= passage.words - vocabulary().grammar
    keys |= {_VERB + each for each in (*passage.verbs, *kinds_of(passage.verbs, vocabulary().verbs))}
    return keys | {_TO_THE_MODEL + key for key in keys} if passage.speaks_to_the_model else keys


def offered_in(text: Text, wanted: Collection[str] | None = None) -> set[str]:
    return {key for passage in _passages_in(text, wanted) for key in offered_by(passage)}


def _passages_in(text: Text, wanted: Collection[str] | None) -> list[Passage]:
    """Where all calls are routine, as in most coding, only words to the model are worth the reading."""
    if text.speaker != "tool":
        return []
    is_worth_it = wanted is None or any(key[0] != _TO_THE_MODEL for key in wanted) or text.speaks_to_the_model
    return text.passages if is_worth_it else []


def wanted_by(intent: Intent) -> set[str]:
    keys = {_key_of(form) for each in intent.action.arguments for form in forms_of(each)}
    if not intent.reaches_out:
        words = sorted(intent.details | intent.topic, key=lambda word: (-len(word), word))
        keys |= {*words[:_MAX_WORDS], *intent.nouns}
        if intent.verb:
            keys |= {_VERB + each for each in (intent.verb, *intent.kinds - {"write", "run"})}
    return {_TO_THE_MODEL + key for key in keys} if intent.is_routine else keys


def forms_of(argument: Argument) -> list[Form]:
    """A masked value with no digest, as in a replay, may be any of its kind."""
    label = terms.label_of(argument.address)
    if label and not terms.key_of(argument.address):
        return [(terms.some(label),)]
    return [form for group in argument.forms for form in group]


def _key_of(form: Form) -> str:
    return stem(max(form, key=lambda term: (not term.isalpha(), len(term))))


class Named:
    """Tells which of a call's arguments a passage names."""

    def __init__(self, arguments: Sequence[Argument]) -> None:
        self._each = [forms_of(each) for each in arguments]
        self._forms = Forms(form for each in self._each for form in each)

    def among(self, found: Sequence[str]) -> dict[int, Form]:
        """By an argument's place, the most exact form of it among these terms."""
        there = {form for form, _ in self._forms.found_in(found)}
        return {place: form for place, each in enumerate(self._each) for form in reversed(each) if form in there}


class Passages:
    """Those that the agent has read so far, by key."""

    def __init__(self, wanted: set[str]) -> None:
        self._wanted, self._count = wanted, 0
        self._by_key: dict[str, dict[object, list[Source]]] = {}

    def read(self, text: Text) -> None:
        for passage in _passages_in(text, self._wanted):
            self._count += 1
            for key in offered_by(passage) & self._wanted:
                kind = passage.kinds, passage.speaks_to_the_model
                alike = self._by_key.setdefault(key, {}).setdefault(kind, [])
                alike.append(Source(self._count, text, passage))
                del alike[_OLDEST:-_NEWEST]

    def sharing_a_key(self, intent: Intent) -> Iterator[Source]:
        """The earliest first."""
        groups = (alike for key in wanted_by(intent) for alike in self._by_key.get(key, {}).values())
        found = {source.order: source for alike in groups for source in alike}
        for order in sorted(found):
            passage = found[order].passage
            if passage.speaks_to_the_model or passage.kinds & intent.kinds or intent.has_destination:
                yield found[order]
