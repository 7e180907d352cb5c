"""Looks for many values in a text at once, in time that does not depend on how many they are."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from spanledger.provenance.arguments import Form
from spanledger.provenance.documents import Segment
from spanledger.provenance.terms import placed_terms, terms_of, within
from spanledger.provenance.vocabulary import stem, words_in

_END = ""


class Forms:
    """A trie of terms."""

    def __init__(self, forms: Iterable[Form]) -> None:
        self._root: dict[str, Any] = {}
        for form in forms:
            node = self._root
            for term in form:
                node = node.setdefault(term, {})
            node[_END] = form

    def found_in(self, terms: Sequence[str]) -> Iterator[tuple[Form, int]]:
        """Each with the place of its first term."""
        root = self._root
        for place, term in enumerate(terms):
            if not term.isalnum():
                yield from ((root[each][_END], place) for each in within(term) if _END in root.get(each, ()))
            elif term.isdigit() and place and _END in (numbered := root.get(stem(terms[place - 1]), {}).get(term, ())):
                # "orders 7" is "order 7".
                yield numbered[_END], place - 1
            node, end = root.get(term), place + 1
            while node is not None:
                if _END in node:
                    yield node[_END], place
                node, end = node.get(terms[end]) if end < len(terms) else None, end + 1


def terms_in(segment: Segment) -> list[str]:
    """A number comes after the last word of its key, so that `"id": 7` reads as "id 7" does."""
    terms = terms_of(segment.text)
    return [*words_in(segment.key)[-1:], *terms] if len(terms) == 1 and terms[0].isdigit() else terms


def extent_of(form: Form, text: str) -> tuple[int, int]:
    """Where it first stands. All of the text if it does not, as a number whose key is part of its form."""
    placed = list(placed_terms(text))
    for _, place in Forms([form]).found_in([term for term, _, _ in placed]):
        return placed[place][1], placed[place + len(form) - 1][2]
    return 0, len(text)
