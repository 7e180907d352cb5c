"""From telemetry to stored events, a bounded piece at a time."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from spanledger.conventions.normalise import Normaliser
from spanledger.effects.classifier import Classifier
from spanledger.ledger.batches import Batch
from spanledger.model.event import Event, Flag
from spanledger.model.receipts import Outcome, Receipt
from spanledger.model.telemetry import Rejected, Telemetry
from spanledger.otlp import decode
from spanledger.otlp.checks import Signal
from spanledger.receiver.decoder_pool import SIZES, DecoderPool
from spanledger.receiver.tenancy import Tenancy
from spanledger.store.facts import Facts
from spanledger.store.writer import Writer
from spanledger_sdk.redaction import Policy, Scrubber

_PIECE_EVENTS = 8192
_PIECE_BYTES = 8 << 20


class Intake:
    def __init__(
        self,
        policy: Policy,
        key: bytes,
        writer: Writer,
        facts: Facts,
        classifier: Classifier,
        vocabularies: Mapping[str, Any],
    ) -> None:
        scrubber = Scrubber(policy, key)
        self.normaliser, self.tenancy = (
            Normaliser(scrubber, classifier, vocabularies),
            Tenancy(facts, scrubber.digest),
        )
        self.decoders = DecoderPool(policy, key, classifier.own, vocabularies)
        self.writer = writer

    @property
    def masked(self) -> int:
        return self.normaliser.masked

    def busy_for(self) -> float:
        return self.writer.busy_for()

    def close(self) -> None:
        self.writer.close()
        self.decoders.close()

    def store_request(self, body: bytes, signal: Signal, is_json: bool, tenant: str = "") -> Outcome:
        with self.writer.expecting():
            if len(body) >= SIZES.stop and not is_json:
                self.decoders.try_parsing(body, signal)
            if len(body) not in SIZES:
                return self.store(decode(body, signal, is_json), tenant)
            batch, rejected, masked = self.decoders.decode(body, signal, is_json)
            self.normaliser.masked += masked
            if batch is None or tenant or batch.size > 2 * _PIECE_BYTES or len(batch) > 2 * _PIECE_EVENTS:
                return self._write([*rejected, *(batch.events() if batch else ())], tenant)
            outcome = self._write(rejected, "")
            outcome.add(self.writer.submit(batch).result())
            return outcome

    def read(self, body: bytes) -> list[Event]:
        """The events of some spans in protobuf, as they would be stored."""
        if len(body) in SIZES:
            batch = self.decoders.decode(body, "traces", False)[0]
            return list(batch.events()) if batch else []
        return [each for each in self.normaliser.events(decode(body, "traces", False)) if isinstance(each, Event)]

    def store(self, items: Iterable[Telemetry | Event], tenant: str = "") -> Outcome:
        """Returns when all is on disk. If `items` raises, what came before that is stored first."""
        return self._write(self.normaliser.events(items), tenant)

    def _write(self, events: Iterable[Event | Rejected], tenant: str) -> Outcome:
        outcome = Outcome()
        piece: list[Event] = []
        size = 0
        writing: Future[Receipt] | None = None
        try:
            for event in self.tenancy.only_for(tenant, events) if tenant else events:
                if isinstance(event, Rejected):
                    outcome.rejected[event.cause] += event.count
                    continue
                piece.append(event)
                if event.flags:
                    outcome.repaired += event.has(Flag.REPAIRED)
                    if event.has(Flag.UNRECOGNISED) and len(outcome.unrecognised) < _PIECE_EVENTS:
                        outcome.unrecognised.add(event.trace_id)
                size += len(event.parameters) + len(event.result) + len(event.rationale) + len(event.metadata)
                size += len(event.resource) + len(event.error_message) + 512
                if len(piece) >= _PIECE_EVENTS or size >= _PIECE_BYTES:
                    written, writing = writing, self.writer.submit(Batch.of(piece))
                    piece, size = [], 0
                    if written is not None:
                        outcome.add(written.result())
        finally:
            for written in (writing, self.writer.submit(Batch.of(piece)) if piece else None):
                if written is not None:
                    outcome.add(written.result())
        return outcome
