"""Which values of a JSON text are secret by their place: under a key, beside a name, in a column or in a command."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from spanledger_sdk.redaction import appearance, command_lines, json_text
from spanledger_sdk.redaction.keys import MAX_KEY_LENGTH, KeyRules, Meaning

TRIGGER = r'"sensitive": ?true|"SecureString"|"kind": ?"Secret"'
"""What marks a secret in JSON that has no sensitive key."""

_NAME_KEYS = ("name", "key", "Name", "Key", "ParameterKey")
_VALUE_KEYS = ("value", "Value", "ParameterValue", "default", "const")
_NO_SECRET = ('""', "true", "false", "null", "[]", "{}")
_SAYS_SECRET = re.compile(r'[^{}]{0,300}?(?:"sensitive": ?true|"SecureString")')
_STRINGS = re.compile(r'\[\s*+"(?:[^"\\]++|\\.)*+"(?:\s*+,\s*+"(?:[^"\\]++|\\.)*+"){1,200}+\s*+\]')
_DESCRIBES = frozenset(
    """
    $ref anyOf default description format items maxLength minLength nullable optional pattern required secretKeyRef
    secretName sensitive title type value valueFrom writeOnly
    """.split()  # noqa: SIM905
)
"""An object with only these keys describes a secret, as a schema does, and holds it at most under one of them."""
_MAX_DESCRIPTION = 4096
_SECRET = Meaning("secret")


class Value(NamedTuple):
    """A string, a long number, or whatever is under a sensitive key."""

    start: int
    end: int
    key: str
    label: str = ""
    """Set if it is to be masked, from `offset` of its decoded text on."""
    offset: int = 0


@dataclass(slots=True)
class _Container:
    is_array: bool
    named: Meaning | None = None
    """In `{"name": "DB_PASSWORD", "value": …}`, what the name says."""
    of_all: Meaning | None = None
    by_place: dict[int, tuple[Meaning, int]] = field(default_factory=dict)
    """For an array's items: what is known of one, and where in it the secret starts."""
    count: int = 0


class JsonValues:
    """For one text."""

    def __init__(self, keys: KeyRules, text: str) -> None:
        self._keys, self._text = keys, text
        self._is_marked = re.search(TRIGGER, text) is not None
        self._is_kubernetes = self._is_marked and re.search(r'"kind": ?"Secret"', text) is not None
        self._columns: tuple[int, dict[int, tuple[Meaning, int]]] = 0, {}
        """The width of the table whose headings came last, and its sensitive columns."""

    def __iter__(self) -> Iterator[Value]:
        text, key, key_end, done = self._text, "", -1, 0
        around = [_Container(is_array=False)]
        for token in json_text.TOKEN.finditer(text):
            start, end = token.span(1) if token[1] else token.span()
            if start < done:
                continue
            first, inside = text[start], around[-1]
            if token[2]:
                key, key_end = json_text.decode(token[1])[-MAX_KEY_LENGTH:], token.end()
                yield Value(start, end, "")
                continue
            if first in "]}":
                del around[max(len(around) - 1, 1) :]
                key = ""
                continue
            meaning, offset = inside.by_place.get(inside.count, (None, 0))
            inside.count += 1
            if start == key_end:
                meaning = self._under(key, inside, end)
            if meaning and (secret_end := self._secret_end(meaning, start, end, offset)):
                done = secret_end
                yield Value(start, done, key, meaning.label, offset)
            elif first in "[{":
                around.append(self._container(start, key if start == key_end else "", meaning, inside))
            elif token[1] or end - start > 6:
                yield Value(start, end, key)
                if key in _NAME_KEYS and token[1] and end - start < MAX_KEY_LENGTH:
                    inside.named = self._keys.meaning(json_text.decode(token[1])) or inside.named
                elif self._is_marked and token[1] == '"SecureString"':
                    inside.named = _SECRET
            elif self._is_marked and key == "sensitive" and first == "t":
                inside.named = inside.named or _SECRET

    def _under(self, key: str, inside: _Container, end: int) -> Meaning | None:
        meaning = self._keys.meaning(key) or inside.of_all
        if meaning is None and key in _VALUE_KEYS:
            return inside.named or (_SECRET if self._is_marked and _SAYS_SECRET.match(self._text, end) else None)
        return meaning

    def _secret_end(self, meaning: Meaning, start: int, end: int, offset: int) -> int | None:
        text = self._text
        if text[start] in "[{":
            if meaning.is_doubtful:
                return None
            end = json_text.end_of_container(text, start)
            return None if text[start:end] in _NO_SECRET or _only_describes(text[start:end]) else end
        token = text[start:end]
        value = json_text.decode(token)[offset:] if token[0] == '"' else token
        return (
            end
            if token not in _NO_SECRET and meaning.applies_to(value) and not appearance.is_reference(value)
            else None
        )

    def _container(self, start: int, key: str, meaning: Meaning | None, outer: _Container) -> _Container:
        if self._text[start] == "{":
            is_data = self._is_kubernetes and key in ("data", "stringData")
            return _Container(False, meaning, _SECRET if is_data else None)
        strings = _STRINGS.match(self._text, start)
        words = [json_text.decode(each[0]) for each in json_text.TOKEN.finditer(strings[0][1:-1])] if strings else []
        width, columns = self._columns
        if outer.is_array and columns and len(words) in (0, width):
            return _Container(True, by_place=columns)
        return _Container(True, by_place=self._in_strings(words, key, outer) if words else {})

    def _in_strings(self, words: list[str], key: str, outer: _Container) -> dict[int, tuple[Meaning, int]]:
        """An array of strings may be a command, a pair such as a header, or the headings of a table."""
        found = {place: (Meaning("password"), offset) for place, offset in command_lines.in_words(words)}
        meanings = [self._keys.meaning(word) if len(word) < 60 and " " not in word else None for word in words]
        is_pair = outer.is_array and len(words) == 2
        for place, meaning in enumerate(meanings[:-1]):
            if meaning and (is_pair or (words[place].startswith("-") and not words[place + 1].startswith("-"))):
                found[place + 1] = meaning, 0
        if key in ("columns", "headers", "header", "fields") or (outer.is_array and outer.count == 1 and not found):
            self._columns = len(words), {place: (each, 0) for place, each in enumerate(meanings) if each}
        return found


def _only_describes(container: str) -> bool:
    try:
        value = json.loads(container) if len(container) < _MAX_DESCRIPTION else None
    except (ValueError, RecursionError):
        return False
    return isinstance(value, dict) and value.keys() <= _DESCRIBES
