"""Follows the logs for one destination, behind the analysis, and sends again whatever has changed since."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto
from hashlib import blake2b

from spanledger.ledger.ranges import Ranges
from spanledger.outbound.forward.delivery import Change, Delivery, OvertakenError
from spanledger.outbound.forward.documents import Destination
from spanledger.outbound.forward.health import OF_A_REQUEST, Health, cause_of
from spanledger.outbound.http import Backoff, HttpError
from spanledger.rules.analyser import Logs
from spanledger.store.database import Database
from spanledger.store.feed_queries import FeedQueries, Shown
from spanledger.store.forwarded import IN_DOUBT, REMOVED, Forwarded, Kind, Sent, today
from spanledger.text.jsonio import Json, dumps
from spanledger.text.times import DAY, SECOND

BATCH = 4000
_SHARE_OF_TIME = 0.05
"""For looking over all runs and findings. In a large store that takes seconds, and so is done less often."""
_SECONDS_BETWEEN_CHECKS = 60


class _Why(Enum):
    """Why some rows are compared with what was sent."""

    NEW = auto()
    CHANGED = auto()
    ERASED = auto()


class Feed:
    """`key` gives the secret with which documents are hashed, so that a hash confirms no guess at erased content."""

    def __init__(
        self,
        name: str,
        destination: Destination,
        keep_seconds: float,
        database: Database,
        logs: Callable[[], Logs],
        key: Callable[[], bytes],
    ) -> None:
        self.stored_as, self.health = f"{destination.format} {name}", Health(name)
        self.public_url = ""
        self._destination, self._keep, self._logs, self._key = destination, round(keep_seconds * SECOND), logs, key
        self._forwarded = Forwarded(database, self.stored_as, math.ceil(self._keep / DAY))
        self._queries = FeedQueries(database, self._forwarded)
        self._delivery = Delivery(destination, self._forwarded, self.health, self._is_overtaken)
        self._backoff, self._retries = Backoff(), Backoff()
        self._feed = Sent(Kind.FEED, "", 0)
        self._cursors: dict[str, Sent] = {}
        self._analysed: Mapping[str, int] = {}
        self._erasures: set[str] = set()
        self._check_at = self._look_at = 0.0

    def step(self) -> bool:
        """Returns whether there is more to do."""
        logs = self._logs()
        self._analysed = {log_id: min(logs.cursors.get(log_id, 0), size) for log_id, size in logs.sizes.items()}
        try:
            self._load(logs.sizes)
            if self._backoff.is_waiting:
                return False
            with self._backoff.attempt():
                more = self._round(logs.sizes)
        except OvertakenError:
            return True
        except HttpError as error:
            self._check_at = 0
            self.health.failed(cause_of(error), str(error))
            raise
        finally:
            self.health.behind = sum(max(logs.sizes.get(log, 0) - each.state, 0) for log, each in self._cursors.items())
        self.health.mended(*OF_A_REQUEST)
        return more

    @property
    def _first_day(self) -> int:
        """What does not expire must get all that came while it was away, however long that was."""
        now = time.time_ns() if self._destination.expires or not self._feed.day else self._feed.day * DAY
        return max((now - self._keep) // DAY, 0)

    def _load(self, sizes: Mapping[str, int]) -> None:
        if not self._feed.state:
            self._feed = self._forwarded.of_kind(Kind.FEED).get("", self._feed)
            self._cursors = self._cursors or self._forwarded.of_kind(Kind.LOG)
        self._begin(sizes.keys() - self._cursors.keys(), sizes)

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
        if self._erasures or self._due() or time.monotonic() >= self._check_at:
            self._check_destination(sizes)
        if self._erasures:
            self._erase()
        if places := self._due():
            traces = self._queries.traces_in(places)
            self._compare_events(traces - {""}, places if "" in traces else Ranges(), _Why.NEW)
            self._move([self._cursors[log_id]._replace(state=last + 1) for log_id, _, last in places])
        if self._delivery.has_doubts and not self._retries.is_waiting:
            self._retry()
        if (began := time.monotonic()) < self._look_at:
            return bool(self._due())
        more = self._look_over(began) or bool(self._due())
        if not (more or self._delivery.has_doubts) and self._feed.day != today():
            self._note_feed(self._feed._replace(day=today()))
        return more

    def _due(self) -> Ranges:
        starts = ((log_id, self._cursors[log_id].state, end) for log_id, end in self._analysed.items())
        return Ranges((log_id, start, min(end, start + BATCH) - 1) for log_id, start, end in starts if start < end)

    def _erasures_due(self) -> set[str]:
        return self._forwarded.erasures_due({log_id: each.state for log_id, each in self._cursors.items()})

    def _is_overtaken(self) -> bool:
        return bool(self._erasures_due() - self._erasures)

    def _check_destination(self, sizes: Mapping[str, int]) -> None:
        epoch = _hash(self._destination.prepare().encode(), b"")
        if epoch != self._feed.state:
            if self._feed.state:
                self._begin(sizes.keys(), sizes)
            self._note_feed(Sent(Kind.FEED, "", epoch, today()))
        if time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + _SECONDS_BETWEEN_CHECKS
            try:
                self._destination.expire(self._first_day)
                self.health.mended("expiry")
            except HttpError as error:
                self.health.failed("expiry", str(error))

    def _note_feed(self, feed: Sent) -> None:
        self._forwarded.note([feed])
        self._feed = feed

    def _erase(self) -> None:
        """Before anything that waits, as `erase` waits for this."""
        held = self._forwarded.documents((), self._queries.erased_by(self._erasures))
        self._compare_events(*_scope_of(held), _Why.ERASED)
        while self._look_over(time.monotonic()):
            continue
        if self._delivery.has_doubts:
            self._retry()
        self._forwarded.note([Sent(Kind.ERASURE, job, 0) for job in self._erasures])

    def _retry(self) -> None:
        doubted, count = self._forwarded.in_doubt(BATCH)
        self._delivery.has_doubts, refused = count > len(doubted), self.health.failures["document"]
        try:
            self._compare_events(*_scope_of(doubted), _Why.CHANGED)
            ids = [each.item for each in doubted if each.kind == Kind.FINDING]
            self._compare_findings(self._queries.finding_stamps(ids, self._feed.state, self._first_day))
        except Exception:
            self._delivery.has_doubts = True
            raise
        refused = self.health.failures["document"] - refused
        self.health.in_doubt = count - len(doubted) + refused
        if refused:
            self._retries.failed()
        elif not self.health.in_doubt:
            self._retries.succeeded()
            self.health.mended("document")

    def _look_over(self, began: float) -> bool:
        """For what has changed with no event of its own, as by an approval in another trace. Returns if more has."""
        runs = self._queries.changed_runs(self._first_day, BATCH)
        findings = self._queries.changed_findings(self._feed.state, self._first_day, BATCH)
        more, took = BATCH in (len(runs), len(findings)), time.monotonic() - began
        self._compare_events(runs, Ranges(), _Why.CHANGED)
        self._compare_findings(findings)
        self._look_at = 0 if more else began + took / _SHARE_OF_TIME
        return more

    def _compare_events(self, trace_ids: Collection[str], loose: Ranges, why: _Why) -> None:
        """The rows of these runs, and those in no run among `loose`."""
        for group in self._queries.in_groups(trace_ids, BATCH):
            self._compare_group(group, Ranges(), why)
        for piece in loose.in_pieces(BATCH):
            self._compare_group([], piece, why)

    def _compare_group(self, trace_ids: Collection[str], loose: Ranges, why: _Why) -> None:
        stamps, first_day = self._queries.run_stamps(trace_ids), self._first_day
        shown = {each.row["audit_event_id"]: each for each in self._queries.shown(trace_ids, loose)}
        ours = [each for each in self._forwarded.documents(trace_ids, Ranges()) if each.kind == Kind.EVENT]
        if loose and why is not _Why.NEW:
            ours += [each for each in self._forwarded.documents((), loose) if not each.trace_id]
        held = {each.item: each for each in ours}
        held |= self._forwarded.by_id(Kind.EVENT, shown.keys() - held.keys())
        key = self._key() + self._feed.state.to_bytes(8)
        # A row that is not analysed yet would show no approval. Its turn comes when the cursor reaches it.
        ends = {log_id: max(each.state, self._analysed.get(log_id, 0)) for log_id, each in self._cursors.items()}
        changes = {
            item: _event(each, key)
            for item, each in shown.items()
            if each.day >= first_day and each.row["log_index"] < ends.get(each.row["log_id"], 0)
        }
        # One that is no longer shown has turned out to be a repeat, or else it is archived and may stay.
        hidden = self._queries.stored(_places_of([each for each in ours if each.item not in shown]))
        for each in ours:
            is_hidden = each.item not in shown and hidden.holds(each.log_id, each.log_index)
            if each.item not in changes and (why is _Why.ERASED or each.state == IN_DOUBT or is_hidden):
                changes[each.item] = Change(each._replace(state=REMOVED))
        days = dict.fromkeys(trace_ids, 0)
        for row, _, day in shown.values():
            days[row["trace_id"]] = max(days.get(row["trace_id"], 0), day)
        runs = [Sent(Kind.RUN, each, stamps.get(each, 0), days[each] or today()) for each in trace_ids]
        self._delivery.deliver(list(changes.values()), held, runs)

    def _compare_findings(self, stamps: Mapping[str, int]) -> None:
        held = self._forwarded.by_id(Kind.FINDING, stamps)
        changes = {item: Change(each._replace(state=REMOVED)) for item, each in held.items()}
        for row, day in self._queries.findings([item for item, stamp in stamps.items() if stamp != REMOVED]):
            item, trace_id = row["finding_id"], row["trace_id"]
            url = f"{self.public_url}/runs/{trace_id}" if self.public_url and trace_id else ""
            fields: Json = {"@timestamp": row["timestamp"], **row, "url": url}
            changes[item] = Change(Sent(Kind.FINDING, item, stamps[item], day, trace_id), fields, _as_json(fields))
        self._delivery.deliver(list(changes.values()), held)


def _event(shown: Shown, key: bytes) -> Change:
    row = shown.row
    fields: Json = {"@timestamp": row["timestamp"], **row, "has_approval": shown.has_approval}
    text = _as_json(fields)
    place = row["trace_id"], row["log_id"], row["log_index"]
    return Change(Sent(Kind.EVENT, row["audit_event_id"], _hash(text, key), shown.day, *place), fields, text)


def _as_json(fields: Json) -> bytes:
    return dumps(fields).encode(errors="replace")


def _hash(text: bytes, key: bytes) -> int:
    return max(int.from_bytes(blake2b(key + text, digest_size=8).digest()), REMOVED + 1)


def _scope_of(documents: Collection[Sent]) -> tuple[set[str], Ranges]:
    events = [each for each in documents if each.kind == Kind.EVENT]
    return {each.trace_id for each in events} - {""}, _places_of([each for each in events if not each.trace_id])


def _places_of(events: Collection[Sent]) -> Ranges:
    return Ranges((each.log_id, each.log_index, each.log_index) for each in events)
