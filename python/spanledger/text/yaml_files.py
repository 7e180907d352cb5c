"""YAML files that people write, checked strictly against a model."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from spanledger.errors import SpanledgerError
from spanledger.text.encodings import read_text
from spanledger.text.times import SECOND, parse_duration

_Model = TypeVar("_Model", bound=BaseModel)


def _seconds(value: Any) -> Any:
    nanoseconds = parse_duration(value) if isinstance(value, str) else None
    if isinstance(value, str) and nanoseconds is None and not value.isdecimal():
        raise ValueError("a duration is written as 30s, 10m, 2h or 7d")
    return value if nanoseconds is None else nanoseconds / SECOND


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=3.2e9)]
"""Seconds, up to a hundred years, so that a time this far ahead still fits its column."""


class MistakeAt(ValueError):  # noqa: N818
    """Raised by a validator that knows where, below what it checks, the mistake is."""

    def __init__(self, reason: str, *path: str | int) -> None:
        super().__init__(reason)
        self.path = path


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        """A key whose entries are all commented out reads as null, and means the default."""
        if not isinstance(given, dict):
            return given
        return {key: expanded(value) for key, value in given.items() if value is not None}


def expanded(value: Any) -> Any:
    """A value that is `${NAME}` or `${NAME:-default}` comes from the environment."""
    if not (isinstance(value, str) and (found := re.fullmatch(r"\$\{(\w+)(?::-(.*))?\}", value))):
        return value
    if (text := os.environ.get(found[1]) or found[2]) is None:
        raise ValueError(f"the environment variable {found[1]} is not set")
    return text


def load_yaml(file: Path, model: type[_Model]) -> _Model:
    """A mistake is reported with its line."""
    text = read_text(file)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        _refuse_repeated_keys(root, set())
        return model.model_validate(yaml.safe_load(text) or {})
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SpanledgerError(f"{file}, line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise SpanledgerError(f"{file} is not YAML: {' '.join(str(error).split())[:200]}") from None
    except ValidationError as error:
        mistake = error.errors()[0]
        path = (*mistake["loc"], *getattr(mistake.get("ctx", {}).get("error"), "path", ()))
        where = ".".join(map(str, path)) or "the file"
        reason = "there is no such setting" if mistake["type"] == "extra_forbidden" else mistake["msg"]
        line = _line_of(root, path)
        raise SpanledgerError(f"{file}, line {line}: {where}: {reason.removeprefix('Value error, ')}") from None


def _refuse_repeated_keys(node: yaml.Node | None, seen: set[int]) -> None:
    """PyYAML would keep the last and lose the first without a word."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        names = set()
        for key, value in node.value:
            if str(key.value) in names:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            names.add(str(key.value))
            _refuse_repeated_keys(value, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _refuse_repeated_keys(item, seen)


def _line_of(node: yaml.Node | None, path: tuple[int | str, ...]) -> int:
    line = 0
    for part in path:
        if isinstance(node, yaml.MappingNode):
            key, node = next((pair for pair in node.value if pair[0].value == str(part)), (None, node))
            line = key.start_mark.line if key else line
        elif isinstance(node, yaml.SequenceNode) and isinstance(part, int) and part < len(node.value):
            node = node.value[part]
            line = node.start_mark.line if node else line
    return line + 1
