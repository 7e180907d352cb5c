"""From a tool's name and arguments to its effect, its risk and its target."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from hashlib import blake2b
from importlib import import_module
from typing import Any

from spanledger.effects import marks
from spanledger.effects.knowledge import Knowledge
from spanledger.effects.reading import MAX_TEXT, LimitError, Readers, Reading
from spanledger.effects.tool_sets import SHIPPED_LISTS, ToolSet
from spanledger.model.verdict import Signal, Verdict
from spanledger.text.jsonio import parsed
from spanledger_sdk.redaction import json_text, markers

_CACHED = 8192
_CUT_SHORT = re.compile(r"[^\s\"\\]{0,200}+\[CUT:[^\]]{0,200}\]")
"""With the word that was cut in two, as `/tmp/x` may have become `/`."""
_HIGH_RISK, _SECRET, _OUTBOUND = (ToolSet(SHIPPED_LISTS[name]) for name in ("high_risk", "secret", "outbound"))


def _loaded_late(module: str, function: str) -> Callable[..., Any]:
    """Most processes never meet SQL or GraphQL, whose parsers take longer to load than all the rest."""
    found: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not found:
            found.append(getattr(import_module(f"spanledger.effects.{module}"), function))
        return found[0](*arguments)

    return call


_READERS = Readers(
    {name: _loaded_late(f"languages.{name}", "read") for name in ("shell", "python", "javascript", "sql", "graphql")}
    | {
        "powershell": _loaded_late("languages.windows", "read"),
        "similar": _loaded_late("languages.javascript", "read_similar"),
    },
    _loaded_late("commands.dispatch", "run"),
    _loaded_late("tools", "read_call"),
)
_python_literal = _loaded_late("languages.python", "literal")


class Classifier:
    """Thread-safe and pure: a call always gets the same verdict. `own` has the user's commands, paths and words."""

    def __init__(self, own: Mapping[str, Any] | None = None) -> None:
        self.own = own or {}
        self._verdicts: dict[bytes, Verdict] = {}

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge(self.own)

    def classify(self, tool: str, arguments: str, made: Collection[str] = ()) -> Verdict:
        """`arguments` are as they were sent, usually JSON. `made` is what `made_by` gave for earlier calls."""
        if made:
            return self._verdict(tool, arguments, made)
        key = blake2b(f"{tool}\0{arguments}".encode(errors="replace"), digest_size=16).digest()
        if (verdict := self._verdicts.get(key)) is None:
            if len(self._verdicts) >= _CACHED:
                self._verdicts = {}
            verdict = self._verdicts[key] = self._verdict(tool, arguments, ())
        return verdict

    def made_by(self, tool: str, arguments: str) -> set[str]:
        """The folders, tables and other things that a call creates."""
        return self._read(tool, arguments, ()).made

    def _verdict(self, tool: str, arguments: str, made: Collection[str]) -> Verdict:
        reading = self._read(tool, arguments, made)
        if Signal.ARGUMENTS not in reading.signals:
            _by_shipped_lists(reading, tool)
        return reading.verdict()

    def _read(self, tool: str, arguments: str, made: Collection[str]) -> Reading:
        reading = Reading(self.knowledge, _READERS, made)
        if not arguments or is_withheld(arguments):
            reading.signals.add(Signal.NAME_ONLY)
            arguments = ""
        try:
            value, is_whole = _value(arguments)
            reading.call(tool, value)
            if not is_whole and Signal.ARGUMENTS in reading.signals:
                reading.unknown("arguments that were cut short")
        except (LimitError, RecursionError, MemoryError):
            reading.signals.add(Signal.ARGUMENTS)
            reading.actions = [each for each in reading.actions if each.risk == "high"]
            reading.unknown("something too long or too deeply nested to read")
        return reading


def is_withheld(arguments: str) -> bool:
    return markers.SHAPE in arguments[:40] or markers.WITHHELD in arguments[:40]


def _value(arguments: str) -> tuple[Any, bool]:
    """What the text holds, and whether that is all that was passed."""
    is_whole = markers.CUT not in arguments
    if not is_whole:
        arguments = _CUT_SHORT.sub(marks.UNREAD, arguments)
    value = parsed(arguments)
    start = arguments.lstrip()[:2]
    if (
        value is arguments
        and start[:1] == '"'
        and isinstance(inner := parsed(f"[{arguments}]"), list)
        and len(inner) == 1
    ):
        return parsed(inner[0]), is_whole
    if value is arguments and start in ('{"', '["') and json_text.looks_like_json(arguments):
        return parsed(json_text.close(arguments.rpartition(" ")[0], f" {marks.UNREAD}")), False
    if value is arguments and start in ("{'", "['") and len(arguments) < MAX_TEXT:
        value = _python_literal(arguments.strip()) or arguments
    return value, is_whole


def _by_shipped_lists(reading: Reading, tool: str) -> None:
    """Where the arguments told nothing, a name on the shipped lists decides."""
    actions = reading.actions
    if tool in _HIGH_RISK:
        # The arguments may yet show that only a draft or a cache goes, or the name that `execute_search` only reads.
        is_harmless = Signal.NAME_ONLY not in reading.signals and all(
            each.effect in ("delete", "read") for each in actions
        )
        reading.actions = actions if is_harmless else [each._replace(risk="high") for each in actions]
    if tool in _SECRET and Signal.SECRET not in reading.signals:
        reading.secret("a secret")
    if tool in _OUTBOUND:
        reading.signals.add(Signal.OUTBOUND)
