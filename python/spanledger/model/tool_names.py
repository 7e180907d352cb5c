"""Tool names, matched however a framework spells them."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import translate
from functools import lru_cache

from spanledger_sdk.redaction.keys import snake_case

NAMESPACE = re.compile(r"__|[./:]")


class ToolSet:
    """`delete_*` takes in `delete_records`, `deleteRecords`, `delete-records` and `mcp__db__delete_records`."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self.patterns = tuple(patterns)
        self._match = re.compile("|".join(translate(snake_case(each)) for each in self.patterns) or "(?!)").match
        self._contains = lru_cache(4096)(self._any_tail_matches)

    def __contains__(self, name: str) -> bool:
        return self._contains(name)

    def _any_tail_matches(self, name: str) -> bool:
        parts = NAMESPACE.split(name)
        return any(self._match(snake_case("_".join(parts[start:]))) for start in range(len(parts)))


def tool_patterns(given: Sequence[str]) -> list[str]:
    """Those of a filter. A link carries several as one, with commas between."""
    names = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(part for name in names for part in (name, *map(str.strip, name.split(","))) if part))
