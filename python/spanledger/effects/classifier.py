"""From a tool's name and arguments to its effect, its risk and its target."""

import logging
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from hashlib import blake2b
from importlib import import_module
from typing import Any, NamedTuple

import orjson

from spanledger.effects.knowledge import Knowledge
from spanledger.effects.path_kinds import TEXT_MATTERS, resolve
from spanledger.effects.reading import MAX_TEXT, LimitError, Readers, Reading
from spanledger.effects.tool_sets import SHIPPED_LISTS
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Signal, Verdict
from spanledger.text import python_source
from spanledger.text.jsonio import dumps, parsed
from spanledger_sdk.redaction import json_text, markers

logger = logging.getLogger(__name__)

TOO_LONG = "something too long or too deeply nested to read"
_CACHED = 8192
_CUT = re.compile(r"\[CUT:[^\]]{0,200}\]")
_LAST_WORD = re.compile(r"\S*\Z")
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
    {name: _loaded_late(f"languages.{name}", "read") for name in ("python", "javascript", "sql", "graphql")}
    | {
        "powershell": _loaded_late("languages.windows", "read"),
        "similar": _loaded_late("languages.javascript", "read_similar"),
    },
    _loaded_late("languages.shell", "read"),
    _loaded_late("commands.dispatch", "run"),
    _loaded_late("tools.dispatch", "read_call"),
)


class _Given(NamedTuple):
    value: Any
    is_whole: bool
    is_on_record: bool


class Classifier:
    """Thread-safe and pure: a call always gets the same verdict. `own` has the user's commands, paths and words."""

    def __init__(self, own: Mapping[str, Any] | None = None, raises: bool = False) -> None:
        """With `raises`, a fault of its own is an exception, as a fuzzer needs. Otherwise the verdict is `unknown`."""
        self.own, self._raises = own or {}, raises
        self._verdicts: dict[bytes, Verdict] = {}

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge(self.own)

    def classify(self, tool: str, arguments: str, made: Collection[str] = ()) -> Verdict:
        """`arguments` are as they were sent, usually JSON. `made` is what `made_by` gave for earlier calls."""
        given = self._given(arguments)
        if made:
            return self._verdict(tool, given, made)
        # A digest, so that the cache holds no secrets and is of a known size.
        key = blake2b(_spelt(tool, given, arguments), digest_size=16).digest()
        if (verdict := self._verdicts.get(key)) is None:
            if len(self._verdicts) >= _CACHED:
                self._verdicts = {}
            verdict = self._verdicts[key] = self._verdict(tool, given, ())
        return verdict

    def made_by(self, tool: str, arguments: str) -> set[str]:
        """The folders, tables and other things that a call creates."""
        return self._read(tool, self._given(arguments), ()).made

    def reach_of(self, tool: str, arguments: str) -> tuple[list[Sequence[str]], list[str]]:
        """The commands that a call runs and the URLs that it requests, as far as it can be read."""
        reading = self._read(tool, self._given(arguments), ())
        return reading.commands, reading.urls

    def what_matters(self, arguments: str) -> str:
        """In one spelling, and without such keys as a description."""
        try:
            return orjson.dumps(self._given(arguments).value, option=orjson.OPT_SORT_KEYS).decode()
        except TypeError:
            return arguments

    def _given(self, arguments: str) -> _Given:
        """Without what bears on no verdict, so that two edits of one file are one call to the cache."""
        if not arguments or is_withheld(arguments):
            return _Given(None, is_whole=True, is_on_record=False)
        value, is_whole = _value(arguments)
        if isinstance(value, dict):
            tools, path = self.knowledge.tools, value.get("file_path") or value.get("path")
            is_plain = isinstance(path, str) and self.knowledge.places.kinds(resolve(path)).isdisjoint(TEXT_MATTERS)
            for key in [key for key in value if key in tools["inert_keys"] or (is_plain and key in tools["edit_keys"])]:
                del value[key]
        return _Given(value, is_whole, True)

    def _verdict(self, tool: str, given: _Given, made: Collection[str]) -> Verdict:
        reading = self._read(tool, given, made)
        if Signal.ARGUMENTS not in reading.signals:
            _by_shipped_lists(reading, tool)
        return reading.verdict()

    def _read(self, tool: str, given: _Given, made: Collection[str]) -> Reading:
        reading = Reading(self.knowledge, _READERS, made)
        if not given.is_on_record:
            reading.signals.add(Signal.NAME_ONLY)
        try:
            reading.call(tool, given.value)
            if not given.is_whole and Signal.ARGUMENTS in reading.signals:
                reading.unknown("arguments that were cut short")
        except (LimitError, RecursionError, MemoryError):
            _give_up(reading, TOO_LONG)
        except Exception as error:
            if self._raises:
                raise
            # To fail would lose the whole request. The error's text may quote the call, so it is not logged.
            logger.warning("A call's risk is unknown, after a %s in the classifier", type(error).__name__)
            _give_up(reading, "something that could not be read")
        return reading


def _spelt(tool: str, given: _Given, arguments: str) -> bytes:
    try:
        return orjson.dumps([tool, *given])
    except TypeError:
        return f"{tool}\0{arguments}".encode(errors="replace")


def _give_up(reading: Reading, what: str) -> None:
    reading.signals.add(Signal.ARGUMENTS)
    reading.actions = [each for each in reading.actions if each.risk == "high"]
    reading.unknown(what)


def is_withheld(arguments: str) -> bool:
    return markers.SHAPE in arguments[:40] or markers.WITHHELD in arguments[:40]


def _value(arguments: str) -> tuple[Any, bool]:
    """What the text holds, and whether that is all that was passed."""
    value, is_whole = _parsed(arguments)
    if markers.CUT not in arguments:
        return value, is_whole
    try:
        return _without_cuts(value), False
    except RecursionError:
        return None, False


def _without_cuts(value: Any) -> Any:
    """The word before a cut goes, as `/tmp/x` may have become `/`. So does the line after it, which lacks its start."""
    if isinstance(value, dict):
        return {key: _without_cuts(item) for key, item in value.items() if key != "…"}
    if isinstance(value, list):
        return [_without_cuts(item) for item in value if not (isinstance(item, str) and _CUT.fullmatch(item))]
    if not isinstance(value, str) or markers.CUT not in value:
        return value
    if (inner := parsed(value)) is not value:
        return dumps(_without_cuts(inner))
    head, *after = _CUT.split(value, 64)
    for piece in after:
        head = head[:-200] + _LAST_WORD.sub("", head[-200:]) + "".join(piece.partition("\n")[1:])
    return head


def _parsed(arguments: str) -> tuple[Any, bool]:
    value = parsed(arguments)
    start = arguments.lstrip()[:2]
    if (
        value is arguments
        and start[:1] == '"'
        and isinstance(inner := parsed(f"[{arguments}]"), list)
        and len(inner) == 1
    ):
        return parsed(inner[0]), True
    if value is arguments and start in ('{"', '["') and json_text.looks_like_json(arguments):
        return parsed(json_text.close(arguments.rpartition(" ")[0], "")), False
    if value is arguments and start in ("{'", "['") and len(arguments) < MAX_TEXT:
        value = python_source.literal(arguments.strip()) or arguments
    return value, True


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
