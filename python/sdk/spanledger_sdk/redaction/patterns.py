"""Typed access to RE2, whose matching takes time linear in the text."""

import re
from collections.abc import Sequence
from typing import cast

import re2

from spanledger_sdk.redaction.policy import PolicyError


def _options() -> re2.Options:
    options = re2.Options()
    options.log_errors = False
    options.max_mem = 32 << 20
    return options


def compile_linear(pattern: str) -> re.Pattern[str]:
    try:
        return cast("re.Pattern[str]", re2.compile(pattern, _options()))
    except re2.error as error:
        reason = error.args[0].decode() if isinstance(error.args[0], bytes) else error.args[0]
        raise PolicyError(f"{pattern!r} is not an RE2 pattern: {reason}") from None


class PatternSet:
    """Tells in one pass which of many patterns occur in a text."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._set = re2.Set.SearchSet(_options())
        for pattern in patterns:
            self._set.Add(pattern)
        # RE2 reports a failed search as "no match". A pattern that always matches tells the two apart.
        self._sentinel: int = self._set.Add(r"\z")
        self._set.Compile()

    def search(self, text: bytes) -> list[int]:
        found: list[int] | None = self._set.Match(text)
        if not found:
            raise MemoryError("RE2 could not finish the search")
        found.remove(self._sentinel)
        return found
