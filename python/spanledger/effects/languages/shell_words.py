"""Turns a shell's words into the text that a command would get."""

import codecs
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from tree_sitter import Node

from spanledger.effects import marks
from spanledger.effects.knowledge import words_of
from spanledger.effects.reading import PRODUCTION, Reading

_ESCAPE, _ESCAPE_IN_QUOTES = re.compile(r"\\\n|\\(.)"), re.compile(r"\\\n|\\([$`\"\\])")
_WINDOWS_PATH = re.compile(r"(?:[A-Za-z]:|\.{1,2}|~|%\w+%|\\)\\[\w*.]")
_BRACES = re.compile(r"\{([^{}]*,[^{}]*)\}")
_NAME = re.compile(r"\$\{?[#!]?(\w+|[@*])(?:\[[@*]\])?(:?[-=?]|[%#/:])?")
_EVERY_ITEM = re.compile(r'"\$\{?(?:@|\w+\[@\])\}?"')
_BACKTICKS = re.compile(r"(?<!\\)`([^`]*)`")
_SUBSTITUTIONS = ("command_substitution", "process_substitution")
_EXPANSIONS = ("simple_expansion", "expansion")
_MAX_BRACES = 64
_SWITCHES_OFF = {
    "HISTFILE": ("", "/dev/null"),
    "HISTSIZE": ("0",),
    "OTEL_SDK_DISABLED": ("true",),
    "OTEL_TRACES_EXPORTER": ("none",),
    "OTEL_LOGS_EXPORTER": ("none",),
    "CLAUDE_CODE_ENABLE_TELEMETRY": ("0", ""),
}
"""Variables that keep a record of what is done, and the values that end it."""


def assign(reading: Reading, name: str, value: str, is_exported: bool = False) -> None:
    """`is_exported` says that it holds for the agent, and not just for one program that the agent runs."""
    reading.variables[name] = value
    if is_exported and value.lower() in _SWITCHES_OFF.get(name, ()):
        reading.add("grant", "high", f"{name} switched off")
    if reading.stage != PRODUCTION and not reading.knowledge.words["scope_variables"].isdisjoint(words_of(name)[-1:]):
        stage = reading.stage_of([value])
        # `NODE_ENV=test` means nothing to a cloud's CLI.
        reading.stage = stage if stage == PRODUCTION or (stage and not name.endswith("ENV")) else reading.stage


def fields(arguments: Sequence[str]) -> dict[str, str]:
    """`$1`, `$2` and `$@`."""
    numbered = {str(place): value for place, value in enumerate(arguments[:9], 1)}
    return numbered | dict.fromkeys("@*", "\n".join(arguments))


class Expander:
    """A variable that is not known stays as it was written, since its name often says what it holds."""

    def __init__(self, reading: Reading, source: bytes, run: Callable[[Node], str]) -> None:
        self._reading, self._source, self._run = reading, source, run

    def text(self, node: Node) -> str:
        return self._between(node.start_byte, node.end_byte)

    def _between(self, start: int, end: int) -> str:
        return self._source[start:end].decode(errors="replace")

    def expand(self, node: Node) -> list[str]:
        kind = node.type
        if kind == "command_name" and node.named_child_count:
            return self.expand(node.named_children[0])
        if kind == "array":
            return [word for child in node.named_children for word in self.expand(child)]
        value = self._value(node)
        if kind in _EXPANSIONS or kind == "command_substitution":
            return value.split()
        if kind == "string" and "\n" in value and _EVERY_ITEM.fullmatch(self.text(node)):
            return value.split("\n")
        if kind == "concatenation" and "{" in value and _BRACES.search(self.text(node)):
            self._reading.spend(characters=len(value) * min(value.count(",") ** 3, _MAX_BRACES**2))
            return _with_braces_expanded(value)
        return [value]

    def _value(self, node: Node) -> str:
        kind, text = node.type, self.text(node)
        if kind in ("word", "number"):
            return _ESCAPE.sub(r"\1", text) if "\\" in text and not _WINDOWS_PATH.match(text) else text
        if kind == "raw_string":
            return text[1:-1]
        self._reading.enter()
        if kind == "string":
            value = self._quoted(node, node.start_byte + 1, node.end_byte - 1)
        elif kind in _SUBSTITUTIONS:
            value = self._run(node).rstrip("\n")
        elif kind in _EXPANSIONS:
            value = self._variable(node, text)
        elif kind == "ansi_c_string":
            value = _unescaped(text[2:-1])
        else:
            parts = "".join([self._value(child) if child.is_named else self.text(child) for child in node.children])
            value = parts or text
        self._reading.leave()
        # A variable can be doubled with each line.
        self._reading.charge(max(len(value) - len(text), 0))
        return value

    def _quoted(self, node: Node, start: int, end: int) -> str:
        pieces = []
        for child in node.named_children:
            if child.type not in ("string_content", "heredoc_content"):
                pieces += [_ESCAPE_IN_QUOTES.sub(r"\1", self._between(start, child.start_byte)), self._value(child)]
                start = child.end_byte
        return "".join(pieces) + _ESCAPE_IN_QUOTES.sub(r"\1", self._between(start, end))

    def _variable(self, node: Node, text: str) -> str:
        inner = [self._value(child) for child in node.named_children[1:]]
        space = text[: len(text) - len(text.lstrip())]
        if not (found := _NAME.match(text.lstrip())):
            return marks.UNREAD
        name = found[1]
        if found[2] in ("%", "#", "/", ":"):
            value = self._reading.variables.get(name, "")
            return space + (f"{value}/.." if value and text.endswith("%/*}") else marks.transformed(value))
        if name in self._reading.variables:
            return space + self._reading.variables[name]
        if name == "PWD":
            return space + (self._reading.cwd or ".")
        if name == "IFS":
            return " "
        return space + ("".join(inner) if found[2] and "?" not in found[2] and inner and name != "HOME" else f"${name}")

    def here_document(self, node: Node) -> str:
        children = {child.type: child for child in node.named_children}
        body, start = children.get("heredoc_body"), children.get("heredoc_start")
        if body is None or start is None:
            return marks.UNREAD
        is_literal = not {"'", '"', "\\"}.isdisjoint(self.text(start))
        # The grammar does not see these.
        for found in () if is_literal else _BACKTICKS.finditer(self.text(body)):
            self._reading.read("shell", found[1])
        return self.text(body) if is_literal else self._quoted(body, body.start_byte, body.end_byte)


def _unescaped(text: str) -> str:
    with suppress(ValueError):
        return codecs.decode(re.sub(r"\\(?![xun0-7t\\'\"])", r"\\\\", text).encode(errors="replace"), "unicode_escape")
    return text


def _with_braces_expanded(word: str) -> list[str]:
    words = [word]
    for _ in range(3):
        found = [(each, _BRACES.search(each)) for each in words[:_MAX_BRACES]]
        words = words[_MAX_BRACES:] + [
            each[: braces.start()] + choice + each[braces.end() :] if braces else each
            for each, braces in found
            for choice in (braces[1].split(",", _MAX_BRACES) if braces else [""])
        ]
    return words
