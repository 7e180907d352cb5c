"""What is known of a value in code that is not run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from spanledger.effects import marks
from spanledger.effects.records import Reach

MAX_CHAIN, _MAX_ITEMS = 12, 16


@dataclass(frozen=True)
class Thing:
    """An object that is known only by how it was reached, such as `boto3.resource("s3").Bucket("logs")`."""

    chain: tuple[str, ...]
    texts: tuple[str, ...] = ()
    """The strings that were passed on the way."""
    reach: Reach | None = None
    """How far a filter on the way has narrowed it."""
    path: str = ""
    """For an open file, or a method of a string or a path."""


Value = Any
"""A string, number, list, dictionary or `Thing`."""


class Call(NamedTuple):
    function: Thing
    arguments: list[Value]
    keywords: dict[str, Value]

    def text(self, place: int = 0, *names: str) -> str:
        named = next((self.options[name] for name in names if name in self.options), None)
        return text_of(named if named is not None or place >= len(self.arguments) else self.arguments[place])

    @property
    def options(self) -> dict[str, Value]:
        """Keywords, which JavaScript passes as a last object."""
        last = self.arguments[-1] if self.arguments else None
        return last | self.keywords if isinstance(last, dict) else self.keywords

    @property
    def path(self) -> str:
        return self.function.path or self.text(0, "path", "file") or marks.UNREAD


def text_of(value: Value, depth: int = 0) -> str:
    if isinstance(value, Thing):
        return value.path or marks.transformed("".join(value.texts))
    if isinstance(value, list | dict):
        items = list(value.values() if isinstance(value, dict) else value)[:_MAX_ITEMS]
        return " ".join([text_of(item, depth + 1) for item in items])[: 1 << 16] if depth < 2 else marks.UNREAD
    is_huge = isinstance(value, int) and value.bit_length() > 64
    return "" if value is None else marks.UNREAD if is_huge else str(value)


def plain(value: Value, depth: int = 0) -> Any:
    """As JSON."""
    if depth < 3 and isinstance(value, dict):
        return {str(key): plain(item, depth + 1) for key, item in list(value.items())[:_MAX_ITEMS]}
    if depth < 3 and isinstance(value, list):
        return [plain(item, depth + 1) for item in value[:_MAX_ITEMS]]
    return value if isinstance(value, str | bool | None) else text_of(value, 2)


def module_of(specifier: str) -> Thing:
    """As JavaScript imports or requires it: `node:fs/promises`."""
    return Thing(tuple(specifier.removeprefix("node:").split("/")[:2]))


def member(owner: Value, name: str) -> Value:
    if not isinstance(owner, Thing):
        if name in ("parent", "path"):
            return f"{text_of(owner)}/.." if name == "parent" else owner
        return Thing(("str", name), path=text_of(owner) or marks.UNREAD)
    if owner.chain[-1:] in (("environ",), ("env",)) and name.isupper():
        return f"${name}"
    if name in ("environ", "env") and owner.chain in (("os",), ("process",)):
        return Thing((*owner.chain, name), (marks.secret("the environment"),))
    return Thing((*owner.chain[-MAX_CHAIN:], name), owner.texts, owner.reach, owner.path)


def item_of(value: Value) -> list[Value]:
    """What a loop over it would give."""
    return value[:8] if isinstance(value, list) and value else [value]
