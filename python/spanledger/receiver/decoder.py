"""The program of a decoding process: request bodies in, redacted events out, until its socket closes."""

import gc
import marshal
import os
import signal
import socket
import sys
from typing import Any

from spanledger.conventions.normalise import Normaliser
from spanledger.errors import SpanledgerError
from spanledger.event import Event
from spanledger.ledger.batches import Batch
from spanledger.otlp import decode
from spanledger_sdk.redaction import Policy, Scrubber


def send(channel: socket.socket, message: Any) -> None:
    data = marshal.dumps(message)
    channel.sendall(len(data).to_bytes(8) + data)


def receive(channel: socket.socket) -> Any:
    """Both ends are this program, on a socket that only they hold."""
    return marshal.loads(_exactly(channel, int.from_bytes(_exactly(channel, 8))))  # noqa: S302


def _exactly(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := channel.recv(size - len(data), socket.MSG_WAITALL)):
            raise ConnectionError("the other process has ended")
        data += more
    return data


def serve(channel: socket.socket) -> None:
    policy, key = receive(channel)
    normaliser = Normaliser(Scrubber(Policy(**policy), key))
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    while True:
        request, normaliser.masked = receive(channel), 0
        try:
            items = list(normaliser.events(decode(*request)))
        except SpanledgerError as error:
            send(channel, str(error))
            continue
        events = [item for item in items if isinstance(item, Event)]
        rejected = [(item.cause, item.count) for item in items if not isinstance(item, Event)]
        batch = Batch.of(events).packed() if events else None
        # marshal keeps a table of every object that has a second reference.
        del items, events
        send(channel, (batch, rejected, normaliser.masked))


if __name__ == "__main__":
    # Ctrl-C and SIGTERM may reach the whole process group, while the receiver still has requests to answer.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # Writing and analysis are one process and cannot be spread, so they get a core first.
    os.nice(10)
    try:
        serve(socket.socket(fileno=int(sys.argv[1])))
    except ConnectionError:
        sys.exit(0)
    except Exception as failure:
        # A traceback could quote a request, which is not redacted.
        sys.exit(f"A decoding process failed with a {type(failure).__name__}")
