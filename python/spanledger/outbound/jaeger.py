"""Puts flagged runs into Jaeger from the audit rows, where the sampler left them out."""

import re
import time

from google.protobuf.message import Message

from spanledger.otlp.encode import encode
from spanledger.outbound.http import PROTOBUF, call
from spanledger.store.facts import Facts
from spanledger.store.outbox import Outbox
from spanledger.text.times import DAY, SECOND

_DESTINATION = "jaeger"
_BATCH = 50
_SPANS_PER_REQUEST = 500
_PATIENCE = 7 * DAY
_MAX_BYTES, _CUT = 20_000, " [shortened for Jaeger]"
"""As in collector/config.yaml."""
_SPAN_ID = re.compile(rb'"spanId":\s*"([0-9a-f]{16})"')


class JaegerForwarder:
    """Waits `delay_seconds` after a finding, for what the sampler kept to arrive, and sends only what is missing."""

    def __init__(self, facts: Facts, outbox: Outbox, otlp_url: str, query_url: str, delay_seconds: float) -> None:
        self._facts, self._outbox = facts, outbox
        self._otlp_url, self._query_url = otlp_url.rstrip("/"), query_url.rstrip("/")
        self._delay = round(delay_seconds * SECOND)

    def send_due(self) -> bool:
        """Returns whether more may be due."""
        now = time.time_ns()
        due = self._outbox.flagged_runs(_DESTINATION, now - _PATIENCE, now - self._delay, _BATCH)
        sent = []
        try:
            for trace_id, item in due:
                self._send(trace_id)
                sent.append(item)
        finally:
            self._outbox.mark_delivered(_DESTINATION, sent)
        return len(due) == _BATCH

    def _send(self, trace_id: str) -> None:
        there = set(_SPAN_ID.findall(call(f"{self._query_url}/api/v3/traces/{trace_id}", also=[404], direct=True)))
        missing = sorted(
            (event for event in self._facts.of_traces([trace_id]) if event.span_id.encode() not in there),
            key=lambda event: event.span_id,
        )
        span_ids = sorted({event.span_id for event in missing})
        for start in range(0, len(span_ids), _SPANS_PER_REQUEST):
            piece = set(span_ids[start : start + _SPANS_PER_REQUEST])
            request = encode(event for event in missing if event.span_id in piece)
            _shorten(request)
            # A request that Jaeger calls bad or too large would be so for ever, and hold up the others.
            call(f"{self._otlp_url}/v1/traces", request.SerializeToString(), PROTOBUF, also=[400, 413], direct=True)


def _shorten(message: Message) -> None:
    """Badger indexes a span by its service's name, each key and each value together, in at most 65,000 bytes."""
    for field, value in message.ListFields():
        if isinstance(value, str) and len(text := value.encode()) > _MAX_BYTES:
            setattr(message, field.name, text[: _MAX_BYTES - len(_CUT)].decode(errors="ignore") + _CUT)
        elif field.message_type is not None:
            for part in [value] if isinstance(value, Message) else value:
                _shorten(part)
