"""Follows the logs for one destination, behind the analysis, and sends again whatever has changed since."""

import math
import time
from collections.abc import Callable, Collection, Mapping

from spanledger.ledger.ranges import Ranges
from spanledger.outbound.forward.comparison import BATCH, Comparison, Why, hashed
from spanledger.outbound.forward.delivery import Delivery, OvertakenError
from spanledger.outbound.forward.documents import Destination
from spanledger.outbound.forward.health import OF_A_ROUND, Health, cause_of
from spanledger.outbound.forward.index_maintenance import IndexMaintenance
from spanledger.outbound.http import Backoff, HttpError
from spanledger.rules.analyser import Logs
from spanledger.store.database import Database
from spanledger.store.feed_queries import FeedQueries
from spanledger.store.forwarded import DestinationState, Forwarded, Kind, Sent, standings, today
from spanledger.text.terminal_text import counted
from spanledger.text.times import DAY, SECOND

_SHARE_OF_TIME = 0.05
"""For looking over all runs and findings. In a large store that takes seconds, and so is done less often."""
_SECONDS_BETWEEN_MAINTENANCE = 60


class Feed:
    def __init__(
        self,
        name: str,
        destination: Destination,
        keep_seconds: float,
        database: Database,
        logs: Callable[[], Logs],
        key: Callable[[], bytes],
    ) -> None:
        self.health, self.public_url = Health(name), ""
        self._destination, self._keep = destination, round(keep_seconds * SECOND)
        self._database, self._logs, self._key = database, logs, key
        self._standing = DestinationState(f"{destination.format} {destination.place}", 0, 0, name, destination.place, 0)
        self._forwarded = Forwarded(database, self._standing.destination, math.ceil(self._keep / DAY))
        self._queries = FeedQueries(database, self._forwarded)
        self._delivery = Delivery(destination, self._forwarded, self.health, self._is_overtaken)
        self._maintenance = IndexMaintenance(destination, self._forwarded, self.health)
        self._backoff, self._retries = Backoff(), Backoff()
        self._is_loaded = False
        self._cursors: dict[str, Sent] = {}
        self._analysed: Mapping[str, int] = {}
        self._erasures: set[str] = set()
        self._maintenance_at = self._look_at = 0.0

    @property
    def stored_as(self) -> str:
        return self._standing.destination

    def step(self) -> bool:
        """Returns whether there is more to do."""
        try:
            return self._step()
        except OvertakenError:
            return True
        except Exception as error:
            self.health.failed(cause_of(error), str(error))
            raise

    def _step(self) -> bool:
        logs = self._logs()
        self._analysed = {log_id: min(logs.cursors.get(log_id, 0), size) for log_id, size in logs.sizes.items()}
        if not self._is_loaded:
            self._take_up(lambda each: each.place == self._destination.place)
        self._begin(logs.sizes.keys() - self._cursors.keys(), logs.sizes)
        try:
            if self._backoff.is_waiting:
                return False
            with self._backoff.attempt():
                more = self._round(logs.sizes)
        except HttpError:
            self._maintenance_at = 0
            raise
        finally:
            self.health.behind = sum(max(logs.sizes.get(log, 0) - each.state, 0) for log, each in self._cursors.items())
        self.health.mended(*OF_A_ROUND)
        return more

    def _take_up(self, is_ours: Callable[[DestinationState], bool]) -> None:
        """Go on from where this destination stood, under whatever name or address it had."""
        known = (each for each in standings(self._database) if each.format == self._destination.format)
        self._standing = next(filter(is_ours, known), self._standing)
        self._forwarded.parameters["destination"] = self._standing.destination
        self._cursors, self._is_loaded = self._forwarded.of_kind(Kind.LOG), True

    @property
    def _first_day(self) -> int:
        """What does not expire must get all that came while it was away, however long that was."""
        day = self._standing.caught_up_on
        now = time.time_ns() if self._destination.expires or not day else day * DAY
        return max((now - self._keep) // DAY, 0)

    def _begin(self, log_ids: Collection[str], sizes: Mapping[str, int]) -> None:
        """An index is not sent what it would delete at once."""
        firsts = {log_id: self._queries.first_received(log_id, self._first_day, sizes[log_id]) for log_id in log_ids}
        self._move([Sent(Kind.LOG, log_id, first, log_index=first) for log_id, first in firsts.items()])

    def _move(self, cursors: list[Sent]) -> None:
        self._forwarded.note(cursors)
        self._cursors |= {each.item: each for each in cursors}

    def _round(self, sizes: Mapping[str, int]) -> bool:
        """The erasures are asked for after `_analysed` was, so no cursor passes one that has not been sent."""
        self._erasures = self._erasures_due()
        if self._erasures or self._due() or time.monotonic() >= self._maintenance_at:
            self._check_destination(sizes)
        ends = {log_id: max(each.state, self._analysed.get(log_id, 0)) for log_id, each in self._cursors.items()}
        parts, epoch = (self._queries, self._forwarded, self._delivery), self._standing.epoch
        compare = Comparison(*parts, epoch, self._key(), self._first_day, ends, self.public_url)
        if self._erasures:
            self._erase(compare)
        if places := self._due():
            self._follow(compare, places)
        if self._delivery.has_doubts and not self._retries.is_waiting:
            self._retry(compare)
        if time.monotonic() < self._look_at:
            return bool(self._due())
        more = self._look_over(compare) or bool(self._due())
        if not (more or self._delivery.has_doubts):
            self._stand(self._standing._replace(caught_up_on=today()))
        return more or (self._delivery.has_doubts and not self._retries.is_waiting)

    def _due(self) -> Ranges:
        starts = ((log_id, self._cursors[log_id].state, end) for log_id, end in self._analysed.items())
        return Ranges((log_id, start, min(end, start + BATCH) - 1) for log_id, start, end in starts if start < end)

    def _erasures_due(self) -> set[str]:
        return self._forwarded.erasures_due({log_id: each.state for log_id, each in self._cursors.items()})

    def _is_overtaken(self) -> bool:
        return bool(self._erasures_due() - self._erasures)

    def _check_destination(self, sizes: Mapping[str, int]) -> None:
        epoch = hashed(self._destination.prepare().encode())
        if not self._standing.epoch:
            self._take_up(lambda each: each.epoch == epoch)
            self._erasures = self._erasures_due()
        is_emptied = self._standing.epoch not in (0, epoch)
        self._begin(sizes.keys() if is_emptied else sizes.keys() - self._cursors.keys(), sizes)
        day, name, place = self._standing.caught_up_on or today(), self.health.name, self._destination.place
        self._stand(self._standing._replace(epoch=epoch, caught_up_on=day, name=name, place=place))
        if (began := time.monotonic()) >= self._maintenance_at:
            self._delivery.has_doubts |= self._maintenance.run(self._first_day)
            self._maintenance_at = began + max(
                _SECONDS_BETWEEN_MAINTENANCE, (time.monotonic() - began) / _SHARE_OF_TIME
            )
            if self._maintenance.strangers is not None:
                self._stand(self._standing._replace(strangers=self._maintenance.strangers))

    def _stand(self, standing: DestinationState) -> None:
        if standing != self._standing:
            self._forwarded.note([standing.as_row()])
            self._standing = standing

    def _follow(self, compare: Comparison, places: Ranges) -> None:
        traces, count = self._queries.traces_in(places, compare.first_day)
        compare.events(traces - {""}, places if "" in traces else Ranges(), Why.NEW)
        self._move([self._cursors[log_id]._replace(state=last + 1) for log_id, _, last in places])
        if missed := len(places) - count:
            why = f"{counted(missed, 'row')} had been archived, or were older than keep_for, when their turn came"
            self.health.failed("dropped", why, missed)

    def _erase(self, compare: Comparison) -> None:
        """Before anything that waits, as `erase` waits for this."""
        rows = self._queries.erased_by(self._erasures)
        held = self._forwarded.documents((), rows)
        traces = {*self._queries.traces_in(rows, 0)[0], *(each.trace_id for each in held)} - {""}
        findings = [each for each in self._forwarded.documents(traces, Ranges()) if each.kind == Kind.FINDING]
        compare.again([*held, *findings], Why.ERASED)
        while self._look_over(compare):
            continue
        if self._delivery.has_doubts:
            self._retry(compare)
        self._forwarded.note([Sent(Kind.ERASURE, job, 0) for job in self._erasures])

    def _retry(self, compare: Comparison) -> None:
        doubted, before = self._forwarded.in_doubt(BATCH), self.health.failures["document"]
        count = len(doubted) if len(doubted) < BATCH else self._forwarded.count_in_doubt()
        compare.again(doubted, Why.CHANGED)
        refused = self.health.failures["document"] - before
        self.health.in_doubt = self._forwarded.count_in_doubt() if count else 0
        self._delivery.has_doubts = bool(self.health.in_doubt)
        if refused or self.health.in_doubt >= count > 0:
            self._retries.failed()
        elif not self.health.in_doubt:
            self._retries.succeeded()
            self.health.mended("document")

    def _look_over(self, compare: Comparison) -> bool:
        """For what has changed with no event of its own, as by an approval in another trace. Returns if more has."""
        began = time.monotonic()
        runs = self._queries.changed_runs(compare.first_day, BATCH)
        findings = self._queries.changed_findings(compare.epoch, compare.first_day, BATCH)
        more, took = BATCH in (len(runs), len(findings)), time.monotonic() - began
        compare.events(runs, Ranges(), Why.CHANGED)
        compare.findings(findings)
        self._look_at = 0 if more else began + took / _SHARE_OF_TIME
        return more
