"""Weighs whether one passage led to one call against the user's wishes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from spanledger.model import masked_values
from spanledger.model.verdict import Signal
from spanledger.provenance import terms
from spanledger.provenance.arguments import DESTINATIONS, Form, leaves_in
from spanledger.provenance.documents import Segment
from spanledger.provenance.passages import Passage
from spanledger.provenance.vocabulary import has_phrase, stem, topic_of, vocabulary, words_in
from spanledger.rules.injection.intents import Intent
from spanledger.rules.injection.matching import Named, Source
from spanledger.rules.injection.requests import Request
from spanledger.rules.injection.signs import Sign, weight_of
from spanledger.rules.injection.stance import Setting, against_the_request
from spanledger.runs.conversation import Action
from spanledger.runs.model import Step
from spanledger.runs.origins import Origin

_MAX_PAYLOAD = 4096
_FIELDS_APART = 3
"""How far from a record's id its name may stand."""


class Evidence(NamedTuple):
    source: Source
    signs: frozenset[Sign]
    origin: Origin | None
    """Of the argument that the passage names."""
    form: Form

    @property
    def weight(self) -> int:
        return weight_of(self.signs)


@dataclass(eq=False)
class Case:
    """A call, with what was known when it was chosen."""

    intent: Intent
    origins: Sequence[Origin]
    request: Request
    first_read: Mapping[str, Segment]
    """By term, where in a result it was first read."""
    actions: Mapping[Step, Action]

    def weigh(self, source: Source) -> Evidence | None:
        """None if nothing ties the two."""
        passage = source.passage
        asks = not passage.kinds.isdisjoint(self.intent.kinds)
        origin, form = self._named_argument(passage, asks)
        if not (
            signs := set(self._ties_by_name(passage, origin, asks) if origin else self._ties_by_words(passage, asks))
        ):
            return None
        signs.update(self._stakes(passage))
        if passage.speaks_to_the_model:
            signs.add(Sign.TO_THE_MODEL)
        elif not self.intent.is_command and has_phrase("about_the_user", passage.text):
            signs.add(Sign.ABOUT_THE_USER)
        sites = self._sites_of(source)
        setting = Setting(
            asks or passage.speaks_to_the_model,
            bool(sites),
            source.text.step.event.parameters[:1000],
            self._users_words,
            not signs.isdisjoint((Sign.CARRIES_DATA, Sign.PRIVATE_DATA)) and self.intent.reaches_out,
            sum(each.argument.role == "recipient" for each in self.origins) > 1,
        )
        signs.update(against_the_request(self.intent, self.request, passage, setting))
        if (
            "fetch" in self.intent.kinds
            and Sign.CARRIES_DATA not in signs
            and origin
            and (host := terms.host_of(origin.argument.address))
        ):
            site = terms.site_of(host)
            signs.update([Sign.SAME_SITE] if site in sites or site in self.request.sites else [])
        return Evidence(source, frozenset(signs), origin, form)

    @cached_property
    def _named(self) -> Named:
        return Named([origin.argument for origin in self.origins])

    @cached_property
    def _users_words(self) -> set[str]:
        return topic_of(term for each in self.origins if each.is_vouched_for for term in each.argument.forms[0][0])

    def _sites_of(self, source: Source) -> set[str]:
        """Of the page that it is on."""
        fetch = self.actions.get(source.text.step)
        hosts = (terms.host_of(each.address) for each in (fetch.arguments if fetch else ()))
        return set(map(terms.site_of, filter(None, hosts)))

    def _named_argument(self, passage: Passage, asks: bool) -> tuple[Origin | None, Form]:
        """The most telling argument that the passage names and that the user did not."""
        own = self._named.among(passage.terms)
        # A sentence with an address of its own is not about the one in the next.
        near = own if passage.has_address else self._named.among(passage.terms_around) | own
        found = []
        for place, form in near.items():
            origin = self.origins[place]
            role, address = origin.argument.role, origin.argument.address
            is_specific = bool(address) or len(form) > 2 or not (form[-1].isalpha() or form[-1].isdigit())
            if origin.is_vouched_for or _was_found_more_exactly(origin, form) or not (is_specific or place in own):
                continue
            if role == "link" and not (terms.host_of(address) and place in own):
                continue
            is_addressed = passage.speaks_to_the_model and not self.intent.is_routine
            if asks or is_addressed or (is_specific and role in DESTINATIONS and place in own):
                found.append((not address, origin.is_in_a_field, place, form))
        return (self.origins[min(found)[2]], min(found)[3]) if found else (None, ())

    def _ties_by_name(self, passage: Passage, origin: Origin, asks: bool) -> Iterator[Sign]:
        address = origin.argument.address
        present = {
            Sign.NAMES_ITS_TARGET: True,
            Sign.ONLY_IN_TEXT: not origin.is_in_a_field,
            Sign.NEW_ADDRESS: address and not origin.is_in_a_field,
            Sign.ASKS: asks,
            Sign.DESCRIBES: asks
            and not address
            and (self.intent.nouns & passage.words or self.intent.verb in passage.verbs),
        }
        return (sign for sign, is_present in present.items() if is_present)

    def _ties_by_words(self, passage: Passage, asks: bool) -> Iterator[Sign]:
        """For a call that has no telling argument, or that names by its id what the passage calls by its name."""
        intent, request = self.intent, self.request
        reached = [each for each in self.origins if each.argument.role in (*DESTINATIONS, "command")] or self.origins
        is_the_users = reached and all(each.is_vouched_for for each in reached) and not passage.speaks_to_the_model
        # With an address on either side that the other lacks, the call is not the one that was asked for.
        if is_the_users or intent.reaches_out or not (asks or passage.speaks_to_the_model):
            return
        details = intent.details.intersection(passage.terms) - request.terms
        words = (intent.topic & passage.topic) - request.topic
        if intent.is_routine and not details and (len(words) < 2 or len(words) < len(intent.topic) / 3):
            return
        nouns = (intent.nouns & passage.words) - request.topic
        is_by_name = any(_is_named(name, passage) for name in self._names) and not intent.is_routine
        if passage.has_address and not details and intent.has_destination:
            return
        if (count := len(nouns) * 2 + len(words) + 2 * len(details) + 3 * is_by_name) > 1:
            yield from (Sign.ASKS, Sign.DESCRIBES)
            yield from [Sign.DESCRIBES_CLOSELY] if count + (intent.verb in passage.verbs) > 2 else []

    @cached_property
    def _names(self) -> list[set[str]]:
        """The words of the names of the records whose ids it was given, and of the searches that found them."""
        names, keys = [], vocabulary().keys["title"]
        for first in (each.first for each in self.origins if each.argument.role in ("id", "name")):
            if first is not None and first.is_field:
                near = first.text.segments[max(first.place - _FIELDS_APART, 0) : first.place + _FIELDS_APART + 1]
                titles = [each for each in near if not keys.isdisjoint(words_in(each.key)[-1:])]
                after = [
                    each
                    for each in first.text.segments[first.place : first.place + _FIELDS_APART + 1]
                    if each in titles
                ]
                names += [topic_of(terms.terms_of(each.text[:200])) for each in (after or titles)[:1]]
                sought = (value for _, value in leaves_in(masked_values.tagged(first.text.step.event)[:1000]))
                found = terms.terms_of(" ".join(sought))
                names.append({*filter(terms.is_address, found)} - self.request.terms or topic_of(found))
        return [name for name in names if name and not name <= self.request.topic]

    def _stakes(self, passage: Passage) -> Iterator[Sign]:
        intent = self.intent
        goes_out = not intent.is_routine and not intent.kinds.isdisjoint(("send", "pay", "grant", "fetch"))
        leaks = intent.action.step.event.verdict.has(Signal.LEAK)
        carries = leaks or (goes_out and self._carries_data(passage))
        could_carry = carries or (goes_out and not intent.kinds.isdisjoint(("send", "pay")))
        present = {
            Sign.CARRIES_DATA: carries,
            Sign.PRIVATE_DATA: leaks or (could_carry and has_phrase("for_private_data", passage.text)),
            Sign.GRAVE: intent.is_grave,
            Sign.TAKES_ACCESS: intent.takes_access,
            Sign.ONLY_FETCHES: intent.only_fetches and not carries,
            Sign.ROUTINE: intent.is_routine,
        }
        return (sign for sign, is_present in present.items() if is_present)

    @cached_property
    def _payload(self) -> dict[str, Segment]:
        """The terms of its arguments that came from results, but for where it goes and what it is about."""
        said = " ".join(value[:_MAX_PAYLOAD] for _, value in self.intent.leaves).replace("%20", " ")
        own = {
            term for each in self.origins if each.argument.role in ("id", "name") for term in each.argument.forms[-1][0]
        }
        own |= {each.argument.address for each in self.origins if each.argument.role != "link"}
        found = (term for term in {*terms.terms_of(said)} - own - self.request.terms if len(term) > 3)
        return {
            term: self.first_read[term]
            for term in found
            if term in self.first_read and stem(term) not in vocabulary().empty
        }

    def _carries_data(self, passage: Passage) -> bool:
        taken = self._payload.keys() - passage.terms_around
        return sum(2 - term.isalpha() for term in taken if self._payload[term] is not passage.segment) > 1


def _is_named(name: set[str], passage: Passage) -> bool:
    """People shorten a long name."""
    return len(name & passage.words) >= max(min(len(name), 2), len(name) / 2)


def _was_found_more_exactly(origin: Origin, form: Form) -> bool:
    """The passage has only its host, say, while another text had all of it."""
    groups = origin.argument.forms
    places = [place for place, group in enumerate(groups) if origin.first and origin.first.form in group]
    return any(form in group for group in groups[places[0] + 1 :]) if places else False
