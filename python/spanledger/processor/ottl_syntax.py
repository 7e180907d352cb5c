"""Pieces of OTTL, the language of the Collector's transform processor."""

from collections.abc import Iterable


def literal(text: str) -> str:
    """An OTTL string, for a config file in which `$` starts a variable."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$")
    return f'"{escaped.encode("ascii", "backslashreplace").decode()}"'


def replace(pattern: str, replacement: str, when: str = "", mode: str = "value", target: str = "attributes") -> str:
    statement = f'replace_all_patterns({target}, "{mode}", {literal(pattern)}, {literal(replacement)})'
    return f"{statement} where {when}" if when else statement


def hinted(hints: Iterable[str]) -> str:
    """A condition on `cache["text"]`, which is all of the attributes as JSON in lower case."""
    return " or ".join(f'IsMatch(cache["text"], {literal(hint)})' for hint in hints)
