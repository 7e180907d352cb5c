"""Marks for the fields of filters and requests, written inside `Annotated`.

The command line and the API's description are both made from these. This module imports neither Typer nor pydantic,
so that a command starts quickly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Doc:
    """What a field means. It becomes the field's description in OpenAPI."""

    text: str

    def __get_pydantic_json_schema__(self, schema: Any, to_json: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return to_json(schema) | {"description": self.text}


@dataclass(frozen=True)
class Option(Doc):
    """A field that is also a command-line option. The field `tool_name` becomes `--tool-name`, unless `flag` is set."""

    metavar: str | None = None
    flag: str = ""
    minimum: float | None = None
    maximum: float | None = None
