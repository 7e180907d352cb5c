"""Decodes and redacts requests in other processes."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from itertools import starmap
from typing import Any

from spanledger.errors import TooLargeError
from spanledger.ledger.batches import Batch
from spanledger.model.telemetry import Rejected
from spanledger.otlp.checks import TOO_MANY_VALUES, Signal
from spanledger.receiver import decoder_process
from spanledger.workers import Workers
from spanledger_sdk.redaction import Policy

SIZES = range(16 << 10, 8 << 20)
"""A smaller body is not worth the trip. A larger one is read here, a piece at a time, to bound the memory."""
_MAX_PROCESSES = 3
"""More would outrun the one process that writes and analyses."""


class DecoderPool(Workers):
    def __init__(self, policy: Policy, key: bytes, effects: Mapping[str, Any], vocabularies: Mapping[str, Any]) -> None:
        count = min(os.cpu_count() or 1, _MAX_PROCESSES)
        super().__init__(decoder_process.__name__, (asdict(policy), key, effects, vocabularies), count)

    def decode(self, body: bytes, signal: Signal, is_json: bool) -> tuple[Batch | None, list[Rejected], int]:
        """The events, what was rejected, and how many values were masked."""
        packed, rejected, masked = self._answer(body, signal, is_json, False)
        return packed and Batch.unpacked(*packed), list(starmap(Rejected, rejected)), masked

    def try_parsing(self, body: bytes, signal: Signal = "traces") -> None:
        """Refuses protobuf that would take this process too much memory."""
        self._answer(body, signal, False, True)

    def _answer(self, *request: object) -> tuple[Any, ...]:
        if (answer := self.ask(*request)) is None:
            raise TooLargeError(TOO_MANY_VALUES)
        return answer
