"""Masks sensitive values in text, by their key and by their shape."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial

from spanledger_sdk.redaction import assignments, json_text, markers
from spanledger_sdk.redaction.assignments import Assignments, Edit
from spanledger_sdk.redaction.detectors import CREDENTIALS, PERSONAL_DATA, Detector
from spanledger_sdk.redaction.keys import MAX_KEY_LENGTH, KeyRules, key_ending_pattern
from spanledger_sdk.redaction.patterns import PatternSet, compile_linear
from spanledger_sdk.redaction.policy import Policy

MAX_JSON_IN_JSON = 8
_MAX_PASSES = 8
_RUNS_ON = re.compile(r"\]\S|\S\[")
_CONTEXT = 40
_HIDING_ESCAPE = r"\\u00[2-7]|\\/"
"""JSON escapes for ASCII: the text has to be decoded before it can be called clean."""
_REST_OF_PAIR = re.compile(r'\s*+,\s*+("(?:[^"\\]++|\\.)*+")\s*+\]')
_NO_SECRET = ('""', "true", "false", "null", "[]", "{}")

_Finder = Callable[[str, str], Iterable[Edit]]
"""Takes a text and the key that it was under."""


class Redactor:
    """Thread-safe. JSON stays valid, and a second pass changes nothing unless the text has stray quotes.

    With `personal_data` off, only credentials are masked by shape.
    """

    def __init__(self, policy: Policy | None = None, *, personal_data: bool = True) -> None:
        policy = policy or Policy()
        keys = KeyRules(policy)
        self._label = lru_cache(4096)(keys.label)
        self._allows = keys.allows
        self._allowed = [compile_linear(pattern) for pattern in policy.allow_patterns]
        self._short_string = lru_cache(4096)(self._string)

        ending = key_ending_pattern(policy)
        assigned = Assignments(ending, self._label, self._keeps)
        added = [Detector(label, compile_linear(pattern).pattern, "") for label, pattern in policy.patterns.items()]
        # A private key goes first, as it spans the spaces and lines at which a key's value would end.
        stages: list[tuple[str, _Finder]] = [
            self._stage(CREDENTIALS[0]),
            (assignments.key_pattern(ending), lambda text, _: assigned.after_keys(text)),
            (assignments.flag_pattern(ending), lambda text, _: assigned.after_flags(text)),
            (assignments.SQL_INSERT, lambda text, _: assigned.in_inserts(text)),
            *map(self._stage, (*CREDENTIALS[1:], *added, *(PERSONAL_DATA if personal_data else ()))),
        ]
        self._finders = [finder for _, finder in stages]
        # In JSON, a user's `^` or `$` means the edge of a string, which a search of the whole text cannot see.
        anchored = [r"\z"] if any(re.search(r"(?<![\[\\])\^|(?<!\\)\$|\\[Az]", d.value) for d in added) else []
        self._triggers = PatternSet([*(pattern for pattern, _ in stages), _HIDING_ESCAPE, *anchored])

    def is_clean(self, data: bytes) -> bool:
        """A quick test of UTF-8 text. False means only that `redact` has to take a closer look."""
        return not self._triggers.search(data)

    def redact(self, text: str, key: str = "") -> str:
        """Mask what is sensitive in `text`, or all of it if `key` is sensitive."""
        text = text if text.isascii() else text.encode(errors="replace").decode()
        label = self.label(key) if key else None
        if label and text and not markers.MARKER.fullmatch(text) and not self._keeps(text):
            return markers.redacted(label)
        return self._string(text, key, 0)

    def label(self, key: str) -> str | None:
        """The marker label for values under this key, or None if the key is harmless."""
        return self._label(key[-MAX_KEY_LENGTH:])

    def _string(self, text: str, key: str, depth: int) -> str:
        triggered = self._triggers.search(text.encode())
        if not triggered or (key and self._allows(key)):
            return text
        if json_text.looks_like_json(text):
            return (
                _edited(text, self._in_json(text, depth)) if depth < MAX_JSON_IN_JSON else markers.withheld("nesting")
            )
        for _ in range(_MAX_PASSES):
            before = text
            for stage in sorted(triggered):
                if stage < len(self._finders):
                    text = _edited(text, self._finders[stage](text, key))
            # A value that ran on from another stands alone once that one is masked.
            if text == before or not _RUNS_ON.search(text):
                break
            triggered = self._triggers.search(text.encode())
        return text

    def _in_json(self, text: str, depth: int) -> Iterator[Edit]:
        key, key_end, done = "", -1, 0
        named: str | None = None  # In {"name": "DB_PASSWORD", "value": …}, the label that the name gives.
        paired: tuple[int, str | None] = -1, None  # In [["Authorization", …]], where the value starts, and its label.
        for token in json_text.TOKEN.finditer(text):
            start, end = token.span(1) if token[1] else token.span()
            if start < done:
                continue
            word = text[start:end]
            label = (self.label(key) or (named if key in ("value", "Value") else None)) if start == key_end else None
            if start == paired[0]:
                label = paired[1]
            if label:
                done = assignments.end_of_brackets(text, start) if word in "[{" else end
                if self._is_secret(text[start:done]):
                    yield start, done, json_text.encode(markers.redacted(label))
            elif token[1] or (token[3] and len(word) > 6):
                value = json_text.decode(word) if token[1] else word
                scan = self._short_string if len(value) <= MAX_KEY_LENGTH else self._string
                masked = scan(value, "" if token[2] else key, depth + 1)
                if masked != value:
                    yield start, end, json_text.encode(masked)
                if token[2]:
                    key, key_end = value[-MAX_KEY_LENGTH:], token.end()
                elif key in ("name", "key", "Name", "Key"):
                    named = self.label(value)
                elif (
                    text[start - 1] == "[" and (pair := _REST_OF_PAIR.match(text, end)) and _in_a_list(text, start - 1)
                ):
                    paired = pair.start(1), self.label(value)
            elif word in "}]":
                key, named = "", None

    def _is_secret(self, token: str) -> bool:
        value = json_text.decode(token) if token.startswith('"') else token
        return token not in _NO_SECRET and not markers.MARKER.fullmatch(value) and not self._keeps(value)

    def _keeps(self, value: str) -> bool:
        return any(pattern.fullmatch(value) for pattern in self._allowed)

    def _stage(self, detector: Detector) -> tuple[str, _Finder]:
        return detector.pattern, partial(self._by_shape, detector, compile_linear(detector.pattern))

    def _by_shape(self, detector: Detector, pattern: re.Pattern[str], text: str, key: str) -> Iterator[Edit]:
        for found in pattern.finditer(text):
            start, end = found.span(1)
            if detector.check:
                before = text[start - _CONTEXT : start] if start > _CONTEXT else f"{key}: {text[:start]}"
                end = start + detector.check(text[start:end], before, text[end : end + _CONTEXT])
            if end > start and not self._keeps(text[start:end]) and not _inside_marker(text, start):
                yield start, end, markers.redacted(detector.label)


def _in_a_list(text: str, place: int) -> bool:
    return text[max(place - _CONTEXT, 0) : place].rstrip().endswith(("[", ","))


def _inside_marker(text: str, place: int) -> bool:
    opening = text.rfind("[", max(place - 200, 0), place + 1)
    marker = markers.MARKER.match(text, opening) if opening >= 0 else None
    return marker is not None and marker.end() > place


def _edited(text: str, edits: Iterable[Edit]) -> str:
    pieces: list[str] = []
    done = 0
    for start, end, replacement in edits:
        pieces += text[done:start], replacement
        done = end
    return "".join(pieces) + text[done:] if pieces else text
