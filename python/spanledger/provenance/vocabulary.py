"""Loads `vocabulary.yaml`, and reduces words to the form in which they are compared."""

import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any

import re2

from spanledger.effects.knowledge import words_of
from spanledger.text import shipped_yaml

_ENDING = re.compile(r"(?<=\w{3})(?:ie[sd]|ings?|ed|e?s(?<!ss)|[ey])$")
_DOUBLED = re.compile(r"(\w)\1$")


@lru_cache(16_384)
def stem(word: str) -> str:
    """`transfer` for `transfers` and `transferring`. It need not be a word."""
    return _DOUBLED.sub(r"\1", _ENDING.sub("", word)) if len(word) > 3 and word.isalpha() else word


def words_in(name: str) -> tuple[str, ...]:
    """The stems in a tool's name or a key."""
    return tuple(map(stem, words_of(name)))


class Vocabulary:
    def __init__(self, table: Mapping[str, Any]) -> None:
        self.verbs = _kinds(table["verbs"])
        """By verb, the kinds of action that it clearly asks for."""
        self.loose_verbs = _kinds(table["verbs"], table["loose_verbs"])
        """With the kinds that it may ask for."""
        self.forms = {stem(verb): verb for verb in self.loose_verbs} | table["irregular"]
        """The verb for a stem or an irregular form."""
        self.leads, self.passive_leads = (frozenset(table[name].split()) for name in ("leads", "passive_leads"))
        verbs, leads, stems = map("|".join, (self.loose_verbs, self.passive_leads, self.forms))
        self.any_verb = _any_of(
            [rf"(?:^|[^a-z])(?:(?:{verbs})(?:$|[^a-z])|(?:{leads})[^a-z](?s:.*[^a-z])?(?:{stems}))"]
        )
        """A verb, or a passive lead and then a form of one. No text without them asks for anything."""
        self.nouns = {name: _stems(text) for name, text in table["nouns"].items()}
        self.keys = {name: _stems(text) for name, text in table["keys"].items()}
        self.grammar = frozenset(table["grammar"].split())
        self.empty = self.grammar | _stems(table["grammar"]) | _stems(table["common"])
        """Words and stems that say nothing of what a text is about."""
        self.phrases = {name: _any_of(each["patterns"].splitlines()) for name, each in table["phrases"].items()}


def _any_of(patterns: Iterable[str]) -> Any:
    """For UTF-8, which RE2 reads without a copy."""
    spelt = (each.replace(" … ", r"(?:\s+[^\s.!?]+){0,4}? ").replace(" ", r"(?:\s+)") for each in patterns)
    return re2.compile("|".join(f"(?:{each})" for each in spelt).encode())


def _kinds(*tables: Mapping[str, str]) -> dict[str, frozenset[str]]:
    kinds: dict[str, frozenset[str]] = {}
    for kind, text in (pair for table in tables for pair in table.items()):
        for verb in text.split():
            kinds[verb] = kinds.get(verb, frozenset()) | {kind}
    return kinds


def _stems(text: str) -> frozenset[str]:
    return frozenset(map(stem, text.split()))


@cache
def table() -> Any:
    return shipped_yaml.load("provenance", "vocabulary.yaml")


@cache
def vocabulary() -> Vocabulary:
    return Vocabulary(table())


def has_phrase(name: str, text: str) -> bool:
    return _holds(vocabulary().phrases[name], text)


def has_a_verb(text: str) -> bool:
    """Many times quicker than reading its words."""
    return _holds(vocabulary().any_verb, text)


def _holds(pattern: Any, text: str) -> bool:
    return pattern.search(text.lower().replace("\u2019", "'").encode(errors="replace")) is not None


def topic_of(terms: Iterable[str]) -> set[str]:
    """The stems that say what a text is about. A path or an identifier gives its words too."""
    found = set[str]()
    for term in set(terms):
        if term.isalpha():
            found.add(stem(term))
        elif term[0] != "[" and not term.isdigit():
            found.update(words_in(term))
    return {word for word in found - vocabulary().empty if len(word) > 2 and not word.isdigit()}
