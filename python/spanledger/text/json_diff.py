"""Where two JSON values differ."""

from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple

from spanledger.text.jsonio import dumps

ABSENT: Final = object()
_MAX_DEPTH = 32


class Difference(NamedTuple):
    path: str
    before: Any
    after: Any


def equal(before: Any, after: Any) -> bool:
    """By value: 1 is 1.0, but not true."""
    return bool(before == after) and isinstance(before, bool) == isinstance(after, bool)


def differences(
    before: Any, after: Any, same: Callable[[Any, Any], bool] = equal, path: tuple[str, ...] = ()
) -> Iterator[Difference]:
    """`same` is asked about the values that are not looked into. Either of them may be `ABSENT`."""
    if len(path) < _MAX_DEPTH and isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from differences(before.get(key, ABSENT), after.get(key, ABSENT), same, (*path, f".{key}"))
    elif len(path) < _MAX_DEPTH and isinstance(before, list) and isinstance(after, list):
        for place in range(max(len(before), len(after))):
            pair = (each[place] if place < len(each) else ABSENT for each in (before, after))
            yield from differences(next(pair), next(pair), same, (*path, f"[{place}]"))
    elif not same(before, after):
        yield Difference("".join(path).removeprefix("."), before, after)


def spelt(value: Any) -> str:
    return "(absent)" if value is ABSENT else dumps(value)
