"""The feeds that the settings call for, with their metrics."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from spanledger.app.forward_settings import Forward
from spanledger.app.settings import Settings
from spanledger.errors import SpanledgerError
from spanledger.ledger.ranges import Ranges
from spanledger.model.diagnosis import Problem
from spanledger.outbound.forward import erasures
from spanledger.outbound.forward.documents import Destination
from spanledger.outbound.forward.feed import Feed
from spanledger.outbound.forward.otlp_logs import OtlpLogs
from spanledger.outbound.forward.search_index import SearchIndex
from spanledger.outbound.http import Caller
from spanledger.periodic import PeriodicTask
from spanledger.rules.analyser import Analyser
from spanledger.store.database import Database
from spanledger.store.identity import home_of

logger = logging.getLogger(__name__)

_ANSWER_SECONDS = 20


class Forwarding(Collector):
    def __init__(self, settings: Settings, database: Database, analyser: Analyser, key: Callable[[], bytes]) -> None:
        self._settings, self._database, self._analyser, self._key = settings, database, analyser, key
        self._feeds: list[Feed] = []
        self._running: list[Feed] = []

    def make_feeds(self) -> list[Feed]:
        self._feeds = self._feeds or [
            self._feed(name, each) for name, each in self._settings.forward.items() if each.url
        ]
        return self._feeds

    def _feed(self, name: str, given: Forward) -> Feed:
        url, headers, caller = str(given.url), given.all_headers(), Caller(given.authorities(), _ANSWER_SECONDS)
        destination: Destination = (
            OtlpLogs(name, url, headers, caller)
            if given.format == "otlp"
            else SearchIndex(url, given.prefix, headers, caller, home_of(self._database).id)
        )
        feed = Feed(name, destination, given.keep_for, self._database, self._analyser.logs, self._key)
        feed.public_url = str(self._settings.public_url or "").rstrip("/")
        return feed

    def start(self, public_url: str) -> Iterator[PeriodicTask]:
        self._running = self.make_feeds()
        for feed in self._running:
            feed.public_url = public_url.rstrip("/")
            yield PeriodicTask(f"Forwarding to {feed.health.name}", feed.step, every=1)

    def pass_on_erasures(self) -> None:
        """No other process can feed from an embedded store, so with no server this one does."""
        if self._database.embedded and not self._running:
            with _as_a_warning():
                for feed in self.make_feeds():
                    with _as_a_warning():
                        feed.step()

    def unreached(self, rows: Ranges, trace_ids: Collection[str]) -> list[str]:
        """After an erasure."""
        self.pass_on_erasures()

        def is_fed(destination: str) -> bool:
            return not self._database.embedded or any(feed.stored_as == destination for feed in self._running)

        return list(erasures.unreached(self._database, rows, trace_ids, is_fed))

    def problems(self, since: int) -> list[Problem]:
        return [problem for feed in self._running for problem in feed.health.problems(since)]

    def collect(self) -> Iterator[Metric]:
        by = ["destination"]
        waiting = GaugeMetricFamily("spanledger_forward_waiting", "Rows not yet forwarded.", labels=by)
        sent = CounterMetricFamily("spanledger_forwarded", "Documents sent, updated or removed.", labels=by)
        failed = CounterMetricFamily("spanledger_forward_failures", "Requests and documents.", labels=[*by, "cause"])
        for health in (feed.health for feed in self._running):
            waiting.add_metric([health.name], health.waiting)
            sent.add_metric([health.name], health.sent)
            for cause, count in health.failures.items():
                failed.add_metric([health.name, cause], count)
        yield from (waiting, sent, failed)


@contextmanager
def _as_a_warning() -> Iterator[None]:
    try:
        yield
    except SpanledgerError as error:
        logger.warning("Forwarding is held up: %s", error)
