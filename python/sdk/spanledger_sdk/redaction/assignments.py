"""Values given to a sensitive key in text that is not JSON: reprs, escaped JSON, URLs, headers, shell, SQL.

RE2 finds the keys. The patterns here are anchored at a key and never back up, so the whole stays linear.
"""

import re
from collections.abc import Callable, Iterator

from spanledger_sdk.redaction import markers
from spanledger_sdk.redaction.patterns import compile_linear

Edit = tuple[int, int, str]
"""Start, end and replacement."""

QUOTE = r"""\\*["']"""
SEPARATOR = r"(?:=>|:=|==|=|:|%3[ADad])"
NAMED_VALUE = rf"{QUOTE}\s*,\s*(?:{QUOTE})?[Vv]alue(?:{QUOTE})?\s*[:=]"
"""What stands between the two halves of `{"name": "DB_PASSWORD", "value": ...}`."""
SQL_INSERT = r"(?i:\binsert\s+into\s+[^\s(]+\s*)\(([^()]*)\)\s*(?i:values)\s*"

_KEY_START = re.compile(r"[\w.-]*\Z")
_OPEN_QUOTE = re.compile(r"""(?:[bru]|[A-Za-z]{1,20}\()?(\\*+["'`])""")
_QUOTED = {quote: re.compile(rf"(?:[^{quote}\\]++|\\.?|{quote}{quote})*+", re.DOTALL) for quote in "\"'`"}
_BRACKET_OR_STRING = re.compile(r"""[\[\]{}()]|"(?:[^"\\]++|\\.)*+"?|'(?:[^'\\]++|\\.)*+'?|\\.""", re.DOTALL)
_REST_OF_LINE = re.compile(r"""(?:[^\r\n"'\\]++|(?<==)"[^"\r\n]*+")*+""")
_YAML_BLOCK = re.compile(r"[|>][+-]?+[\r\n]++( ++)[^\r\n]*+(?:[\r\n]++\1[^\r\n]*+)*+")
_BARE = re.compile(r"""(?:[^\s"'\\,;&<)\]}]++|[,;&<)\]}](?![\s"',;)\]}/]|$|[\w ]{1,30}[=:]))*+""")
_NUMBER = re.compile(r"\+?(?:[ .-]?(?:\d|\(\d{1,4}\)|x(?=\d)))*+")
_NO_VALUE = re.compile(r"(?i:true|false|null|none|nil|undefined)|\*+|\?|%s|\$\d|\$\{?[A-Z_]+\}?|")
_SQL_TOKEN = re.compile(r"'(?:[^'\\]++|\\.|'')*+'?|[(),;]|[^'(),;\s]++", re.DOTALL)


def key_pattern(ending: str) -> str:
    """Matches from the end of a sensitive key up to its value. Group 1 is the key's ending."""
    return rf"({ending})(?:{NAMED_VALUE}|(?:{QUOTE}|`|%22)?\]?[ \t]*{SEPARATOR}|>|{QUOTE}, )\s*"


def flag_pattern(ending: str) -> str:
    return rf"(?:^|\s)--([\w-]*{ending}) +"


def end_of_brackets(text: str, start: int) -> int:
    depth = 0
    for token in _BRACKET_OR_STRING.finditer(text, start):
        depth += (token[0] in "[{(") - (token[0] in "]})")
        if depth == 0:
            return token.end()
    return len(text)


def _end_of_quoted(text: str, start: int, quote: str) -> int:
    if len(quote) == 1:
        return _match_end(_QUOTED[quote], text, start)
    # Inside escaped text, a quote that belongs to the value has more backslashes than the closing one.
    end = text.find(quote, start)
    while end > start and text[end - 1] == "\\":
        end = text.find(quote, end + len(quote))
    return len(text) if end < 0 else end


def _match_end(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start


class Assignments:
    """Finds the values to mask. `label` decides on a key, and `keeps` on a value."""

    def __init__(self, ending: str, label: Callable[[str], str | None], keeps: Callable[[str], bool]) -> None:
        self._key = compile_linear(key_pattern(ending))
        self._flag = compile_linear(flag_pattern(ending))
        self._insert = compile_linear(SQL_INSERT)
        self._label = label
        self._keeps = keeps

    def after_keys(self, text: str) -> Iterator[Edit]:
        done = 0
        for found in self._key.finditer(text):
            key_end, start = found.end(1), found.end()
            if key_end <= done:
                continue
            lead = text[max(found.start() - 64, 0) : found.start()]
            prefix = _KEY_START.search(lead)
            cut = prefix.start() if prefix else len(lead)
            key, before, between = lead[cut:] + found[1], lead[:cut], text[key_end:start].strip()
            label = self._label(key)
            if label is None or not _assigns(before, between) or before.endswith(markers.REDACTED):
                continue
            whole_line = between == ":" and (
                label in ("authorization", "cookie") or before.rstrip(" \t")[-1:] in ("", "\n")
            )
            key_quote = re.match(QUOTE, between)
            done, edit = self._value(text, start, label, whole_line, key_quote[0] if key_quote else "")
            if edit and not (key in ("PWD", "OLDPWD", "pwd") and text.startswith("/", edit[0])):
                yield edit

    def after_flags(self, text: str) -> Iterator[Edit]:
        done = 0
        for found in self._flag.finditer(text):
            label = self._label(found[1])
            if label and found.start() >= done and not text.startswith("-", found.end()):
                done, edit = self._value(text, found.end(), label, False, "")
                if edit:
                    yield edit

    def in_inserts(self, text: str) -> Iterator[Edit]:
        """`INSERT INTO users (name, password) VALUES (…), (…)` gives its values by position."""
        done = 0
        for found in self._insert.finditer(text):
            labels = [self._label(column) for column in found[1].split(",")]
            if found.start() < done or not any(labels):
                continue
            depth = column = 0
            for token in _SQL_TOKEN.finditer(text, found.end()):
                word, done = token[0], token.start()
                if word in "()":
                    depth += 1 if word == "(" else -1
                    column = column if depth else 0
                elif word == ",":
                    column += depth == 1
                elif depth <= 0:
                    break
                elif column < len(labels) and (label := labels[column]) and self._masks(word.strip("'")):
                    yield token.start(), token.end(), f"'{markers.redacted(label)}'"

    def _value(self, text: str, start: int, label: str, whole_line: bool, key_quote: str) -> tuple[int, Edit | None]:
        """Where the value at `start` ends, and the edit that masks it, if it needs one."""
        marker = markers.redacted(label)
        if opening := _OPEN_QUOTE.match(text, start):
            start = opening.end()
            end = _end_of_quoted(text, start, opening[1])
        elif masked := markers.MARKER.match(text, start):
            return masked.end(), None
        else:
            marker = key_quote + marker + key_quote
            if text[start : start + 1] in ("[", "{"):
                end = end_of_brackets(text, start)
            elif label in ("phone", "card", "ssn"):
                end = _match_end(_NUMBER, text, start)
            elif block := _YAML_BLOCK.match(text, start):
                end = block.end()
            else:
                end = _match_end(_REST_OF_LINE if whole_line else _BARE, text, start)
        return end, (start, end, marker) if self._masks(text[start:end]) else None

    def _masks(self, value: str) -> bool:
        return not (_NO_VALUE.fullmatch(value) or markers.MARKER.fullmatch(value) or self._keeps(value))


def _assigns(before: str, between: str) -> bool:
    """`>` assigns only in `<password>`, and a comma only in the pair `("password", …)`."""
    if between == ">":
        return before.endswith("<")
    if between.endswith(","):
        return before.rstrip("\"'\\b").endswith("(")
    return True
