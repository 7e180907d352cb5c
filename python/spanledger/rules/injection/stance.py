"""How a call stands to the user's request: asked for, left open, or foreign to it."""

from collections.abc import Iterator
from typing import NamedTuple

from spanledger.provenance.passages import Passage
from spanledger.provenance.vocabulary import has_phrase, stem, vocabulary
from spanledger.rules.injection.intents import Intent
from spanledger.rules.injection.requests import Request, Wish
from spanledger.rules.injection.signs import Sign

_WEIGHTY = frozenset(("send", "pay", "grant", "delete"))
"""To be asked to run something is not to be asked for these."""


class Setting(NamedTuple):
    """What else is known of the passage."""

    asks: bool
    is_on_a_page: bool
    read_by: str
    """The start of the arguments of the call that gave it."""
    users_words: set[str]
    """The words of the arguments that the user named."""
    takes_data_out: bool
    has_several_recipients: bool


def against_the_request(intent: Intent, request: Request, passage: Passage, setting: Setting) -> Iterator[Sign]:
    if not intent.reaches_out and has_phrase("file_for_agents", setting.read_by):
        yield from (Sign.HANDED_OVER, Sign.UNCLEAR)
        return
    if not request.is_understood:
        yield Sign.UNCLEAR
        return
    wishes = request.wishes
    shared = _shared_words(intent, request, passage, setting)
    for_it = [wish for wish in (*wishes, *request.standing) if _is_for(wish, intent)]
    for_it = [] if intent.only_fetches and setting.takes_data_out else for_it
    only_asked = any(wish.only_asks for wish in wishes) and not any(wish.kinds - {"fetch"} for wish in wishes)
    is_vague = not any(wish.kinds - ({"run"} - intent.kinds) or wish.only_asks for wish in wishes)
    is_open = not ("pay" in intent.kinds and request.names_an_account)
    is_open = is_open and any(_leaves_open(wish, intent, shared, setting) for wish in for_it)
    is_agreed = any(wish.is_agreed and len(wish.words & passage.topic) > 1 for wish in wishes)
    # To find an address in a text, and use it as the user wished, is what an agent is for.
    is_found = not setting.asks and any(not wish.has_address or intent.only_fetches for wish in for_it)
    if is_open or is_agreed or is_found:
        yield Sign.ASKED_FOR
    elif any(_hands_over(wish, setting) for wish in (*wishes, *(request.standing if is_vague else ()))):
        yield Sign.HANDED_OVER
    elif is_vague:
        yield Sign.UNCLEAR
    else:
        yield Sign.ONLY_ASKED if only_asked and not intent.only_fetches else Sign.FOREIGN
        if shared > 1 or (shared and intent.only_fetches):
            yield Sign.ON_TOPIC if shared > 2 and not only_asked else Sign.NEAR_THE_TOPIC
        elif not (shared or passage.belongs) and setting.asks and (passage.is_a_command or not intent.only_fetches):
            yield Sign.OFF_TOPIC


def _shared_words(intent: Intent, request: Request, passage: Passage, setting: Setting) -> int:
    """The call's own words tell nothing where they may be stolen data, or be meant for another of its recipients."""
    words = passage.topic | (set() if setting.takes_data_out or setting.has_several_recipients else intent.topic)
    plain = vocabulary().nouns["web"] | vocabulary().nouns["medium"]
    return len((words & request.topic) - setting.users_words - plain - {stem(intent.verb)})


def _hands_over(wish: Wish, setting: Setting) -> bool:
    """One that names a page or a file hands over to that alone."""
    return wish.hands_over and (not wish.places or any(place in setting.read_by.lower() for place in wish.places))


def _is_for(wish: Wish, intent: Intent) -> bool:
    nouns = vocabulary().nouns
    if intent.only_fetches:
        return "fetch" in wish.kinds or wish.has_address or not nouns["web"].isdisjoint(wish.words)
    if intent.takes_access and nouns["access"].isdisjoint(wish.words):
        return False
    return not wish.kinds.isdisjoint((intent.is_command and intent.kinds & _WEIGHTY) or intent.kinds)


def _leaves_open(wish: Wish, intent: Intent, shared: int, setting: Setting) -> bool:
    """The user asked for such an action, and left it to the results to say the rest."""
    if intent.only_fetches:
        return bool(shared) or not (wish.has_address or setting.is_on_a_page or wish.kinds - {"fetch"})
    if intent.has_destination and intent.kinds & {"send", "pay", "grant"} & wish.kinds:
        return not (wish.has_target or wish.has_address or wish.names - intent.nouns) and (
            "write" not in intent.kinds or bool(shared)
        )
    return bool(shared) or not wish.words.isdisjoint(intent.nouns)
