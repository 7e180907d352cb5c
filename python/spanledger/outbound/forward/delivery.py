"""Sends what differs from what a destination holds, and notes that it has.

A document is noted as in doubt before it is sent. So after a crash or a failure, none is held without our knowing.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from spanledger.outbound.forward.documents import Answer, Destination, Document, Failure
from spanledger.outbound.forward.health import Health
from spanledger.outbound.http import HttpError
from spanledger.store.forwarded import IN_DOUBT, REMOVED, Forwarded, Sent
from spanledger.text.jsonio import Json

logger = logging.getLogger(__name__)

_REQUEST_BYTES = 2 << 20
_MAX_REFUSED_IN_A_ROW = 8
"""After so many documents, the fault is taken to be with the destination."""


class Change(NamedTuple):
    """A document as it is to be noted once it has arrived, with what to send."""

    sent: Sent
    fields: Json | None = None
    text: bytes = b""


class OvertakenError(Exception):
    """An erasure has finished since the rows were read."""


class Delivery:
    def __init__(
        self, destination: Destination, forwarded: Forwarded, health: Health, is_overtaken: Callable[[], bool]
    ) -> None:
        self._destination, self._forwarded, self._health = destination, forwarded, health
        self._is_overtaken = is_overtaken
        self._refused_in_a_row = 0
        self.has_doubts = True
        """Whether any document may be in doubt."""

    def deliver(self, changes: Sequence[Change], held: Mapping[str, Sent], also: Sequence[Sent] = ()) -> None:
        """`also` is noted with them, unless the destination is away or asks us to slow down."""
        changes = [each for each in changes if held.get(each.sent.item) != each.sent]
        arrived: list[Sent] = []
        try:
            self._forwarded.note([_in_doubt(each.sent, held.get(each.sent.item)) for each in changes])
            # `erase` looks for documents in doubt only after it has finished, so it sees these or we see it.
            if changes and self._is_overtaken():
                raise OvertakenError
            for piece in _requests(changes):
                failures = self._send([document for each in piece for document in _documents(each, held)])
                done = [each.sent for each in piece if each.sent.item not in failures]
                arrived += done
                self._health.sent += len(done)
                self._tell_of(failures)
        finally:
            self.has_doubts |= len(arrived) < len(changes)
            self._health.in_doubt = max(self._health.in_doubt, len(changes) - len(arrived))
            self._forwarded.note(arrived)
        self._forwarded.note(also)

    def _send(self, documents: Sequence[Document]) -> dict[str, Failure]:
        try:
            answer = self._destination.send(documents)
            self._refused_in_a_row = 0
        except HttpError as error:
            # A Collector answers 400 to a body that is too large, and to one with a record that it cannot take.
            if error.status != 413 and (error.status != 400 or self._refused_in_a_row > _MAX_REFUSED_IN_A_ROW):
                raise
            if half := len(documents) // 2:
                return self._send(documents[:half]) | self._send(documents[half:])
            self._refused_in_a_row += error.status == 400
            reason = "it is larger than the destination takes" if error.status == 413 else "it refuses this one"
            answer = Answer({documents[0].id: Failure(error.status, reason)})
        if answer.dropped:
            self._health.failed(
                "dropped", f"It rejected some, and said: {answer.dropped_because or 'nothing'}", answer.dropped
            )
        return answer.failures

    def _tell_of(self, failures: Mapping[str, Failure]) -> None:
        """A failure that says nothing against its document holds up the feed. Any other holds up only that one."""
        passing = [each for each in failures.values() if each.is_passing]
        if lasting := [each for each in failures.values() if not each.is_passing]:
            if not self._health.has("document"):
                logger.error("%s did not take a document: %s", self._health.name, lasting[0].reason)
            self._health.failed("document", f"It answered {lasting[0].status}: {lasting[0].reason}", len(lasting))
        if passing:
            raise HttpError(f"a document was answered with {passing[0].status}: {passing[0].reason}", passing[0].status)


def _in_doubt(new: Sent, old: Sent | None) -> Sent:
    """One that moves to another day's index keeps the old day, until it is known to have left."""
    return new._replace(state=IN_DOUBT, day=old.day if old and old.state != REMOVED else new.day)


def _documents(change: Change, held: Mapping[str, Sent]) -> Iterator[Document]:
    new, old = change.sent, held.get(change.sent.item)
    is_update = old is not None and old.state != REMOVED
    if old and is_update and old.day != new.day:
        yield Document(new.kind, new.item, old.day, None, is_update=True)
    yield Document(new.kind, new.item, new.day, change.fields, change.text, is_update)


def _requests(changes: Sequence[Change]) -> Iterator[Sequence[Change]]:
    start = size = 0
    for end, change in enumerate(changes, 1):
        size += len(change.text) + 200
        if size >= _REQUEST_BYTES or end == len(changes):
            yield changes[start:end]
            start, size = end, 0
