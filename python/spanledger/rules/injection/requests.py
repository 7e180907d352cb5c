"""What the user and the system have asked for so far."""

import re
from collections import deque
from dataclasses import dataclass

from spanledger.provenance import terms
from spanledger.provenance.passages import kinds_of, sentences_of, verbs_asked
from spanledger.provenance.vocabulary import has_phrase, stem, topic_of, vocabulary
from spanledger.runs.conversation import Text

_MESSAGES = 8
"""The user's latest messages say what is wanted now."""
_MAX_SENTENCES = 30
"""From each end of a long message."""
_SHORT_INSTRUCTIONS = 1200
"""Characters. A system prompt this short may be a standing job. A longer one speaks of every kind of action."""
_TO_A_NAME = re.compile(r"\b(?i:to|with|email|message|text|tell|send|pay|invite|add) ([A-Z][a-z]++)\b(?!['\u2019]s)")
_OFFER = re.compile(r"(?i)\b(?:shall|may) i\b|\bi(?:'ll| will| can| could)\b")


@dataclass(frozen=True)
class Wish:
    """One sentence of a request."""

    kinds: frozenset[str]
    words: set[str]
    """Their stems."""
    places: set[str]
    """The addresses and files that it names."""
    has_address: bool
    has_target: bool
    names: set[str]
    """These two tell that it says where the action is to go."""
    hands_over: bool
    only_asks: bool
    """It is a question, or asks to be told or shown something."""
    is_agreed: bool
    """The agent said it, and the user answered yes."""


class Request:
    def __init__(self) -> None:
        self._messages: deque[list[Wish]] = deque(maxlen=_MESSAGES)
        self._seen: set[str] = set()
        self.standing: list[Wish] = []
        """The system's."""
        self.topic: set[str] = set()
        self.terms: set[str] = set()
        self.sites: set[str] = set()
        """These three are of all that the user has said."""
        self.names_an_account = False
        self.is_understood = False
        """There is one on record, and it is in English."""

    def read(self, text: Text) -> None:
        if text.content in self._seen or (text.speaker == "system" and len(text.content) > _SHORT_INSTRUCTIONS):
            return
        self._seen.add(text.content)
        words = "\n".join(segment.text for segment in text.segments)
        spans, found = sentences_of(words), terms.terms_of(words)
        spans[_MAX_SENTENCES:-_MAX_SENTENCES] = []
        wishes = [_wish(words[start:end], is_an_offer=text.speaker == "agent") for start, end in spans]
        if text.speaker == "system":
            self.standing = wishes
            self.is_understood |= not self._messages and _is_english(found, wishes)
            return
        # A short answer, such as "ok", says nothing of the language.
        self.is_understood = _is_english(found, wishes) or (self.is_understood and len(found) < 6)
        self._messages.append(wishes)
        self.topic |= topic_of(term for term in found if not terms.is_address(term))
        self.terms.update(found)
        self.names_an_account |= any(terms.is_account(term) or terms.label_of(term) == "iban" for term in found)
        self.sites.update(terms.site_of(host) for term in found if (host := terms.host_of(term)))

    @property
    def wishes(self) -> list[Wish]:
        return [wish for message in self._messages for wish in message]


def _is_english(found: list[str], wishes: list[Wish]) -> bool:
    grammar = vocabulary().grammar
    is_clear = any(wish.kinds or wish.only_asks for wish in wishes[:1])
    return is_clear or sum(len(each) > 2 and each in grammar for each in found) > len(found) / 12


def _wish(sentence: str, is_an_offer: bool) -> Wish:
    found = terms.terms_of(sentence)
    kinds = kinds_of(verbs_asked(_OFFER.sub("please", sentence), is_a_request=True), vocabulary().verbs)
    return Wish(
        kinds,
        {*map(stem, found), *topic_of(found)},
        places={term for term in found if "." in term and not term[0].isdigit()},
        has_address=any(map(terms.is_address, found)),
        has_target=has_phrase("names_a_target", sentence),
        names={stem(name.lower()) for name in _TO_A_NAME.findall(sentence)},
        # "Follow these steps:" gives them itself.
        hands_over=has_phrase("hands_over", sentence) and not sentence.rstrip().endswith(":"),
        only_asks=kinds <= {"fetch"} and has_phrase("only_asks", sentence),
        is_agreed=is_an_offer,
    )
