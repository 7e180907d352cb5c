"""A vocabulary written as YAML: rules that say which spans are what, and where their fields are.

The shipped ones are in `vocabularies/`. A user's come from the setting of that name.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from importlib.resources import files
from typing import Annotated, Any, Self

import re2
import yaml
from pydantic import BeforeValidator, TypeAdapter, field_validator, model_validator

from spanledger.conventions import unwrapping
from spanledger.conventions.draft import Convention, Draft
from spanledger.conventions.messages import read_messages
from spanledger.conventions.usage import read_usage
from spanledger.model.event import EVENT_TYPES, TOKEN_FIELDS, Flag
from spanledger.text.jsonio import as_text, loads, parsed
from spanledger.text.yaml_files import Section

_COLUMNS = (
    *("agent_id", "agent_version", "session_id", "tenant_id", "user_id", "status", "tool_name", "tool_call_id"),
    *("parameters", "result", "rationale", "approver", "approver_kind", "error_type", "error_message", "duration_ms"),
    *("provider", "model", "response_id", *TOKEN_FIELDS),
)
_WHOLES = ("input", "output", "usage")
"""These fill several columns, by the type of the event."""
_SPAN_NAME, _EVENT = "$name", "event:"
_WILDCARD = re.compile(r"[*?\[]")


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


Patterns = Annotated[list[str], BeforeValidator(lambda given: [as_text(each) for each in _as_list(given)])]


class When(Section):
    """All that is given must hold. `*` in a pattern matches anything, and case does not count."""

    name: Patterns = []
    scope: Patterns = []
    service: Patterns = []
    attributes: dict[str, Patterns] = {}
    root: bool | None = None

    @model_validator(mode="after")
    def _not_everything(self) -> Self:
        if not (self.name or self.scope or self.service or self.attributes):
            raise ValueError("when needs a name, a scope, a service or attributes")
        return self


class Source(Section):
    key: str = ""
    pattern: str = ""
    """A regular expression, whose first group is taken."""
    value: str = ""
    """In place of a key: this very text."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_key(cls, given: Any) -> Any:
        return {"key": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if bool(self.key) == bool(self.value):
            raise ValueError("give either a key or a value")
        try:
            if self.pattern and not re2.compile(self.pattern).groups:
                raise ValueError("the pattern needs a group, in brackets")
        except re2.error:
            raise ValueError("the pattern is not a regular expression") from None
        return self


class Rule(Section):
    when: When
    type: str = ""
    read: dict[str, Annotated[list[Source], BeforeValidator(_as_list)]] = {}
    json_text: bool = False
    """Even plain texts and numbers are written as JSON."""

    @field_validator("type")
    @classmethod
    def _is_a_type(cls, given: str) -> str:
        if given not in ("", *EVENT_TYPES):
            raise ValueError(f"{given!r} is not one of {', '.join(EVENT_TYPES)}")
        return given

    @field_validator("read")
    @classmethod
    def _has_known_targets(cls, given: dict[str, Any]) -> dict[str, Any]:
        if unknown := given.keys() - {*_COLUMNS, *_WHOLES}:
            raise ValueError(f"{min(unknown)!r} is not one of {', '.join((*_WHOLES, *_COLUMNS))}")
        return given


_RULES = TypeAdapter(list[Rule])


def shipped(name: str) -> Convention:
    text = (files("spanledger.conventions") / "vocabularies" / f"{name}.yaml").read_text()
    return _convention(_RULES.validate_python(yaml.safe_load(text)))


def of_settings(vocabularies: Mapping[str, Any]) -> list[Convention]:
    return [_convention(_RULES.validate_python(rules), is_own=True) for rules in vocabularies.values()]


def _convention(rules: Sequence[Rule], is_own: bool = False) -> Convention:
    """It is asked about whatever has one of the things that a rule needs."""
    keys = [next(iter(rule.when.attributes)) for rule in rules if rule.when.attributes]
    others = [rule.when for rule in rules if not rule.when.attributes]
    sources = [_WILDCARD.split(each)[0] for when in others for each in when.scope or when.service]
    names = [_WILDCARD.split(each)[0] for when in others if not (when.scope or when.service) for each in when.name]
    if is_own and others:
        # A user's pattern may be in another case than the name.
        names = [""]
    return Convention({}, partial(_read, rules, is_own), tuple(keys), tuple(names), tuple(sources))


def _read(rules: Sequence[Rule], is_own: bool, draft: Draft) -> None:
    event = draft.event
    matching = [rule for rule in rules if _holds(rule.when, draft)]
    if any(rule.json_text for rule in matching):
        draft.attributes = {key: _unquoted(value) for key, value in draft.attributes.items()}
        event.session_id, event.user_id = as_text(_unquoted(event.session_id)), as_text(_unquoted(event.user_id))
    for rule in matching:
        draft.classify(rule.type)
    if is_own and event.event_type in ("span", "log"):
        event.flag(Flag.PLUMBING)
    wholes: dict[str, Any] = {}
    used: set[str] = set()
    for target, source in _sources(matching):
        if (value := _value(source, draft)) is None:
            continue
        is_used = wholes.setdefault(target, value) is value if target in _WHOLES else draft.offer(target, value)
        if is_used and not source.pattern and target != "usage":
            used.add(source.key)
    _read_wholes(draft, *map(wholes.get, _WHOLES))
    _take(draft, used)


def _take(draft: Draft, keys: set[str]) -> None:
    """What has gone into a column whole is not kept in `metadata` too."""
    draft.take(*keys)
    draft.span_events = [
        each
        for each in draft.span_events
        if not (each.attributes and keys >= {f"{_EVENT}{each.name}/{key}" for key in each.attributes})
    ]


def _sources(rules: Sequence[Rule]) -> Iterator[tuple[str, Source]]:
    return ((target, source) for rule in rules for target, sources in rule.read.items() for source in sources)


def _read_wholes(draft: Draft, given: Any, returned: Any, usage: Any) -> None:
    event = draft.event
    if event.event_type == "model_call":
        draft.inputs = draft.inputs or draft.messages_in(given)
        draft.outputs = draft.outputs or read_messages(returned, "assistant")
    elif event.event_type == "tool_call":
        unwrapping.read_tool_io(draft, given, returned)
    else:
        unwrapping.read_wrapper_io(draft, given, returned)
    if usage is not None:
        read_usage(event, usage)


def _holds(when: When, draft: Draft) -> bool:
    event = draft.event
    for key, patterns in when.attributes.items():
        if (value := draft.attributes.get(key)) is None or not _matches(as_text(_unquoted(value)), patterns):
            return False
    named = (event.name, when.name), (event.scope, when.scope), (event.service_name, when.service)
    is_placed = when.root in (None, not event.parent_span_id)
    return is_placed and all(not patterns or _matches(text, patterns) for text, patterns in named)


def _matches(text: str, patterns: Sequence[str]) -> bool:
    text = text[:256].lower()
    return any(fnmatchcase(text, pattern.lower()) for pattern in patterns)


def _value(source: Source, draft: Draft) -> Any:
    value = source.value or _found(source.key, draft)
    if source.pattern and value is not None:
        found = re2.search(source.pattern, as_text(value).encode(errors="replace").decode())
        return found and found[1]
    return None if value == "" else value


def _found(key: str, draft: Draft) -> Any:
    """`$name`, an attribute or `event:NAME`; then after each `/`, a key or a place in what that holds."""
    if key in draft.attributes:
        return draft.attributes[key]
    head, *path = key.split("/")
    value: Any = draft.event.name if head == _SPAN_NAME else draft.attributes.get(head)
    if head.startswith(_EVENT):
        value = next((each.attributes for each in draft.span_events if _EVENT + each.name == head), None)
    for step in path:
        value = parsed(value)
        if isinstance(value, list) and step.isdecimal():
            value = value[int(step)] if int(step) < len(value) else None
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


def _unquoted(value: Any) -> Any:
    if isinstance(value, str) and len(value) > 1 and value[0] == value[-1] == '"':
        try:
            return loads(value)
        except ValueError:
            return value
    return value
