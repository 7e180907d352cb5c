"""Splits a tool's result into structured fields and running text, be it JSON, YAML, a repr, a listing or prose."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from spanledger.provenance.terms import legible
from spanledger.provenance.vocabulary import vocabulary, words_in
from spanledger.text.jsonio import parsed
from spanledger.text.shipped_yaml import LOADER
from spanledger_sdk.redaction import markers

_MAX_NESTING = 4
"""Of one format inside a string of another."""
_MAX_YAML_DEPTH = 64
_FIELD_WORDS = 3
"""A value with more plain words than this is running text."""
_STARTS_AS_YAML = re.compile(r"\s*+(?:---\s++)?(?:- |[\w'\"][\w '\".@/-]{0,60}:\s)")
_STARTS_AS_REPR = re.compile(
    r"\s*+(?:(?:[\w.]*+[\[({]\s*+)++(?:\w++=|[\d'\"])|\w++=['\"\[{]|\"(?s:[^\"\\]++|\\.)*+\"\s*$)"
)
_LITERAL = re.compile(
    r"(?:(?<!\w)(\w{1,60}+)=\[?|(?<![^\s\[({,:=]))"
    r"""('(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+"|-?\d[\d.]*+)(?:(\s*+:)|(?=\s*+(?:[,)\]}]|$)|\s++\w++=))""",
    re.DOTALL,
)
_BETWEEN_STRINGS = re.compile(r"\s*+[\[{](?:[\s\[\]{},:\d.+-]++|true|false|null|[eE](?=[+-]?\d))*+")
_ESCAPE = re.compile(r"\\(?:u([\da-fA-F]{4})|x([\da-fA-F]{2})|(\n\s*+\\?|.))", re.DOTALL)
_ESCAPED = {"n": "\n", "r": "\n", "t": " "}
_PLAIN_WORD = re.compile(r"(?<!\S)[^\W\dA-Z_]++[,.:;!?]?(?!\S)")
_PROSE = re.compile(r"[^\W\d_],? [^\W\dA-Z_]++,? [^\W\dA-Z_]++\b(?![-./@_]\w)|[\u0e00-\u0e7f\u2e80-\ud7ff]{8}")
_NO_BRACKETS, _BRACKETS = str.maketrans("[]", "\ue000\ue001"), str.maketrans("\ue000\ue001", "[]")
_WORDS_APART = re.compile(r"\w[^\w\s]*+\s\W*+\w")


class Segment(NamedTuple):
    text: str
    key: str
    """That of the field which holds it, if any."""
    is_field: bool
    """It is a value by itself, and not running text."""


def segments_of(text: str) -> list[Segment]:
    """All of the text, in order. What fits no format is running text, so that nothing is passed over."""
    try:
        return list(_of_text(text, "", 0))
    except RecursionError:
        return [Segment(legible(_unescaped(text)), "", False)]


def spaced_segments(text: str) -> Iterator[Segment] | None:
    """Of JSON with no escapes, and any text after it: the segments with a space, which is far quicker than all.

    They are taken for running text. None for a text of any other kind.
    """
    if not text.isascii() or "\\" in text:
        return None
    *pieces, rest = text.split('"')
    if not pieces or len(pieces) % 2 or not _BETWEEN_STRINGS.fullmatch("".join(pieces[::2])):
        return None
    spaced = (each for each in (*pieces[1::2], rest) if " " in each or not each.isprintable())
    return (Segment(segment.text, "", False) for each in spaced for segment in _of_text(each, "", 1))


def leaves_of(text: str) -> list[tuple[str, str]] | None:
    """The keys and values of JSON or of a repr, one level of strings deep. None for any other text."""
    if (value := parsed(text)) is not text:
        return list(_of_json(value, ""))
    return _of_repr(text) if _STARTS_AS_REPR.match(text) else None


def _of_text(text: str, key: str, depth: int) -> Iterator[Segment]:
    leaves = None
    if depth < _MAX_NESTING and (not depth or len(text) > 8):
        leaves = leaves_of(text) or _of_yaml(text)
    if leaves:
        for inner_key, value in leaves:
            yield from _of_text(value, inner_key or key, depth + 1)
    elif depth and "\n" not in text.strip():
        yield Segment(text := legible(text), key, _is_field(text, key))
    else:
        text = legible(_unescaped(text) if "\\n" in text and "\n" not in text else text)
        yield Segment(text, key, not (_holds_text(key) or _PROSE.search(text)))


def _is_field(value: str, key: str) -> bool:
    if " " not in value:
        return value.isascii() or not _PROSE.search(value)
    return not _holds_text(key) and len(_PLAIN_WORD.findall(value, 0, 2000)) <= _FIELD_WORDS


def _holds_text(key: str) -> bool:
    return bool(key) and not vocabulary().keys["text"].isdisjoint(words_in(key)[-1:])


def _of_json(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            if not name.isidentifier() or name[0].isupper():
                # An object may be keyed by names or addresses.
                yield "", name
            yield from _of_json(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _of_json(item, key)
    elif isinstance(value, float) and value.is_integer():
        yield key, str(int(value))
    elif value is not None and not isinstance(value, bool):
        yield key, str(value)


def _of_repr(text: str) -> list[tuple[str, str]]:
    """Also reads JSON that is broken or cut short."""
    leaves: list[tuple[str, str]] = []
    key, done = "", 0
    for found in _LITERAL.finditer(text):
        if _WORDS_APART.search(between := text[done : found.start()]):
            leaves.append(("", between))
        name, literal, colon = found.groups()
        value, done = _unescaped(literal[1:-1]) if literal[0] in "'\"" else literal, found.end()
        if not (colon and value.isidentifier() and value.islower()):
            leaves.append(("" if colon else name or key, value))
        key = value if colon else name or key
    return [*leaves, ("", text[done:])] if leaves else []


def _unescaped(text: str) -> str:
    def character(found: re.Match[str]) -> str:
        if code := found[1] or found[2]:
            return chr(int(code, 16)).encode(errors="replace").decode()
        return "" if found[3][0] == "\n" else _ESCAPED.get(found[3], found[3])

    return _ESCAPE.sub(character, text) if "\\" in text else text


def _of_yaml(text: str) -> list[tuple[str, str]] | None:
    """From the parser's events, so that no alias is expanded. Prose with a colon often parses, and is turned down."""
    if not _STARTS_AS_YAML.match(text) or "\n" not in text.strip():
        return None
    if markers.MARKER.search(text):
        # YAML would read a marker as a list.
        leaves = _yaml_leaves(markers.MARKER.sub(lambda found: found[0].translate(_NO_BRACKETS), text))
        return leaves and [(key.translate(_BRACKETS), value.translate(_BRACKETS)) for key, value in leaves]
    return _yaml_leaves(text)


def _yaml_leaves(text: str) -> list[tuple[str, str]] | None:
    leaves: list[tuple[str, str]] = []
    keys: list[str | None] = [""]
    """For each open collection, the key of its next value; None in a mapping that waits for a key."""
    in_mapping, done = [False], 0
    try:
        for event in yaml.parse(text, LOADER):
            if isinstance(event, yaml.CollectionStartEvent):
                in_mapping.append(isinstance(event, yaml.MappingStartEvent))
                keys.append(None if in_mapping[-1] else keys[-1] or "")
            elif isinstance(event, yaml.CollectionEndEvent):
                del keys[-1], in_mapping[-1]
                keys[-1] = None if in_mapping[-1] else keys[-1]
            elif isinstance(event, yaml.ScalarEvent) and event.start_mark and event.end_mark:
                leaves += _comments(text[done : event.start_mark.index])
                done, key = event.end_mark.index, keys[-1]
                if key is None and not _is_field(event.value, ""):
                    return None
                if key is not None or not event.value.islower() or not event.value.isidentifier():
                    leaves.append((key or "", event.value))
                keys[-1] = event.value if key is None else None if in_mapping[-1] else key
            if len(keys) > _MAX_YAML_DEPTH:
                return None
    except (yaml.YAMLError, ValueError):
        return None
    return [*leaves, *_comments(text[done:])]


def _comments(between: str) -> list[tuple[str, str]]:
    return [("comment", between[between.index("#") :])] if "#" in between else []
