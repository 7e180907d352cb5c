"""Whether a call has the parameters that an approval, a refusal or a decision was about."""

import re
from collections.abc import Sequence
from typing import Any

from spanledger.model import masked_values
from spanledger.model.event import GUARD, Event, Flag
from spanledger.provenance.documents import leaves_of
from spanledger.runs.model import same_parameters
from spanledger.text.jsonio import as_object, as_text, canonical, parsed
from spanledger_sdk.redaction import digests, markers
from spanledger_sdk.redaction.comparison import alike, value_of

_IN_A_HOOK = {"cmd": "command"}
"""Codex's telemetry has other names for arguments than its hook."""
_WORD = re.compile(r"[\w./*~@-]+")
_ESCAPE = re.compile(r"\\+[nrt]")
_SPELT_MANY_WAYS = frozenset(("null", "none", "true", "false"))
_LEFT_OUT = re.compile(r"…|\[CUT:|<nested>")
_ALWAYS_KEPT = 100
"""Characters of an argument that Claude Code does not cut."""


def changes(before: Event, after: Event) -> Sequence[str]:
    """The parameters that are known to differ. What is not shown is known only by its digest or its fingerprint."""
    comparable = before.fingerprint and before.fingerprint[:4] == after.fingerprint[:4]
    hidden_change = ["a value that is not shown"] if comparable and before.fingerprint != after.fingerprint else []
    if before.has(Flag.DESCRIBED) or after.has(Flag.DESCRIBED):
        return []
    if before.origin == GUARD and comparable and not hidden_change:
        # The two may be masked in other ways.
        return _in_what_is_left(before, after)
    if before.parameters == after.parameters and not (before.masked_values or after.masked_values or hidden_change):
        return []
    if _is_a_hooks(before) and (shared := _shared_arguments(before, after)):
        return [name for name, pair in shared.items() if not _is_told_again(*pair)]
    if markers.is_partial(before.parameters) or markers.is_partial(after.parameters):
        swapped = [f"a masked {label}" for label in masked_values.swapped(before, after)]
        return swapped or hidden_change or (_in_what_is_left(before, after) if before.origin == GUARD else [])
    approved, ran = masked_values.comparable_parameters(before, after)
    old, new = _as_object(approved), _as_object(ran)
    if old is None or new is None:
        if before.origin == GUARD and approved and ran and (old is not new or _is_json(approved) != _is_json(ran)):
            return [] if _have_the_same_words(approved, ran) else ["the input"]
        both_text = old is new and approved and ran
        return ["the input"] if both_text and canonical(approved) != canonical(ran) else []
    if _is_a_hooks(before) and before.tool_name == after.tool_name and not (old and new):
        return []
    changed = sorted({digests.plain(key) for key in old.keys() | new.keys() if old.get(key) != new.get(key)})
    return changed or (hidden_change if before.parameters == after.parameters else [])


def surely_the_same(before: Event, after: Event) -> bool:
    """More than that no change is known."""
    if before.fingerprint and before.fingerprint[:4] == after.fingerprint[:4]:
        return before.fingerprint == after.fingerprint
    command = _shared_arguments(before, after).get("command") if _is_a_hooks(before) else None
    return command[0] == command[1] if command else bool(before.parameters) and same_parameters(before, after)


def _is_a_hooks(event: Event) -> bool:
    return event.origin == GUARD and event.has(Flag.CODING_AGENT)


def _shared_arguments(before: Event, after: Event) -> dict[str, tuple[Any, Any]]:
    old, new = (
        {_IN_A_HOOK.get(key, key): value for key, value in as_object(each).items() if key != "…"}
        for each in masked_values.comparable_parameters(before, after)
    )
    return {name: (old[name], new[name]) for name in sorted(old.keys() & new.keys())}


def _is_told_again(asked: Any, told: Any) -> bool:
    whole, part = as_text(asked), as_text(told)
    if not isinstance(asked, str) or isinstance(parsed(asked), dict | list):
        # Claude Code leaves out what is nested deeply, or far down a list.
        return asked == told or whole == part or bool(_LEFT_OUT.search(whole + part))
    may_be_cut = len(part) > _ALWAYS_KEPT and _LEFT_OUT.search(whole + part)
    return whole == part or bool(may_be_cut and whole[:_ALWAYS_KEPT] == part[:_ALWAYS_KEPT])


def _is_json(text: str) -> bool:
    return parsed(text) is not text


def _have_the_same_words(one: str, other: str) -> bool:
    """For arguments in two forms, such as an object and its one value. Only one of them need have the keys."""
    keys = {word for each in (one, other) for key, _ in leaves_of(each) or () for word in _words(key)}
    ours, theirs = (_words(" ".join(value for _, value in leaves_of(each) or [("", each)])) for each in (one, other))
    return ours ^ theirs <= keys | _SPELT_MANY_WAYS


def _words(text: str) -> set[str]:
    return {
        word.lower() if word.lower() in _SPELT_MANY_WAYS else word for word in _WORD.findall(_ESCAPE.sub(" ", text))
    }


def _in_what_is_left(before: Event, after: Event) -> list[str]:
    old, new = (value_of(each.parameters) for each in (before, after))
    is_hidden = any(markers.SHAPE in each.parameters for each in (before, after))
    if is_hidden or not (isinstance(old, dict) and isinstance(new, dict)):
        return []
    return sorted(key for key in old.keys() & new.keys() - {"…"} if not alike(old[key], new[key], cut=True))


def _as_object(parameters: str) -> dict[str, Any] | None:
    value = parsed(parameters)
    return value if isinstance(value, dict) else None
