"""Masks sensitive values in text, by their key, their place and their shape."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from spanledger_sdk.redaction import (
    appearance,
    assignments,
    command_lines,
    digests,
    json_text,
    json_values,
    markers,
    private_keys,
    tables,
)
from spanledger_sdk.redaction.detectors import CREDENTIALS, IN_ADDRESSES, PERSONAL_DATA, Detector
from spanledger_sdk.redaction.extents import LOOK_BACK, Found
from spanledger_sdk.redaction.keys import MAX_KEY_LENGTH, KeyRules, key_ending_pattern
from spanledger_sdk.redaction.patterns import PatternSet, compile_linear
from spanledger_sdk.redaction.policy import Policy

MAX_JSON_IN_JSON = 8
_MAX_PASSES = 8
_RUNS_ON = re.compile(r"\]\S|\S\[")
_MARKER = re.compile(r"\[(?:REDACTED|CUT|BINARY|SHAPE|WITHHELD):[\w/.+-]*+(?:(?: \w++)?=[\w.~+,-]++)*+\]")
"""Stricter than `markers.MARKER`, so that text which only starts like one shields nothing."""
_HIDING_ESCAPE = r"\\u00[2-7]|\\/"
"""JSON escapes for ASCII: the text has to be decoded before it can be called clean."""

_Finder = Callable[[str, str], Iterable[Found]]
"""Takes a text and the key that it was under."""


class Redactor:
    """Thread-safe. JSON stays valid, and a second pass changes nothing unless the text has stray quotes.

    With `personal_data` off, only credentials are masked by shape. With a `value_key`, its results are tagged.
    """

    def __init__(
        self, policy: Policy | None = None, *, personal_data: bool = True, value_key: digests.ValueKey | None = None
    ) -> None:
        policy = policy or Policy()
        self._keys = KeyRules(policy)
        self._value_key, self._show_domains = value_key, policy.show_domains
        self._allowed = [compile_linear(pattern) for pattern in policy.allow_patterns]
        self._short_string = lru_cache(4096)(self._string)
        self._is_short_and_clean = lru_cache(8192)(lambda text: self.is_clean(text.encode()))

        self._endings = key_ending_pattern(policy)
        added = [Detector(label, compile_linear(pattern).pattern, "") for label, pattern in policy.patterns.items()]
        # A private key goes first, as it spans the spaces and lines at which a key's value would end.
        stages: list[tuple[str, _Finder]] = [
            (private_keys.HEADER, lambda text, _: private_keys.find(text)),
            *map(_by_shape, IN_ADDRESSES),
            (self._endings, self._by_key),
            (tables.KUBERNETES_KIND, lambda text, _: tables.in_kubernetes_secrets(text)),
            (command_lines.COMMAND, lambda text, _: command_lines.in_commands(text)),
            (command_lines.CALL, lambda text, _: command_lines.in_calls(text)),
            (command_lines.PIPED, lambda text, _: command_lines.in_pipes(text)),
            *map(_by_shape, (*CREDENTIALS, *added, *(PERSONAL_DATA if personal_data else ()))),
        ]
        self._finders = [finder for _, finder in stages]
        # In JSON, a user's `^` or `$` means the edge of a string, which a search of the whole text cannot see.
        anchored = [r"\z"] if any(re.search(r"(?<![\[\\])\^|(?<!\\)\$|\\[Az]", d.value) for d in added) else []
        is_ascii = "".join([*policy.keys, *policy.patterns.values()]).isascii()
        in_json = [_HIDING_ESCAPE if is_ascii else r"\\[u/]", json_values.TRIGGER, *anchored]
        self._triggers = _pattern_set((*(pattern for pattern, _ in stages), *in_json))

    def is_clean(self, data: bytes) -> bool:
        """A quick test of UTF-8 text. False means only that `redact` has to take a closer look."""
        return not self._triggers.search(data) and not self._triggered_unescaped(data)

    def redact(self, text: str, key: str = "") -> str:
        """Mask what is sensitive in `text`, or all of it if `key` is sensitive."""
        text = text if text.isascii() else text.encode(errors="replace").decode()
        meaning = self._keys.meaning(key) if key else None
        if (
            meaning
            and text
            and meaning.applies_to(text)
            and not appearance.is_reference(text)
            and not self._keeps(text)
        ):
            return self._marker(meaning.label, text)
        return self._string(text, key, 0)

    def is_sensitive(self, key: str) -> bool:
        return self._keys.meaning(key) is not None

    def _string(self, text: str, key: str, depth: int) -> str:
        data = text.encode()
        triggered = self._triggers.search(data)
        if not (triggered or self._triggered_unescaped(data)) or (key and self._keys.allows(key)):
            return text
        if json_text.looks_like_json(text):
            return self._in_json(text, depth) if depth < MAX_JSON_IN_JSON else markers.withheld("nesting")
        for _ in range(_MAX_PASSES):
            before = text
            for stage in sorted(triggered):
                if stage < len(self._finders):
                    text = self._masked(text, self._finders[stage](text, key))
            # A value that ran on from another stands alone once that one is masked.
            if text == before or not _RUNS_ON.search(text):
                break
            triggered = self._triggers.search(text.encode())
        return text

    def _triggered_unescaped(self, data: bytes) -> bool:
        """In JSON the lines of a table are parted by escapes, at any depth, which the stages' patterns do not know."""
        if b"\\" not in data:
            return False
        lines = data.replace(b"\\n", b"\n").replace(b"\\t", b"\t").replace(b"\\r", b"\r")
        return bool(self._triggers.search(lines.replace(b"\\", b"")))

    def _is_clean_text(self, text: str) -> bool:
        return self._is_short_and_clean(text) if len(text) <= MAX_KEY_LENGTH else self.is_clean(text.encode())

    def _in_json(self, text: str, depth: int) -> str:
        pieces, done = [], 0
        for start, end, key, label, offset in json_values.JsonValues(self._keys, self._is_clean_text, text):
            value = json_text.decode(text[start:end]) if text[start] == '"' else text[start:end]
            if not label:
                masked = (self._short_string if len(value) <= MAX_KEY_LENGTH else self._string)(value, key, depth + 1)
            else:
                masked = value if self._keeps(value[offset:]) else value[:offset] + self._marker(label, value[offset:])
            if masked != value:
                pieces += [text[done:start], json_text.encode(masked)]
                done = end
        return "".join(pieces) + text[done:]

    def _masked(self, text: str, found: Iterable[Found]) -> str:
        pieces, done = [], 0
        for start, end, label, quote in sorted(found):
            if done <= start < end and not self._keeps(text[start:end]) and not _inside_marker(text, start):
                pieces += [text[done:start], quote + self._marker(label, text[start:end]) + quote]
                done = end
        return "".join(pieces) + text[done:]

    def _marker(self, label: str, value: str) -> str:
        entry = self._value_key.entry(label, value, self._show_domains) if self._value_key else None
        return digests.tagged_marker(label, entry)

    def _keeps(self, value: str) -> bool:
        return any(pattern.fullmatch(value) for pattern in self._allowed)

    def _by_key(self, text: str, _: str) -> Iterator[Found]:
        endings = [found.span(1) for found in _compiled(self._endings).finditer(text)]
        yield from assignments.find(endings, self._keys, text)
        yield from tables.in_tables(endings, self._keys, text)
        yield from tables.in_inserts(self._keys, text)


_compiled = lru_cache(512)(compile_linear)
"""Most stages never run, and all redactors of a process share those that do."""
_pattern_set = lru_cache(8)(PatternSet)
"""A set gets quicker with use, as RE2 builds its automaton, so that is shared too."""


def _by_shape(detector: Detector) -> tuple[str, _Finder]:
    def find(text: str, key: str) -> Iterator[Found]:
        for found in _compiled(detector.pattern).finditer(text):
            start, end = found.span(1)
            if detector.check:
                before = text[start - LOOK_BACK : start] if start > LOOK_BACK else f"{key}: {text[:start]}"
                end = start + detector.check(text[start:end], before, text[end : end + LOOK_BACK])
            yield Found(start, end, detector.label)

    return detector.hint or detector.pattern, find


def _inside_marker(text: str, place: int) -> bool:
    opening = text.rfind("[", max(place - 200, 0), place + 1)
    marker = _MARKER.match(text, opening) if opening >= 0 else None
    return marker is not None and marker.end() > place
