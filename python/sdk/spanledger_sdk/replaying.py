"""Under `spanledger replay`, a decorated tool gives what it gave in the recorded run, and its body never runs."""

import dataclasses
import inspect
import json
import os
import threading
import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from spanledger_sdk.redaction import markers
from spanledger_sdk.redaction.comparison import alike, value_of
from spanledger_sdk.values import as_text

CASE_VARIABLE, ENDPOINT_VARIABLE = "SPANLEDGER_REPLAY_CASE", "SPANLEDGER_REPLAY_ENDPOINT"
Json = dict[str, Any]


class NoRecordingError(LookupError):
    """A tool was called in a replay with arguments that the recorded run never gave it."""


class Replay:
    """The case that this process replays. Thread-safe."""

    def __init__(self, case: Json) -> None:
        self.case = case
        """Its line of the dataset."""
        self._used: set[int] = set()
        self._lock = threading.Lock()

    @classmethod
    def from_environment(cls) -> "Replay | None":
        """Raises if the case cannot be read, since to go on would be to run the tools."""
        file = os.environ.get(CASE_VARIABLE)
        return cls(json.loads(Path(file).read_bytes())) if file else None

    def answer(self, tool: str) -> bool | None:
        """What the approver said in the recorded run, the next time that this tool came up. None if nobody did."""
        answers = [each for each in self.case["approvals"] if each["tool"] == tool and each["answer"] != "pending"]
        found = self._next(answers)
        return None if found is None else bool(found["answer"] == "granted")

    def recording(self, tool: str, arguments: str) -> Json | None:
        """`arguments` are redacted, as the recorded ones are. A call whose arguments are unknown fits any."""
        given = value_of(arguments)
        return self._next(
            [
                call
                for call in self.case["calls"]
                if call["tool"] == tool
                and (
                    call["parameters"] is None
                    or alike(call["parameters"], given, markers.CUT in arguments + as_text(call["parameters"]))
                )
            ]
        )

    def _next(self, recorded: list[Json]) -> Json | None:
        """Each in its turn, and then the last again."""
        with self._lock:
            found = next((each for each in recorded if id(each) not in self._used), recorded[-1] if recorded else None)
            self._used.add(id(found))
            return found


def recorded_error(call: Json) -> Exception:
    """Of the recorded type if that is loaded, so that the agent's own `except` catches it."""
    name, message = call["error_type"].rpartition(".")[2] or "Error", call["error_message"] or call["result"]
    for kind in _kinds_of(Exception):
        if kind.__name__ == name:
            with suppress(Exception):
                return kind(message)
    made: type[Exception] = type(name, (Exception,), {})
    return made(message)


def _kinds_of(base: type[Exception]) -> Iterator[type[Exception]]:
    kinds = [base]
    for kind in kinds:
        yield kind
        kinds += type.__subclasses__(kind)


def recorded_result(text: str, function: Callable[..., Any]) -> Any:
    """Results are on record as text. The function's return annotation tells what to make of it."""
    try:
        kind = typing.get_type_hints(function).get("return")
    except Exception:
        kind = None
    if inspect.isgeneratorfunction(function):
        return iter(())
    if kind is str or not text:
        return text if kind is str else None
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    if str in typing.get_args(kind) and not isinstance(value, dict | list):
        return text
    # What redaction has changed may no longer fit its type, and then comes as plain JSON.
    with suppress(Exception):
        return _as_type(value, kind)
    return value


def _as_type(value: Any, kind: Any) -> Any:
    inner = [each for each in typing.get_args(kind) if each is not type(None)]
    if typing.get_origin(kind) is list and inner:
        return [_as_type(item, inner[0]) for item in value]
    if len(inner) == 1 and type(None) in typing.get_args(kind):
        return _as_type(value, inner[0])
    if hasattr(kind, "model_validate"):
        return kind.model_validate(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _as_type(item, hints[name]) for name, item in value.items()})
    return value
