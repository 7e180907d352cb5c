"""Runs that are put together in memory, from a file or a replay, and never stored."""

import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from spanledger.conventions.normalise import Normaliser
from spanledger.errors import SpanledgerError
from spanledger.evals.behaviour import behaviour
from spanledger.importers.files import Problems, read_file
from spanledger.model.datasets import Behaviour
from spanledger.model.event import Event, in_traces
from spanledger.model.results import Timeline
from spanledger.model.telemetry import LogRecord, Rejected, Span
from spanledger.runs.assemble import assemble
from spanledger.runs.grading import SHIPPED, Grader
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.timeline import timeline
from spanledger_sdk.redaction import Policy, Scrubber

MAX_EVENTS = 200_000


class InMemoryRuns:
    """Thread-safe. What it is given is redacted as a store's would be."""

    def __init__(
        self,
        policy: Policy,
        prices: Prices,
        grader: Grader = SHIPPED,
        key: bytes | None = None,
        vocabularies: Mapping[str, Any] | None = None,
    ) -> None:
        """With a store's `key`, masked values can be compared with those of its runs."""
        self.scrubber = Scrubber(policy, key or secrets.token_bytes(32))
        self._normaliser, self._prices = Normaliser(self.scrubber, grader.classifier, vocabularies), prices
        self._grader = grader

    def add(self, events: dict[str, Event], items: Iterable[Span | LogRecord | Event | Rejected]) -> None:
        """`events` are by id, so that what comes twice counts once."""
        for event in self._normaliser.events(items):
            if isinstance(event, Event) and event.trace_id:
                events.setdefault(event.audit_event_id, event)
            if len(events) > MAX_EVENTS:
                raise SpanledgerError(f"there are more than {MAX_EVENTS:,} events, which is too many for one run")

    def runs(self, events: Iterable[Event]) -> list[Run]:
        return [run for run in assemble(in_traces(events), self._grader) if run.is_listed]

    def views(self, runs: Iterable[Run]) -> list[Timeline]:
        return [timeline(run, self._prices, []) for run in runs]

    def of_file(self, file: Path) -> Behaviour:
        events: dict[str, Event] = {}
        problems = Problems()
        with file.open("rb") as stream:
            self.add(events, read_file(stream, problems))
        if problems.count or not events:
            raise SpanledgerError(f"{file}: {problems.first[0] if problems.count else 'it holds no run'}")
        return behaviour(self.views(self.runs(events.values())))
