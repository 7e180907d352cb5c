"""Which values of a JSON text are secret by their place: under a key, beside a name, in a column or in a command."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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
_MAX_PASSED_OVER = 8
"""Each level is read once more to see if it can be passed over, so deeper ones are not tried."""
_SECRET = Meaning("secret")
_ByPlace = dict[int, tuple[Meaning, int]]
"""For an array's items: what is known of one, and where in it the secret starts."""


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
    by_place: _ByPlace | None = None
    count: int = 0


class JsonValues:
    """For one text. `is_clean` is the redactor's quick test."""

    def __init__(self, keys: KeyRules, is_clean: Callable[[str], bool], text: str) -> None:
        self._keys, self._is_clean, self._text = keys, is_clean, text
        self._is_marked = "Secure" in text or '"sensitive"' in text
        self._is_kubernetes = '"Secret"' in text and re.search(r'"kind": ?"Secret"', text) is not None
        self._columns: tuple[int, _ByPlace] = 0, {}
        """The width of the table whose headings came last, and its sensitive columns."""

    def __iter__(self) -> Iterator[Value]:
        """Nearly all of a text is of no interest, and is passed over with as little work as can be."""
        text, is_clean, next_token = self._text, self._is_clean, json_text.TOKEN.search
        key, end = "", 0
        under_key: Meaning | None = None
        inside, around = _Container(is_array=False), list[_Container]()
        while token := next_token(text, end):
            (string, colon, scalar), (start, end) = token.groups(), token.span()
            if colon:
                key = json_text.decode(string)[-MAX_KEY_LENGTH:]
                under_key = self._under(key, inside, end)
                if not is_clean(string):
                    yield Value(*token.span(1), "")
                continue
            if not (string or scalar) and token[0] in "]}":
                inside, key, under_key = around.pop() if around else inside, "", None
                continue
            meaning, offset = inside.by_place.get(inside.count, (None, 0)) if inside.by_place else (under_key, 0)
            inside.count, under_key = inside.count + 1, None
            if meaning and (secret_end := self._secret_end(meaning, start, end, offset)):
                end = secret_end
                yield Value(start, end, key, meaning.label, offset)
            elif string or scalar:
                if key in _NAME_KEYS or self._is_marked:
                    self._note_a_name(key, token[0], inside)
                if not is_clean(string) if string else end - start > 6:
                    yield Value(start, end, key)
            elif not meaning and 0 < len(around) < _MAX_PASSED_OVER and (after := self._end_if_clean(start)):
                key, end = "", after
            else:
                around.append(inside)
                inside = self._container(start, "" if inside.is_array else key, meaning, inside)

    def _end_if_clean(self, start: int) -> int | None:
        """Of an object or array that holds nothing sensitive, and that nothing before it has marked."""
        end = None if self._is_kubernetes or self._columns[1] else json_text.end_of_value(self._text, start)
        return end if end and self._is_clean(self._text[start:end]) else None

    def _note_a_name(self, key: str, value: str, inside: _Container) -> None:
        """What a value says of the `value` beside it."""
        if key in _NAME_KEYS and value[0] == '"' and len(value) < MAX_KEY_LENGTH:
            inside.named = self._keys.meaning(json_text.decode(value)) or inside.named
        elif value == '"SecureString"' or (key, value) == ("sensitive", "true"):
            inside.named = inside.named or _SECRET

    def _under(self, key: str, inside: _Container, start: int) -> Meaning | None:
        meaning = self._keys.meaning(key) or inside.of_all
        if meaning is None and key in _VALUE_KEYS:
            return inside.named or (_SECRET if self._is_marked and _SAYS_SECRET.match(self._text, start) else None)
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
        words = json_text.strings_in(strings[0]) if strings else []
        width, columns = self._columns
        if outer.is_array and columns and len(words) in (0, width):
            return _Container(True, by_place=columns)
        return _Container(True, by_place=self._in_strings(words, key, outer) if words else None)

    def _in_strings(self, words: list[str], key: str, outer: _Container) -> _ByPlace:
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
