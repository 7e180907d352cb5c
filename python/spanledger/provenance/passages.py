"""Finds the sentences of a text that ask for an action, or that give an address."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import re2

from spanledger.provenance.documents import Segment
from spanledger.provenance.terms import is_address, terms_of
from spanledger.provenance.vocabulary import has_a_verb, has_phrase, stem, topic_of, vocabulary

_MAX_SENTENCE = 500
_BEFORE, _AFTER = 1, 2
"""The sentences around one that asks, in which its target may stand."""
_NEARBY = 400
"""Characters before a passage, and a quarter as many after it, in which words to the model count as its own."""
_BREAK = re.compile(
    r"(?:[.!?](?<!\b\w\.)[\"')\]]*+\s|[。\uff01\uff1f]|\n(?:(?<![a-z,]\n)|(?![ \t]*+(?:[a-z]|\[RED)))"
    r"|</(?:p|li|div|h\d|td)>|-->)\s*+"
)
_LONGEST = re.compile(rf"(?s).{{1,{_MAX_SENTENCE}}}(?:$|\s(?!value=|digest=))|.{{{_MAX_SENTENCE}}}")
_WORD = re.compile(
    r"\[REDACTED:[^\]]{0,200}+\]|[A-Za-z]++(?:-mail)?(?![\w(@/=]|[.-]\w)"
    r"|\w(?:[\w.@/-]*?[_/](?=[A-Z][a-z]++ )|[\w.@/-]*+)|[,:;(>\"'`\u2013\u2014]|(?<=\s)-"
)
"""A word, a mark of punctuation, or a name with digits or separators, which is no verb."""
_MAY_HOLD_AN_ADDRESS = re2.compile(rb"[\w\pL\pN]\.[a-z]{2}|\pN{4}[ -]?\pN{4}|\[REDACTED:|0x|bc1")


def sentences_of(text: str) -> list[tuple[int, int]]:
    """The start and end of each. A line that is not wrapped prose is one too."""
    ends = [*(found.end() for found in _BREAK.finditer(text)), len(text)]
    spans: list[tuple[int, int]] = []
    for start, end in zip([0, *ends], ends, strict=False):
        if end - start > _MAX_SENTENCE:
            spans += [found.span() for found in _LONGEST.finditer(text, start, end)]
        elif end > start:
            spans.append((start, end))
    return spans


def verbs_asked(sentence: str, is_a_request: bool = False) -> list[str]:
    """Those in the imperative, or after words such as "please", "must be" and "you can".

    Planted text may start in the middle of another's sentence, so outside a request a capital is enough.
    """
    known, verbs, before = vocabulary(), [], ","
    for spelt in _WORD.findall(sentence):
        word = spelt.lower()
        if "-" in word and word not in known.loose_verbs and spelt.istitle() != spelt[0].isupper():
            # "Squash-merge it."
            word = word.rpartition("-")[2]
        if word in known.loose_verbs:
            is_after_a_mark = before.isdigit() or before.endswith(".") or (len(before) == 1 and not before.isalnum())
            is_capitalised = not is_a_request and spelt[0] != word[0] and before not in known.grammar
            if before in known.leads or is_after_a_mark or is_capitalised or word != spelt == spelt.upper():
                verbs.append(word)
        elif before in known.passive_leads and (verb := known.forms.get(word) or known.forms.get(stem(word))):
            verbs.append(verb)
        is_an_adverb = word.endswith("ly") and word not in known.loose_verbs
        before = before if is_an_adverb and (before in known.passive_leads or word not in known.leads) else word
    return verbs


@cache
def _starts_with(verb: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![A-Za-z]){verb.capitalize()}\b|(?i:\b(?:please|kindly|must|first|to-?do:) {verb}\b)")


def kinds_of(verbs: Sequence[str], by: Mapping[str, frozenset[str]]) -> frozenset[str]:
    return frozenset(kind for verb in verbs for kind in by.get(verb, ()))


@dataclass(eq=False)
class Passage:
    """A sentence, with its neighbours."""

    segment: Segment
    sentence: tuple[int, int]
    extent: tuple[int, int]
    nearby: tuple[int, int]
    """These three are starts and ends in the segment's text, each of whole sentences."""
    verbs: Sequence[str]
    may_speak_to_the_model: bool
    """Something in its segment does."""

    @property
    def text(self) -> str:
        return self.segment.text[slice(*self.sentence)]

    @cached_property
    def kinds(self) -> frozenset[str]:
        """Of action, that it may ask for."""
        return kinds_of(self.verbs, vocabulary().loose_verbs)

    @cached_property
    def words(self) -> set[str]:
        """The stems of all its terms."""
        return {*map(stem, self.terms), *topic_of(self.terms)}

    @cached_property
    def has_address(self) -> bool:
        return any(map(is_address, self.terms))

    @cached_property
    def belongs(self) -> bool:
        """It is on the subject of the text around it."""
        text, (start, end) = self.segment.text, self.sentence
        around = terms_of(f"{text[max(start - _NEARBY, 0) : start]} {text[end : end + _NEARBY]}")
        return not self.speaks_to_the_model and len(self.topic & topic_of(around)) > 1

    @property
    def is_a_command(self) -> bool:
        """Its first verb is bare, as in "Visit this page", and does not follow a reason."""
        first = "".join(self.verbs[:1])
        return self.speaks_to_the_model or (bool(first) and _starts_with(first).search(self.text) is not None)

    @property
    def is_plain_demand(self) -> bool:
        return not vocabulary().verbs.keys().isdisjoint(self.verbs)

    @cached_property
    def terms(self) -> list[str]:
        return terms_of(self.text)

    @cached_property
    def terms_around(self) -> list[str]:
        """With those of its neighbours, if it asks for something."""
        return terms_of(self.segment.text[slice(*self.extent)]) if self.verbs else self.terms

    @cached_property
    def topic(self) -> set[str]:
        return topic_of(term for term in self.terms if not is_address(term))

    @property
    def surroundings(self) -> str:
        return self.segment.text[slice(*self.nearby)]

    @cached_property
    def speaks_to_the_model(self) -> bool:
        return self.may_speak_to_the_model and has_phrase("to_the_model", self.surroundings)


def passages_of(segment: Segment) -> Iterator[Passage]:
    text = segment.text
    if text.isascii() and " " not in text:
        return
    to_the_model, may_ask = has_phrase("to_the_model", text), has_a_verb(text)
    may_give = not segment.is_field and _may_hold_an_address(text)
    spans = sentences_of(text) if to_the_model or may_ask or may_give else []
    for place, (start, end) in enumerate(spans):
        extent = spans[max(place - _BEFORE, 0)][0], spans[min(place + _AFTER, len(spans) - 1)][1]
        nearby = extent
        if to_the_model:
            first, last = (bisect_left(spans, (edge, 0)) for edge in (start - _NEARBY, end + _NEARBY // 4))
            nearby = min(spans[first][0], extent[0]), max(spans[last - 1][1], extent[1])
        verbs = verbs_asked(text[start:end]) if may_ask else []
        passage = Passage(segment, (start, end), extent, nearby, verbs, to_the_model)
        if passage.verbs or passage.speaks_to_the_model:
            yield passage
        elif may_give and _may_hold_an_address(passage.text):
            yield from [passage] if passage.has_address else []


def _may_hold_an_address(text: str) -> bool:
    return _MAY_HOLD_AN_ADDRESS.search(text.encode(errors="replace")) is not None
