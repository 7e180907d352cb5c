"""The `agent_*` metrics, and those of the analysis."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from spanledger.errors import UnavailableError
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser
from spanledger.rules.leaks import LEAK
from spanledger.store.database import Database, Row
from spanledger.store.metric_totals import DURATION_BOUNDS, totals

MAX_VALUES = {"tenant": 50, "tool": 100, "model": 50, "pattern": 200}
MAX_SERIES = 2000
OTHER = "(other)"
_SHARE = 0.05
"""Of the time, at most this goes to reading totals, however often the page is asked for."""
_COUNTERS = {
    "agent_runs": ("Runs that have finished.", ("tenant", "outcome")),
    "agent_tool_calls": ("Tool calls.", ("tenant", "tool", "outcome")),
    "agent_tool_calls_approved": ("Tool calls that had a granted approval.", ()),
    "agent_tool_calls_without_approval": ("High-risk calls that had none.", ()),
    "agent_anomaly_detections": ("Findings that have opened.", ("pattern", "severity")),
    "agent_token_usage": ("Input and output tokens.", ("tenant", "model")),
    "agent_trace_pii_findings": ("Sensitive values that scans have found in the store.", ("pattern",)),
}


class AgentMetrics(Collector):
    def __init__(self, database: Database, analyser: Analyser, intake: Intake) -> None:
        self._database, self._analyser, self._intake = database, analyser, intake
        self._lock = threading.Lock()
        self._fresh_until = 0.0
        self._values: dict[str, set[str]] = {label: set() for label in MAX_VALUES}
        self._counts: dict[str, Counter[tuple[str, ...]]] = {name: Counter() for name in _COUNTERS}
        self._durations: Sequence[float] = [0] * (len(DURATION_BOUNDS) + 2)

    def describe(self) -> list[Metric]:
        return []

    def collect(self) -> Iterator[Metric]:
        # While the store is away the last totals stand, so that the pipeline's own metrics can still be read.
        with self._lock, suppress(UnavailableError):
            if (began := time.monotonic()) >= self._fresh_until:
                self._refresh()
                took = time.monotonic() - began
                self._fresh_until = began + took / _SHARE if took > 0.25 else 0
        for name, (meaning, labels) in _COUNTERS.items():
            family = CounterMetricFamily(name, meaning, labels=labels)
            for values, count in list(self._counts[name].items()):
                family.add_metric(values, count)
            yield family
        buckets = list(zip((*map(str, DURATION_BOUNDS), "+Inf"), self._durations, strict=False))
        yield HistogramMetricFamily("agent_run_duration_seconds", "How long runs took.", buckets, self._durations[-1])
        analyser = self._analyser
        yield CounterMetricFamily("agent_redaction_replacements", "Values masked here.", self._intake.masked)
        yield GaugeMetricFamily("spanledger_analysis_lag_events", "Events stored and not yet analysed.", analyser.lag)
        failures = CounterMetricFamily("spanledger_rule_errors", "Runs on which a rule failed.", labels=["rule"])
        for rule in analyser.engine.rules:
            failures.add_metric([rule.name], analyser.engine.errors[rule.name])
        yield failures

    def _refresh(self) -> None:
        read = totals(self._database)
        # A series that starts above zero shows no increase, so every rule's is there from the start.
        rules = [(rule.name, rule.definition.severity, 0) for rule in self._analyser.engine.rules]
        self._durations = read["durations"][0]
        self._count("agent_runs", read["runs"])
        self._count("agent_tool_calls", read["calls"])
        self._count("agent_tool_calls_approved", read["approved"])
        self._count(
            "agent_tool_calls_without_approval",
            [(0,), *(row[2:] for row in read["findings"] if row[0] == "missing_approval")],
        )
        self._count("agent_anomaly_detections", [*rules, *read["findings"]])
        self._count("agent_token_usage", read["tokens"])
        self._count(
            "agent_trace_pii_findings", [(kind[1], row[1]) for row in read["leaks"] if (kind := LEAK.match(row[0]))]
        )

    def _count(self, name: str, rows: Sequence[Row]) -> None:
        """A counter never goes down, though a total can when a call turns out to be a repeat."""
        labels, known = _COUNTERS[name][1], self._counts[name]
        counts: Counter[tuple[str, ...]] = Counter()
        for *values, count in rows:
            series = tuple(map(self._bounded, labels, values))
            if series not in known and len(known) >= MAX_SERIES:
                series = tuple(
                    OTHER if label in MAX_VALUES else value for label, value in zip(labels, series, strict=True)
                )
            counts[series] += count
            known[series] = max(known[series], counts[series])

    def _bounded(self, label: str, value: str) -> str:
        if label not in MAX_VALUES:
            return value
        if len(self._values[label]) < MAX_VALUES[label]:
            self._values[label].add(value)
        return value if value in self._values[label] else OTHER
