"""Loads the tables, and lays the user's entries over them."""

import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from spanledger.effects.path_kinds import PathKinds
from spanledger.effects.rows import Row, rows_of
from spanledger.text import shipped_yaml

_WORD = re.compile(r"(?i:(?<!\d)2fa|fail2ban)(?![a-z])|[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+")


@cache
def shipped(name: str) -> Any:
    return shipped_yaml.load("effects", "tables", f"{name}.yaml")


@lru_cache(4096)
def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORD.findall(name))


def words_of(name: str) -> tuple[str, ...]:
    """`deleteDBInstance` and `delete-db-instance` have the same three."""
    return _words(name[:300])


def _sets(lists: Mapping[str, str]) -> dict[str, frozenset[str]]:
    return {name: frozenset(text.split()) for name, text in lists.items()}


def _kinds(lists: Mapping[str, str]) -> dict[str, str]:
    return {word: kind for kind, text in lists.items() for word in text.split()}


def _with_plurals(words: Iterable[str]) -> frozenset[str]:
    return frozenset(form for word in words for form in (word, f"{word}s", f"{word}es", f"{word[:-1]}ies"))


class Wrapper(NamedTuple):
    """A program that runs the command in its arguments."""

    subcommand: list[str]
    takes: frozenset[str]
    skip: int
    """Operands before the command, such as a host."""
    joins: bool
    """It gives its words to a shell as one line."""
    elsewhere: bool
    """It runs on another machine or in a container."""


class Interpreter(NamedTuple):
    subcommand: list[str]
    language: str
    code: tuple[str, ...]
    """The options whose value is code."""
    takes: frozenset[str]
    code_from: int | None
    """The place from which its operands are code. Without one, the first operand is a script's file."""
    file: tuple[str, ...]


class Knowledge:
    """`own` is the `effects` section of the settings."""

    def __init__(self, own: Mapping[str, Any]) -> None:
        words, programs = shipped("words"), shipped("programs")
        self.verbs = _kinds(words["verbs"])
        self.also_nouns = frozenset(words["also_nouns"].split())
        self.nouns = {kind: _with_plurals(text.split()) for kind, text in words["nouns"].items()}
        self.words = _sets(words["other"])
        self.own_words = {kind: frozenset(map(str.lower, each)) for kind, each in own.get("words", {}).items()}
        self.tools = {name: dict.fromkeys(text.split()).keys() for name, text in shipped("tools").items()}
        """Sets that keep their order: of two keys, the earlier counts."""
        self.functions = _kinds(shipped("functions")["functions"])
        self.code = _sets(shipped("functions")["other"])
        self.places = PathKinds(shipped("paths"), own.get("paths", {}))
        self.programs = _kinds(programs["kinds"])
        self.takes = _sets(programs["takes"])
        self.wrappers: dict[str, list[Wrapper]] = {}
        self.interpreters: dict[str, list[Interpreter]] = {}
        for names, entry in programs["wrappers"].items():
            for program, *subcommand in map(str.split, names.split(",")):
                self.wrappers.setdefault(program, []).append(_wrapper(subcommand, entry))
        for names, entry in programs["interpreters"].items():
            for program, *subcommand in map(str.split, names.split(",")):
                self.interpreters.setdefault(program, []).append(_interpreter(subcommand, entry))
        self.rows = _rows(shipped("commands"), is_users=False)
        self.own_rows = _rows(own.get("commands", ()), is_users=True)


def _rows(entries: Iterable[Mapping[str, Any]], is_users: bool) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for entry in entries:
        for program, row in rows_of(entry, is_users):
            rows.setdefault(program, []).append(row)
    return rows


def _wrapper(subcommand: list[str], entry: Mapping[str, Any]) -> Wrapper:
    takes = frozenset(entry.get("takes", "").split())
    return Wrapper(subcommand, takes, entry.get("skip", 0), entry.get("joins", False), entry.get("elsewhere", False))


def _interpreter(subcommand: list[str], entry: Mapping[str, Any]) -> Interpreter:
    code, file, takes = (tuple(entry.get(key, "").split()) for key in ("code", "file", "takes"))
    return Interpreter(
        subcommand, entry["language"], code, frozenset(code + file + takes), entry.get("code_from"), file
    )
