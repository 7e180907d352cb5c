"""Python that an agent wrote or printed. It is parsed, and never run."""

import ast
import threading
import warnings
from typing import Any

_FILE = "<tool call>"
# The parser warns of odd escapes, and would print the code, which has not been redacted.
warnings.filterwarnings("ignore", module=_FILE)
_PARSING = threading.Lock()
"""Python 3.11's parser keeps its depth count in one place for all threads."""


def parse(text: str) -> ast.Module | None:
    try:
        with _PARSING:
            return ast.parse(text, _FILE)
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        return None


def literal(text: str) -> Any:
    """The value that a `repr` spells, or None."""
    tree = parse(text)
    try:
        return ast.literal_eval(tree.body[0].value) if tree and isinstance(tree.body[0], ast.Expr) else None
    except (ValueError, TypeError, IndexError, MemoryError, RecursionError, OverflowError):
        return None
