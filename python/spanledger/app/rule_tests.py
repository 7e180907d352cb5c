"""Tests of rules, written in YAML. Each case goes through the importer, a store and the analysis, as real events do."""

import io
import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, ValidationError

from spanledger.app.backend import Backend
from spanledger.app.settings import Settings
from spanledger.errors import SpanledgerError
from spanledger.model.filters import FindingFilter
from spanledger.model.requests import ScanRequest, SettingsDocument
from spanledger.rules.definitions import Severity
from spanledger.store.where_clause import MAX_PAGE
from spanledger.text.jsonio import Json, dumps
from spanledger.text.times import SECOND, parse_iso
from spanledger.text.validation import first_mistake
from spanledger.text.yaml_files import Duration, Section, load_yaml

SHIPPED = Path(str(files("spanledger.rules").joinpath("shipped", "cases.yaml")))
_START = parse_iso("2026-03-01")
OpenStore = Callable[[str, Settings], AbstractContextManager[Backend]]
"""Opens the scratch store that has this name, which is empty the first time."""


class CaseEvent(Section):
    """Any other key is an event's column. In text, `{n}` counts the repeats."""

    model_config = ConfigDict(extra="allow")
    run: str = "run"
    at: Duration | None = None
    times: int = Field(default=1, ge=1, le=100_000)
    every: Duration = 1
    sent_later: bool = False
    """It is received just after the others, whatever its time."""


class Case(Section):
    name: str
    rule: str
    fires: int
    """How many findings of the rule there must be. `true` is 1."""
    severity: Severity | None = None
    settings: SettingsDocument = {}
    events: list[CaseEvent] = Field(min_length=1)


class Cases(Section):
    cases: list[Case] = Field(min_length=1)


@dataclass
class Result:
    name: str
    rule: str
    ok: bool
    expected: str
    found: list[str]


def run_cases(file: Path, settings: Settings, open_store: OpenStore) -> Iterator[Result]:
    for case in load_yaml(file, Cases).cases:
        own = _settings(case, settings, file)
        # Stored under the plain policy and looked at under the case's, so that a scan has something to find.
        name = f"case_{secrets.token_hex(6)}"
        with open_store(name, own.model_copy(update={"redaction": settings.redaction})) as store:
            for later in sorted({event.sent_later for event in case.events}):
                lines = "\n".join(dumps(event) for event, is_later in _events(case) if is_later == later)
                if problems := store.import_file(io.BytesIO(lines.encode()))["problems"]:
                    raise SpanledgerError(f"{file}: case {case.name!r}: event on {problems[0]}")
        with open_store(name, own) as store:
            if own.rules[case.rule].check == "scan":
                store.scan(ScanRequest())
            found = store.findings(FindingFilter(rule=case.rule, limit=MAX_PAGE))["items"]
        ok = len(found) == case.fires and all(case.severity in (None, each["severity"]) for each in found)
        expected = f"{case.fires} {case.severity or ''}".strip()
        yield Result(case.name, case.rule, ok, expected, [f"{each['severity']}: {each['message']}" for each in found])


def _settings(case: Case, base: Settings, file: Path) -> Settings:
    given = base.only_analysis()
    for section, value in case.settings.items():
        given[section] = given.get(section, {}) | value if isinstance(value, dict) else value
    try:
        settings = Settings.model_validate(given | {"grace": 0})
    except ValidationError as error:
        raise SpanledgerError(f"{file}: case {case.name!r}: settings: {first_mistake(error.errors())}") from None
    if case.rule not in settings.rules:
        raise SpanledgerError(f"{file}: case {case.name!r}: there is no rule {case.rule}; is --config missing?")
    return settings


def _events(case: Case) -> Iterator[tuple[Json, bool]]:
    seconds = 0.0
    for event in case.events:
        seconds = seconds if event.at is None else event.at
        columns = {"trace_id": event.run, "agent_id": "agent", "event_type": "tool_call"} | (event.model_extra or {})
        if columns["event_type"] in ("tool_call", "model_call", "agent_finish"):
            columns.setdefault("status", "success")
        for number in range(1, event.times + 1):
            yield _numbered(columns, number) | {"timestamp": _START + round(seconds * SECOND)}, event.sent_later
            seconds += event.every


def _numbered(value: Any, number: int) -> Any:
    if isinstance(value, dict):
        return {key: _numbered(item, number) for key, item in value.items()}
    return value.replace("{n}", str(number)) if isinstance(value, str) else value
