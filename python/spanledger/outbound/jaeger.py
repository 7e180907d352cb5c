"""Puts flagged runs into Jaeger from the audit rows, where the sampler left them out."""

import re
import time

from spanledger.otlp.encode import encode
from spanledger.outbound.http import call
from spanledger.store.facts import Facts
from spanledger.store.outbox import Outbox
from spanledger.text.times import DAY, SECOND

_DESTINATION = "jaeger"
_BATCH = 50
_SPANS_PER_REQUEST = 500
_PATIENCE = 7 * DAY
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
        there = set(_SPAN_ID.findall(call(f"{self._query_url}/api/v3/traces/{trace_id}", also=[404])))
        missing = sorted(
            (event for event in self._facts.of_traces([trace_id]) if event.span_id.encode() not in there),
            key=lambda event: event.span_id,
        )
        span_ids = sorted({event.span_id for event in missing})
        for start in range(0, len(span_ids), _SPANS_PER_REQUEST):
            piece = set(span_ids[start : start + _SPANS_PER_REQUEST])
            body = encode(event for event in missing if event.span_id in piece).SerializeToString()
            # A request that Jaeger calls bad or too large would be so for ever, and hold up the others.
            call(f"{self._otlp_url}/v1/traces", body, {"Content-Type": "application/x-protobuf"}, also=[400, 413])
