"""Has a request redacted, and passes it back to the Collector. Only the Collector's OK becomes the sender's."""

from collections import Counter

import grpc

from spanledger.errors import SpanledgerError, TooLargeError, UnavailableError
from spanledger.model.receipts import Outcome
from spanledger.otlp.checks import TOO_MANY_VALUES, Signal
from spanledger.workers import Workers

MAX_FORWARDED_BYTES = 60 << 20
"""What the Collector's queue can pass to the receiver in one piece, should it all be one span."""
_METHODS: dict[Signal, str] = {
    "traces": "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
    "logs": "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
}
_WAIT_SECONDS = 60
_CHANNEL = [("grpc.max_reconnect_backoff_ms", 1000), ("grpc.enable_http_proxy", 0)]


class Forwarder:
    """Thread-safe. It holds nothing between requests, so that nothing is lost when it ends."""

    def __init__(self, workers: Workers, address: str, token: str) -> None:
        self._workers, self._address = workers, address
        self._channel = grpc.insecure_channel(address, _CHANNEL)
        self._metadata = (("authorization", f"Bearer {token}"),)

    def store_request(self, body: bytes, signal: Signal, is_json: bool, tenant: str = "") -> Outcome:
        if (answer := self._workers.ask(body, signal)) is None:
            raise TooLargeError(TOO_MANY_VALUES)
        redacted, rejected = answer
        if len(redacted) > MAX_FORWARDED_BYTES:
            raise TooLargeError(
                f"with its markers the request is over {MAX_FORWARDED_BYTES >> 20} MiB; send less at once"
            )
        try:
            self._channel.unary_unary(_METHODS[signal])(redacted, _WAIT_SECONDS, self._metadata)
        except grpc.RpcError as error:
            problem = f"the Collector at {self._address} answered {error.code().name}"
            if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
                raise SpanledgerError(problem) from None
            # A wrong token too is for the operator to mend, while senders keep their data.
            raise UnavailableError(problem) from None
        return Outcome(rejected=Counter(dict(rejected)))

    def busy_for(self) -> float:
        return 0

    def close(self) -> None:
        self._channel.close()
        self._workers.close()
