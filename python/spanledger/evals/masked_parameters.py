"""The digests of a call's parameters. A dataset keeps them by path, so that they stay right when it is edited."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from spanledger.model.datasets import Call
from spanledger_sdk.redaction import digests
from spanledger_sdk.redaction.comparison import value_of


def by_path(tagged: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}

    def gather(path: str, text: str) -> str:
        entries = digests.detach(text)[1]
        if any("." in each for each in entries):
            found[path] = entries
        return text

    if " value=" in tagged:
        _with_strings(value_of(tagged), gather)
    return found


def comparable(one: Call, other: Call) -> tuple[Any, Any]:
    """The parameters of both, in which two markers differ if their values are known to."""
    if not (one.masked_values and other.masked_values):
        return one.parameters, other.parameters
    ours, theirs = digests.comparable(
        _tagged(one.parameters, one.masked_values), _tagged(other.parameters, other.masked_values)
    )
    return json.loads(ours), json.loads(theirs)


def has_uncompared(one: Call, other: Call) -> bool:
    """Whether both have a masked address or number, and it is not known that these are the same."""
    marked = (digests.MARKER.finditer(json.dumps(each)) for each in comparable(one, other))
    return all(any(not marker["entry"] for marker in each) for each in marked)


def _tagged(parameters: Any, entries: Mapping[str, list[str]]) -> str:
    return json.dumps(
        _with_strings(parameters, lambda path, text: digests.attach(text, digests.valid(entries.get(path))))
    )


def _with_strings(value: Any, change: Callable[[str, str], str], path: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _with_strings(item, change, f"{path}/{digests.plain(key)}") for key, item in value.items()}
    if isinstance(value, list):
        return [_with_strings(item, change, f"{path}/{place}") for place, item in enumerate(value)]
    return change(path, value) if isinstance(value, str) else value
