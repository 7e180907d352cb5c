"""Rows of the command tables: a pattern of words and options, and what a command that fits it does."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import translate
from functools import cached_property
from typing import Any

from spanledger.effects import marks
from spanledger.effects.arguments import Arguments

_Test = Callable[[str], object]


@dataclass(frozen=True)
class Row:
    """`git reset --hard|--merge !--help`: words in their order, options anywhere, `|` for or, `!` for without.

    `*` in a word or a value matches anything, and `--visibility=public` asks for that value.
    """

    tokens: tuple[str, ...]
    """Those after the program."""
    effect: str
    risk: str
    target: str
    is_users: bool
    in_production: str = ""
    """The risk where the command names production."""
    gives_secret: bool = False

    def fits(self, given: Arguments) -> bool:
        words, conditions = self._compiled
        place, operands = 0, given.operands
        for test in words:
            while place in given.doubtful and not test(operands[place]):
                place += 1
            if place >= len(operands) or not test(operands[place]):
                return False
            place += 1
        return all(any(each(given) for each in choices) is wanted for wanted, choices in conditions)

    def names(self, options: frozenset[str]) -> bool:
        """Whether it asks for one of these."""
        return any(not options.isdisjoint(token.split("|")) for token in self.tokens)

    @cached_property
    def _compiled(self) -> tuple[list[_Test], list[tuple[bool, list[Callable[[Arguments], bool]]]]]:
        words = [_glob(token) for token in self.tokens if token[0] not in "-!"]
        options = [token for token in self.tokens if token[0] in "-!"]
        return words, [(token[0] != "!", list(map(_condition, token.lstrip("!").split("|")))) for token in options]


def _glob(choices: str) -> _Test:
    return re.compile("|".join(map(translate, choices.split("|"))), re.IGNORECASE).match


def _condition(option: str) -> Callable[[Arguments], bool]:
    name, equals, value = option.partition("=")
    test = _glob(value if equals else name)
    if equals:
        return lambda given: any(map(test, given.values(name)))
    return (
        (lambda given: given.has(name))
        if name[:1] == "-"
        else lambda given: any(test(marks.shown(each)) for each in given.words if each[:1] != "-")
    )


def rows_of(entry: Mapping[str, Any], is_users: bool) -> Iterator[tuple[str, Row]]:
    """Each program that a table's entry names, with its row."""
    patterns = entry["match"]
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        programs, *tokens = pattern.split()
        about = entry["effect"], entry["risk"], entry.get("target", ""), is_users, entry.get("in_production", "")
        row = Row(tuple(tokens), *about, entry.get("gives_secret", False))
        yield from ((program_name(program), row) for program in programs.split("|"))


_VERSIONED = re.compile(r"(python|pip|pypy|php|ruby|perl|node)[\d.]+")


def program_name(word: str) -> str:
    """`/usr/bin/python3.12`, `Git.EXE` and `prisma@latest` are `python`, `git` and `prisma`."""
    if word.isalpha():
        return word.lower()
    name = word.replace("\\", "/").rpartition("/")[2].lower().removesuffix(".exe").removesuffix(".cmd")
    name = name.partition("@")[0] or name
    return found[1] if (found := _VERSIONED.fullmatch(name)) else name
