"""The feeds that the settings call for, with their metrics."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from spanledger.app.forward_settings import Forward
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

logger = logging.getLogger(__name__)

_ANSWER_SECONDS = 20


class Forwarding(Collector):
    def __init__(
        self, settings: Mapping[str, Forward], database: Database, analyser: Analyser, key: Callable[[], bytes]
    ) -> None:
        self._settings, self._database, self._analyser, self._key = settings, database, analyser, key
        self._feeds: list[Feed] = []
        self._running: list[Feed] = []

    def make_feeds(self) -> list[Feed]:
        self._feeds = self._feeds or [
            Feed(name, _destination(each), each.keep_for, self._database, self._analyser.logs, self._key)
            for name, each in self._settings.items()
            if each.url is not None
        ]
        return self._feeds

    def start(self, public_url: str) -> Iterator[PeriodicTask]:
        self._running = self.make_feeds()
        for feed in self._running:
            feed.public_url = public_url.rstrip("/")
            yield PeriodicTask(f"Forwarding to {feed.health.name}", feed.step, every=1)

    def unreached(self, rows: Ranges, trace_ids: Collection[str], is_new: bool) -> list[str]:
        """After an erasure. No other process can feed from an embedded store, so with no server this one does."""
        if self._database.embedded and not self._running:
            try:
                for feed in self.make_feeds():
                    feed.step()
            except SpanledgerError as error:
                logger.warning("Forwarding is held up: %s", error)
        running = {feed.stored_as for feed in self._running}
        return list(
            erasures.unreached(
                self._database, rows, trace_ids, is_new, lambda name: name in running or not self._database.embedded
            )
        )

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


def _destination(settings: Forward) -> Destination:
    url, headers, caller = str(settings.url), settings.all_headers(), Caller(settings.authorities(), _ANSWER_SECONDS)
    if settings.format == "otlp":
        return OtlpLogs(url, headers, caller)
    return SearchIndex(url, settings.prefix, headers, caller)
