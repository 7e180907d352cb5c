"""Conditions on an event, as rules write them: `{tool_name: refund_*, parameters.amount: {gt: 100}}`."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from fnmatch import translate
from functools import lru_cache
from typing import Any

from spanledger.conventions.draft import as_number
from spanledger.model.authorisation import Authorisation
from spanledger.model.event import CONTEXT_FIELDS, EVENT_TYPES, FIELDS, STATUSES
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import EFFECTS, RISKS, Signal, Verdict
from spanledger.runs.model import Step
from spanledger.text.jsonio import as_text, parsed
from spanledger.text.yaml_files import MistakeAt
from spanledger_sdk.redaction import PolicyError, markers
from spanledger_sdk.redaction.detectors import CREDENTIAL_LABELS
from spanledger_sdk.redaction.patterns import compile_linear

Condition = Mapping[str, Any]
Test = Callable[[Any], bool]

_CREDENTIAL = re.compile(rf"\[REDACTED:(?:{'|'.join(sorted(CREDENTIAL_LABELS))})\]")
_DERIVED: dict[str, Callable[[Step], Any]] = {
    "approval": operator.attrgetter("approval_state"),
    "authorisation": operator.attrgetter("authorisation"),
    "action": operator.attrgetter("action"),
    "destructive": operator.attrgetter("destructive"),
    "ran": operator.attrgetter("ran"),
    "result_has_credential": lambda step: (
        markers.REDACTED in step.event.result and bool(_CREDENTIAL.search(step.event.result))
    ),
}
_JSON_FIELDS = ("parameters", "result", "metadata", "resource")
_CHOICES = {
    "event_type": EVENT_TYPES,
    "status": STATUSES,
    "approval": ("granted", "rejected", "pending", ""),
    "authorisation": tuple(Authorisation),
    "effect": EFFECTS,
    "risk": RISKS,
    "signals": tuple(Signal),
}
_SETS = ("effect", "signals")
"""Columns that hold several values, with commas between."""
_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_OPERATORS = ("not", "contains", "regex", "exists", *_COMPARISONS)
_parsed = lru_cache(64)(parsed)


def getter(field: str) -> Callable[[Step], Any]:
    """Raises `ValueError` for a field that events do not have."""
    column, _, path = field.partition(".")
    if field in _DERIVED:
        return _DERIVED[field]
    if field in Verdict._fields:
        # As in `agent_audit_log`, only a call has these.
        return lambda step: getattr(step.event, field) if step.event.event_type == "tool_call" else ""
    if field in FIELDS:
        return operator.attrgetter(f"{'context' if field in CONTEXT_FIELDS else 'event'}.{field}")
    if column not in _JSON_FIELDS:
        raise ValueError(f"events have no field {field!r}; docs/rules.md lists those that they have")
    return lambda step: _at(_parsed(getattr(step.event, column)), path)


def _at(value: Any, path: str) -> Any:
    """Keys in metadata hold dots themselves, so the whole path is tried as one key first."""
    while path:
        head, _, rest = path.partition(".")
        if isinstance(value, dict):
            value, path = (value[path], "") if path in value else (value.get(head), rest)
        elif isinstance(value, list) and head.isdecimal() and int(head) < len(value):
            value, path = value[int(head)], rest
        else:
            return None
    return value


def compile_condition(condition: Condition, tools: Mapping[str, ToolSet]) -> Callable[[Step], bool]:
    """All fields must fit; under `any`, one of a list of conditions. A mistake raises `MistakeAt`."""
    parts: list[Callable[[Step], bool]] = []
    for field, wanted in condition.items():
        try:
            parts.append(_any_of(wanted, tools) if field == "any" else _on_field(str(field), wanted, tools))
        except (ValueError, PolicyError) as error:
            raise MistakeAt(str(error), field, *getattr(error, "path", ())) from None

    def fits(step: Step) -> bool:
        for part in parts:  # noqa: SIM110 - several times quicker than all() on a generator
            if not part(step):
                return False
        return True

    return fits


def _any_of(conditions: Any, tools: Mapping[str, ToolSet]) -> Callable[[Step], bool]:
    if not (isinstance(conditions, list) and conditions and all(isinstance(each, dict) for each in conditions)):
        raise ValueError("any takes a list of conditions")
    choices = [compile_condition(each, tools) for each in conditions]
    return lambda step: any(choice(step) for choice in choices)


def _on_field(field: str, wanted: Any, tools: Mapping[str, ToolSet]) -> Callable[[Step], bool]:
    get, test = getter(field), _test(field, wanted, tools)
    return lambda step: test(get(step))


def _test(field: str, wanted: Any, tools: Mapping[str, ToolSet]) -> Test:
    if isinstance(wanted, list | dict):
        if not wanted:
            raise ValueError("this is empty, so it says nothing")
        if isinstance(wanted, list):
            choices = [_test(field, each, tools) for each in wanted]
            return lambda value: any(choice(value) for choice in choices)
        tests = [_operation(field, name, operand, tools) for name, operand in wanted.items()]
        return tests[0] if len(tests) == 1 else lambda value: all(test(value) for test in tests)
    if field in _CHOICES and wanted not in _CHOICES[field]:
        raise ValueError(f"{wanted!r} is not one of {', '.join(filter(None, _CHOICES[field]))}")
    if field in _SETS:
        return lambda value: wanted in value and wanted in value.split(",")
    if field == "tool_name" and wanted:
        if str(wanted).startswith("$") and wanted[1:] not in tools:
            raise ValueError(f"there is no list {wanted[1:]} under tools, which has {', '.join(tools)}")
        return (tools[wanted[1:]] if str(wanted).startswith("$") else ToolSet([str(wanted)])).__contains__
    if isinstance(wanted, str) and "*" in wanted:
        glob = re.compile(translate(wanted.replace("[", "[[]").replace("?", "[?]")))
        return lambda value: value is not None and glob.match(as_text(value)) is not None
    spelt = as_text(wanted)
    return lambda value: value in (wanted, spelt)


def _operation(field: str, name: str, operand: Any, tools: Mapping[str, ToolSet]) -> Test:
    if name == "not":
        test = _test(field, operand, tools)
        return lambda value: not test(value)
    if name == "contains":
        part = str(operand).casefold()
        return lambda value: part in as_text(value).casefold()
    if name == "regex":
        pattern = compile_linear(str(operand))
        return lambda value: pattern.search(as_text(value)) is not None
    if name == "exists" and isinstance(operand, bool):
        return lambda value: (value not in (None, "")) is operand
    if name in _COMPARISONS and isinstance(operand, int | float):
        return lambda value: (number := _number(value)) is not None and _COMPARISONS[name](number, operand)
    raise ValueError(
        f"{name} needs another kind of value"
        if name in _OPERATORS
        else f"{name!r} is not one of {', '.join(_OPERATORS)}"
    )


def _number(value: Any) -> float | None:
    size = as_number(str(value).removeprefix("-"))
    return -size if size and str(value).startswith("-") else size


def tool_names(condition: Any, under_tool_name: bool = False) -> Iterator[str]:
    """The tool names and patterns that a condition spells out."""
    if isinstance(condition, str) and under_tool_name and condition[:1] not in ("", "$"):
        yield condition
    elif isinstance(condition, list):
        for each in condition:
            yield from tool_names(each, under_tool_name)
    elif isinstance(condition, dict):
        for key, each in condition.items():
            yield from tool_names(each, key == "tool_name" or (under_tool_name and key == "not"))
