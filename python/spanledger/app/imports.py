"""Stores and analyses a file."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO

from spanledger.importers.files import Problems, read_file
from spanledger.model.derived_records import Unread
from spanledger.model.event import Event, Flag
from spanledger.model.results import ImportResult
from spanledger.model.telemetry import LogRecord, Span
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser
from spanledger.store.derived import Derived
from spanledger.text.terminal_text import counted

_MAX_TRACES = 100_000
"""That are looked at for spans which were not understood. The rule and `doctor` see all."""


def import_file(stream: IO[bytes], tenant: str, intake: Intake, analyser: Analyser, derived: Derived) -> ImportResult:
    problems, traces, acts = Problems(), set[str](), Counter[str]()
    items = read_file(stream, problems, intake.decoders.try_parsing)
    outcome = intake.store(_noting(items, traces, acts), tenant)
    for cause, count in outcome.rejected.items():
        problems.add(f"{count} rejected: {cause}")
    analyser.catch_up()
    return ImportResult(
        stored=outcome.stored,
        repeated=outcome.repeated,
        conflicts=outcome.conflicts,
        repaired=outcome.repaired,
        problem_count=problems.count,
        problems=problems.first,
        warnings=[*_about_acts(acts), *_warnings(derived.unread_in(traces | outcome.unrecognised))],
    )


def _noting(
    items: Iterable[Span | LogRecord | Event], traces: set[str], acts: Counter[str]
) -> Iterator[Span | LogRecord | Event]:
    """`acts` counts what the file says that operators did."""
    for item in items:
        if isinstance(item, Event) and item.has(Flag.IMPORTED_ADMIN):
            acts["hold" if item.name.endswith(" hold") else "other"] += 1
        if item.trace_id and len(traces) < _MAX_TRACES:
            traces.add(item.trace_id)
        yield item


def _about_acts(acts: Counter[str]) -> Iterator[str]:
    if acts:
        yield (
            f"{counted(acts.total(), 'admin event')} stored as plain `log` events, marked as imported: "
            "another store's marks and erasures do not apply here"
        )
    if acts["hold"]:
        yield "a legal hold in a file does not bind this store: place it again with `spanledger hold`"


def _warnings(unread: Iterable[Unread]) -> list[str]:
    names: dict[str, dict[str, None]] = {}
    for each in unread:
        names.setdefault(each.service_name or each.scope, {})[each.name] = None
    return [
        f"spans such as {', '.join(list(its)[:4])}{f' from {source}' if source else ''} look like an agent's work "
        "and were not understood, so calls may be missing; `spanledger doctor` gives a mapping to start from"
        for source, its in list(names.items())[:10]
    ]
