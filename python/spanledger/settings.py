"""The one optional YAML file."""

import os
import re
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, Field, HttpUrl, NonNegativeFloat, ValidationError, model_validator

from spanledger.errors import SpanledgerError
from spanledger.rules.tools import HIGH_RISK
from spanledger.textfiles import read_text
from spanledger_sdk.redaction import ContentMode, Policy, PolicyError, Redactor

_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        """A key whose entries are all commented out reads as null, and means the default."""
        if not isinstance(given, dict):
            return given
        return {key: _expanded(value) for key, value in given.items() if value is not None}


def _expanded(value: Any) -> Any:
    """A value that is `${NAME}` or `${NAME:-default}` comes from the environment."""
    if not (isinstance(value, str) and (found := re.fullmatch(r"\$\{(\w+)(?::-(.*))?\}", value))):
        return value
    if (expanded := os.environ.get(found[1]) or found[2]) is None:
        raise ValueError(f"the environment variable {found[1]} is not set")
    return expanded


class Redaction(Section):
    content: ContentMode = "redacted"
    max_value_bytes: int = Field(default=8192, ge=256, le=1 << 20)
    keys: list[str] = []
    patterns: dict[str, str] = {}
    allow_keys: list[str] = []
    allow_patterns: list[str] = []

    def policy(self) -> Policy:
        return Policy(**self.model_dump())


class Rules(Section):
    high_risk_tools: list[str] = list(HIGH_RISK)
    grace_seconds: float = Field(default=30, ge=0, le=86_400)


class Receiver(Section):
    max_request_bytes: int = Field(default=64 << 20, ge=1024, le=1 << 30)
    max_pending_bytes: int = Field(default=64 << 20, ge=1024)


class Price(Section):
    input: NonNegativeFloat
    output: NonNegativeFloat
    cache_read: NonNegativeFloat | None = None
    cache_write: NonNegativeFloat | None = None
    reasoning: NonNegativeFloat | None = None


class Jaeger(Section):
    otlp_url: HttpUrl
    query_url: HttpUrl
    delay_seconds: float = Field(default=10, ge=0)


class Settings(Section):
    redaction: Redaction = Redaction()
    rules: Rules = Rules()
    receiver: Receiver = Receiver()
    prices: dict[str, Price] = {}
    jaeger: Jaeger | None = None


def load_settings(file: Path | None) -> Settings:
    if file is None:
        return Settings()
    settings = load_yaml(file, Settings)
    try:
        Redactor(settings.redaction.policy())
    except PolicyError as error:
        raise SpanledgerError(f"{file}: {error}") from None
    return settings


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
        where = ".".join(map(str, mistake["loc"])) or "the file"
        reason = "there is no such setting" if mistake["type"] == "extra_forbidden" else mistake["msg"]
        line = _line_of(root, mistake["loc"])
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
        elif isinstance(node, yaml.SequenceNode) and isinstance(part, int):
            node = node.value[part]
            line = node.start_mark.line if node else line
    return line + 1
