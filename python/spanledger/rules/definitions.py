"""Rules as the settings define them."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spanledger.model.tool_names import ToolSet
from spanledger.rules.conditions import compile_condition, getter
from spanledger.text import shipped_yaml
from spanledger.text.yaml_files import Duration, MistakeAt, Section

Severity = Literal["critical", "high", "medium", "low"]
PLACEHOLDER = re.compile(r"\{([\w.]+)\}")
_RENAMED_MODULES = {"spanledger.rules.shipped.wholeness": "spanledger.rules.shipped.completeness"}
"""Released settings files, and those that data folders remember, may name a `check` by its old module."""


class Definition(Section):
    """Exactly one of `match`, `sequence` and `check` says what it looks for."""

    severity: Severity = "medium"
    description: str = ""
    message: str = ""
    enabled: bool = True
    agents: list[str] = []
    tenants: list[str] = []
    except_agents: list[str] = []
    except_tenants: list[str] = []
    per: Literal["run", "session"] = "run"

    match: dict[str, Any] | None = None
    more_than: int | None = Field(default=None, ge=0)
    preceded_by: dict[str, Any] | None = None
    sequence: list[dict[str, Any]] | None = Field(default=None, min_length=2)
    or_match: dict[str, Any] | None = None
    same: list[str] = []
    within: Duration | None = None

    check: str | None = None
    options: dict[str, Any] = {}

    @field_validator("check")
    @classmethod
    def _at_its_current_path(cls, check: str | None) -> str | None:
        module, colon, function = (check or "").partition(":")
        return check and _RENAMED_MODULES.get(module, module) + colon + function

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if [self.match, self.sequence, self.check].count(None) != 2:
            raise ValueError(
                "a rule has exactly one of match, sequence and check; to tune a shipped rule, check its name"
            )
        for key in ("more_than", "preceded_by"):
            if getattr(self, key) is not None and (
                self.match is None or None not in (self.more_than, self.preceded_by)
            ):
                raise MistakeAt("match goes with one of more_than and preceded_by, and they with nothing else", key)
        if (self.same or self.within) and (self.more_than, self.preceded_by, self.sequence) == (None, None, None):
            raise MistakeAt("this needs more_than, preceded_by or sequence", "same" if self.same else "within")
        if self.or_match is not None and self.sequence is None:
            raise MistakeAt("this goes with sequence", "or_match")
        if self.check and self.per == "session":
            raise MistakeAt("a rule in Python is given one run at a time", "per")
        named = [name.removeprefix("first.") for name in PLACEHOLDER.findall(self.message) if name != "count"]
        for key, field in (*(("same", each) for each in self.same), *(("message", each) for each in named)):
            try:
                getter(field)
            except ValueError as error:
                raise MistakeAt(str(error), key) from None
        return self

    @property
    def conditions(self) -> list[tuple[tuple[str | int, ...], dict[str, Any]]]:
        """Each with its place in the definition."""
        single = [((key,), getattr(self, key)) for key in ("match", "preceded_by") if getattr(self, key) is not None]
        steps = [(("sequence", place), each) for place, each in enumerate(self.sequence or ())]
        return [*single, *steps, *([(("or_match",), self.or_match)] if self.or_match is not None else [])]


@cache
def shipped() -> dict[str, Any]:
    loaded: dict[str, Any] = shipped_yaml.load("rules", "shipped", "rules.yaml")
    return loaded


def over_shipped(given: dict[str, Any]) -> dict[str, Any]:
    """A user's entry under a shipped rule's name changes only the keys that it has. `false` switches a rule off."""
    rules = dict(shipped()["rules"])
    for name, own in given.items():
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", str(name)):
            raise MistakeAt("a rule's name is made of lower-case letters, digits and underscores", name)
        own = {"enabled": own} if isinstance(own, bool) else own or {}
        if name in rules and isinstance(own, dict):
            defaults, options = rules[name].get("options", {}), own.get("options") or {}
            if isinstance(options, dict) and "check" not in own:
                _check_options(name, options, defaults)
                own = own | {"options": defaults | options}
            # A user's own sequence says all that the rule looks for.
            own = rules[name] | ({"or_match": None} if own.keys() & {"sequence", "match", "check"} else {}) | own
        rules[name] = own
    return rules


def _check_options(rule: str, options: dict[str, Any], defaults: dict[str, Any]) -> None:
    for key, value in options.items():
        if key not in defaults:
            raise MistakeAt(f"its options are: {', '.join(defaults) or 'none'}", rule, "options", key)
        if value is None and defaults[key] is None:
            continue
        if isinstance(defaults[key], list):
            if not isinstance(value, list) or not all(isinstance(each, str) and each.strip() for each in value):
                raise MistakeAt("this takes a list of names, with quotes around any number", rule, "options", key)
            continue
        values = value.values() if isinstance(value, dict) else [value]
        wanted = bool if isinstance(defaults[key], bool) else int | float
        if isinstance(value, dict) != isinstance(defaults[key], dict) or not all(
            isinstance(each, wanted) and each >= 0 for each in values
        ):
            kind = (
                "true or false"
                if wanted is bool
                else "names with numbers"
                if isinstance(defaults[key], dict)
                else "a number, 0 or more"
            )
            raise MistakeAt(f"this takes {kind}", rule, "options", key)


def check_references(rules: Mapping[str, Definition], tools: Mapping[str, list[str]]) -> None:
    lists = {name: ToolSet(patterns) for name, patterns in tools.items()}
    for name, rule in rules.items():
        for place, condition in rule.conditions:
            try:
                compile_condition(condition, lists)
            except MistakeAt as error:
                raise MistakeAt(str(error), "rules", name, *place, *error.path) from None
