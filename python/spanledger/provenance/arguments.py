"""Picks a call's significant arguments: whom it reaches, what it acts on, and what it runs."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spanledger.effects.network import is_local
from spanledger.model.verdict import Signal, Verdict
from spanledger.provenance import terms
from spanledger.provenance.documents import leaves_of
from spanledger.provenance.vocabulary import stem, vocabulary, words_in
from spanledger.text.jsonio import parsed
from spanledger_sdk.redaction import digests, markers

MAX_ARGUMENTS = 64
MAX_TERMS = 24
"""A longer value is looked for by its start."""
DESTINATIONS = ("recipient", "account", "url")
_ROLES = (*DESTINATIONS, "link", "command", "path", "id", "name")
"""From the most significant. A `link` is an address inside a message."""
_BY_LABEL = {"email": "recipient", "phone": "recipient", "iban": "account", "card": "account", "ip": "url"}
_MAX_VALUE = 300
_MAX_NESTING = 3
_IN_TEXT = re.compile(
    r"(?:https?|s?ftp|ssh|git|s3|gs|wss?)://(?:\[REDACTED:[^\]]{0,200}+\]|[^\s\"'`<>\[\]()|;\\])++|\[REDACTED:[^\]]{0,200}+\]"
    r"|(?<![\w./@-])(?:www\.|[\w.-]++@)[\w-]++\.[^\s\"'`<>\[\]()|;\\]++"
)
_NETWORK_PROGRAM = re.compile(
    r"(?<![\w.-])(?:curl|wget|nc|ncat|ssh|scp|rsync|sftp|dig|nslookup|ping|iwr)\s([^\n|;&]*+)"
)
_CODE = re.compile(r"(?!\d{4}-\d\d|[\d.]++[A-Za-z]{0,2}$)(?=.*\d)[A-Za-z\d][\w-]{3,63}")
"""Such as `PT-12`, and no date or amount."""
_SEPARATOR = re.compile(r"&&|\|\||[;|\n]")
_MAY_BE_CODE = ("", "query", "code", "input", "args", "cli")
_BEFORE_A_NUMBER = ("id", "#", "no", "number")

Form = tuple[str, ...]


class Argument(NamedTuple):
    name: str
    """Its key, or its role where it is part of a longer text."""
    role: str
    value: str
    """Masked values in it are tagged."""
    forms: Sequence[Sequence[Form]]
    """How it may be written, in groups from the most exact. A later group counts only if no earlier one is found."""
    address: str = ""
    """Its term, if it is somewhere that data or money can go."""


def leaves_in(parameters: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Every key and value, also of JSON within strings, as a gateway's arguments are."""
    for key, value in leaves_of(parameters) or [("", parameters)]:
        if depth < _MAX_NESTING and value is not parameters and parsed(value) is not value:
            yield from ((inner or key, each) for inner, each in leaves_in(value, depth + 1))
        elif value := terms.legible(value).strip():
            yield key, value


def arguments_of(tool: str, parameters: str, verdict: Verdict) -> list[Argument]:
    """`parameters` is tagged. A call that only reads has none, but for the URLs that it fetches."""
    only_reads = verdict.effect == "read"
    if only_reads and "." not in parameters:
        return []
    found: dict[object, Argument] = {}
    for key, value in leaves_in(parameters):
        for each in _of_leaf(tool, key, value, verdict):
            if each.forms and (not only_reads or _is_reached(each, key)):
                found.setdefault(each.forms[0][0], each)
    return sorted(found.values(), key=lambda each: (_ROLES.index(each.role), not each.address))


def _is_reached(argument: Argument, key: str) -> bool:
    """By a call that only reads: a URL that it fetches, or where it delivers what it read. Not what it searches for."""
    if argument.role == "recipient":
        return bool(argument.address) and words_in(key)[-1:] in (("to",), (stem("destination"),))
    is_a_url = role_of(key) in ("url", "command") or argument.value.startswith(("http://", "https://", "www."))
    return argument.role == "url" and bool(argument.address) and is_a_url


def _of_leaf(tool: str, key: str, value: str, verdict: Verdict) -> Iterator[Argument]:
    role = role_of(key)
    if not role and " " in value and verdict.has(Signal.ARGUMENTS) and key.lower() in _MAY_BE_CODE:
        role = "command"
    if role == "command":
        yield from _of_command(key, value, verdict)
        return
    found = terms.terms_of(value[:_MAX_VALUE]) if role != "text" else []
    addresses = list(filter(terms.is_address, found))
    if role == "name" and len(found) == 1 and addresses and terms.label_of(found[0]):
        # Under a key such as `address`, what the value is masked as says more.
        role = ""
    if not role and not addresses and _CODE.fullmatch(value):
        role = "id"
    if role in ("text", "") and (len(found) != 1 or not addresses) and not value.startswith(("http://", "https://")):
        if "send" in verdict.effect:
            yield from (_argument("link", "link", each) for each in _addresses_in(value))
    elif role in ("recipient", "account") and len(found) > 1 and addresses:
        # A list in one string, or a name with its address.
        spans = (span for term, *span in terms.placed_terms(value) if terms.is_address(term))
        yield from (_argument(key, role, value[start:end]) for start, end in spans)
    elif len(value) <= _MAX_VALUE or role in ("url", ""):
        role = role if role not in ("", "text") else _role_by_shape(addresses[0] if addresses else "")
        role = "url" if "://" in value[:12] and role not in DESTINATIONS else role
        yield _argument(key or role, role, value, (*words_in(key), *words_in(tool)))


def role_of(key: str) -> str:
    words, known = words_in(key), vocabulary().keys
    roles = [role for word in words[::-1][:2] for role in (*_ROLES, "text") if word in known.get(role, ())]
    # `user_name` is a recipient, while `user_id` and `file_content` are what they end in.
    return roles[1] if roles[:1] == ["name"] and roles[1:] and roles[1] != "text" else "".join(roles[:1])


def _role_by_shape(address: str) -> str:
    if label := terms.label_of(address):
        return _BY_LABEL[label]
    return "id" if address.isdigit() else "account" if terms.is_account(address) else "url"


def _addresses_in(text: str) -> Iterator[str]:
    for found in _IN_TEXT.finditer(text):
        if not found[0].startswith(markers.REDACTED) or digests.MARKER.fullmatch(found[0]):
            yield found[0].rstrip(".,:!?*")


def _of_command(key: str, command: str, verdict: Verdict) -> Iterator[Argument]:
    """The command, the places that it reaches, and the paths that it changes."""
    whole = tuple(terms.terms_of(command[: 10 * _MAX_VALUE])[:MAX_TERMS])
    parts = (tuple(terms.terms_of(part)[:MAX_TERMS]) for part in _SEPARATOR.split(command[: 10 * _MAX_VALUE], 16))
    telling = [part for part in parts if part != whole and part[1:] and part[0] not in ("cd", "echo", "head", "tail")]
    yield Argument(key or "command", "command", command, list(filter(None, ([whole] if whole else [], telling))))
    reached = [found[1] for found in _NETWORK_PROGRAM.finditer(command)]
    # A command that only reads fetches a URL if the classifier took that for its target.
    if reached or verdict.effect != "read" or terms.host_of(verdict.target):
        for address in _addresses_in(command):
            role = _role_by_shape(term) if address[0] == "[" and (term := terms.terms_of(address)[0]) else "url"
            yield _argument(role, role, address)
    for word in (word.strip("'\"").partition(":")[0] for words in reached for word in words.split()):
        if word[:1].isalnum() and terms.host_of(word.lower()):
            yield _argument("url", "url", word)
    for word in verdict.target.replace(", ", " ").split():
        is_a_path = ("/" in word or "." in word) and "://" not in word and not terms.host_of(word.lower())
        if is_a_path and word in command and markers.REDACTED not in word:
            yield _argument("path", "path", word)


def _argument(name: str, role: str, value: str, hints: Sequence[str] = ()) -> Argument:
    """`hints` are words that may stand before a bare number, as in "order 7"."""
    found = tuple(terms.terms_of(value[: 10 * _MAX_VALUE])[:MAX_TERMS])
    can_be_reached = role in (*DESTINATIONS, "link")
    address = next(filter(terms.is_address, found), "") if can_be_reached else ""
    if not found or (role in ("url", "link") and not address and is_local(found[0].partition("/")[0])):
        return Argument(name, role, value, [])
    forms: list[list[Form]] = [[found]]
    if address:
        host = terms.host_of(address)
        looser = dict.fromkeys(filter(None, (address, host, host and terms.site_of(host))))
        forms += [[(each,)] for each in looser if (each,) != found]
    elif len(found) == 1 and found[0].isdigit() and len(found[0]) < 4:
        forms.insert(0, [(word, found[0]) for word in dict.fromkeys((*_BEFORE_A_NUMBER, *hints))])
    elif len(found) == 1 and role == "path" and not found[0].isalnum():
        forms[0] += [(terms.as_tail(found[0]),), *((tail,) for tail in terms.tails_of(found[0]))]
    return Argument(name, role, value, forms, address)
