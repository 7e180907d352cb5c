"""Durable writes. Requests that are waiting share one INSERT, which carries its own seal."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from spanledger.errors import UnavailableError
from spanledger.ledger.batches import Batch
from spanledger.ledger.checkpoints import BadCheckpointError, Signer, TrustedKeys
from spanledger.ledger.log_lock import LogLock
from spanledger.ledger.merkle import Tree
from spanledger.ledger.sealing import Sealed, seal
from spanledger.model.event import Event, Flag
from spanledger.model.ids import Digest, event_id, keyed_id, what_was_told
from spanledger.model.receipts import Receipt
from spanledger.store.facts import Facts

logger = logging.getLogger(__name__)

_WORTH_AN_INSERT, _LINGER_SECONDS = 5000, 0.5
"""An INSERT costs as much as a thousand rows, and leaves a part to be merged. A lone request never waits."""
MAX_GROUP_EVENTS = 16_384
MAX_GROUP_BYTES = 32 << 20
"""Far below the size at which ClickHouse would split an INSERT into parts that can be stored apart."""


@dataclass
class _Request:
    batch: Batch
    receipt: Receipt = field(default_factory=Receipt)
    done: "Future[Receipt]" = field(default_factory=Future)


class Writer:
    """Appends to one log, from a thread of its own. `stored` is told of each INSERT."""

    def __init__(
        self,
        facts: Facts,
        logs: Path,
        signer: Signer,
        keys: TrustedKeys,
        stored: Callable[[Sealed], None],
        digest: Digest,
    ) -> None:
        self._digest = digest
        self._facts, self._logs, self._signer, self._keys, self._stored = facts, logs, signer, keys, stored
        self._log = LogLock(logs)
        self._damaged: set[str] = set()
        self._tree: Tree | None = None
        """None until the head has been read, and again after an INSERT whose outcome is unknown."""
        self._is_contested = False
        """An earlier INSERT for the next place in the log may still be on its way."""
        self._waiting: deque[_Request] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._expected = 0
        self._busy_since: float | None = None
        self.inserts = 0
        """It goes up with each attempt to write, before anyone is told how that went."""
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()

    def submit(self, batch: Batch) -> "Future[Receipt]":
        """The result comes once the events are on disk."""
        request = _Request(batch)
        with self._changed:
            if self._closing:
                raise UnavailableError("spanledger is shutting down")
            self._waiting.append(request)
            self._changed.notify()
        return request.done

    @contextmanager
    def expecting(self) -> Iterator[None]:
        """Around the work on a request, so that those which are ready wait a little for it."""
        with self._changed:
            self._expected += 1
        try:
            yield
        finally:
            with self._changed:
                self._expected -= 1
                self._changed.notify()

    def busy_for(self) -> float:
        """Seconds that the write under way has taken so far."""
        since = self._busy_since
        return 0 if since is None else time.monotonic() - since

    def close(self) -> None:
        """Write what is waiting, then stop."""
        with self._changed:
            if self._closing:
                return
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self._log.close()

    def _work(self) -> None:
        while group := self._next_group():
            self._busy_since = time.monotonic()
            try:
                self._write(group)
            except Exception as error:
                self._tree, self.inserts = None, self.inserts + 1
                for request in group:
                    request.done.set_exception(error)
            else:
                self.inserts += 1
                for request in group:
                    request.done.set_result(request.receipt)
            self._busy_since = None

    def _has_enough(self) -> bool:
        return (
            self._expected <= len(self._waiting) or sum(len(each.batch) for each in self._waiting) >= _WORTH_AN_INSERT
        )

    def _next_group(self) -> list[_Request]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            self._changed.wait_for(self._has_enough, _LINGER_SECONDS)
            group: list[_Request] = []
            count = size = 0
            while self._waiting and count < MAX_GROUP_EVENTS and size < MAX_GROUP_BYTES:
                group.append(self._waiting.popleft())
                count, size = count + len(group[-1].batch), size + group[-1].batch.size
            return group

    def _write(self, group: list[_Request]) -> None:
        if self._tree is None:
            self._tree, self._is_contested = self._resume(), True
        if fresh := self._fresh(group):
            sealed = seal(fresh, self._log.log_id, self._tree, self._signer, time.time_ns())
            self._facts.append(sealed)
            if self._is_contested:
                self._confirm(sealed)
            self._tree = sealed.tree
            with suppress(OSError):
                self._log.remember(sealed.checkpoint)
            self._stored(sealed)

    def _confirm(self, sealed: Sealed) -> None:
        """ClickHouse drops the second INSERT for a place without saying so."""
        self._facts.sync()
        size, note, _ = self._facts.head(sealed.log_id)
        if note != sealed.checkpoint:
            if size == sealed.first_index:
                self._change_log()
            raise UnavailableError("an earlier INSERT came late, and took this one's place")
        self._is_contested = False

    def _fresh(self, group: list[_Request]) -> Batch | None:
        """Leave out what is stored. An event whose id is taken by other content gets an id made from its own."""
        whole = Batch.joined([request.batch for request in group])
        known = self._facts.like(whole, self._digest)
        if not known and len(set(whole.columns["audit_event_id"])) == len(whole):
            for request in group:
                request.receipt.stored = len(request.batch)
            return whole
        fresh: list[Event] = []
        variants: list[tuple[Event, Receipt]] = []
        for request in group:
            for event in request.batch.events():
                held = known.setdefault(event.audit_event_id, event)
                if held is event:
                    fresh.append(event)
                    request.receipt.stored += 1
                elif _is_a_resend(event, held):
                    request.receipt.repeated += 1
                else:
                    own_id = keyed_id(event_id(event, by_content=True), self._digest)
                    variants.append((replace(event, audit_event_id=own_id), request.receipt))
        if variants:
            known |= self._facts.like(Batch.of([event for event, _ in variants]), self._digest)
        for event, receipt in variants:
            if known.setdefault(event.audit_event_id, event) is event:
                event.flag(Flag.CONFLICT)
                fresh.append(event)
                receipt.add(Receipt(stored=1, conflicts=1))
            else:
                receipt.repeated += 1
        return Batch.of(fresh) if fresh else None

    def _resume(self) -> Tree:
        """Go on from our own last seal. Signing on top of anything else would vouch for it."""
        while (tree := self._sealed_tree()) is None:
            self._change_log()
        return tree

    def _change_log(self) -> None:
        logger.error(
            "Log %s does not end in its last seal, so a new log is used. Unless it is archived, run `verify`.",
            self._log.log_id,
        )
        self._damaged.add(self._log.log_id)
        damaged, self._log = self._log, LogLock(self._logs, self._damaged)
        damaged.close()

    def _sealed_tree(self) -> Tree | None:
        self._facts.sync()
        size, note, frontier = self._facts.head(self._log.log_id)
        remembered = self._log.last_checkpoint().strip("\0")
        try:
            if remembered and remembered != note and self._keys.open(remembered).size >= size:
                return None
            if not size:
                return Tree()
            head = self._keys.open(note)
        except BadCheckpointError:
            return None
        return Tree.restore(size, frontier, head.root) if (head.log_id, head.size) == (self._log.log_id, size) else None


def _is_a_resend(event: Event, held: Event) -> bool:
    if held.has(Flag.ERASED):
        return len({event.tenant_id, held.tenant_id} - {""}) < 2
    if held.schema_version == 1:
        # That release masked other attributes, and kept other messages of a model call.
        parameters = held.parameters if event.event_type == "model_call" else event.parameters
        event = replace(event, metadata=held.metadata, parameters=parameters)
    return what_was_told(held) == what_was_told(event)
