"""The program of a decoding process: request bodies in, redacted events out, until its socket closes."""

import gc
import marshal
import os
import resource
import signal
import socket
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from spanledger.conventions.normalise import Normaliser
from spanledger.effects.classifier import Classifier
from spanledger.errors import SpanledgerError
from spanledger.ledger.batches import Batch
from spanledger.model.event import Event
from spanledger.otlp import decode
from spanledger.otlp.checks import Signal
from spanledger_sdk.redaction import Policy, Scrubber

MAX_MEMORY = 768 << 20
"""Two bytes of protobuf can make an object of hundreds, so a body's size does not bound its memory."""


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
    """Answers with a result, or the text of a refusal. None means that memory ran out."""
    policy, key, effects = receive(channel)
    normaliser = Normaliser(Scrubber(Policy(**policy), key), Classifier(effects))
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    while True:
        answer: object
        try:
            answer = _answer(normaliser, *receive(channel))
        except SpanledgerError as error:
            answer = str(error)
        except MemoryError:
            answer = None
        send(channel, answer)


@contextmanager
def _memory_cap(size: int) -> Iterator[None]:
    before = resource.getrlimit(resource.RLIMIT_DATA)
    # macOS refuses such a limit.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def _at_a_time(size: int) -> int:
    """Fewer spans of a larger body, any one of which may grow to tens of megabytes."""
    return max(min((32 << 20) // (size + 1), 128), 1)


def _answer(normaliser: Normaliser, body: bytes, sent: Signal, is_json: bool, only_parse: bool) -> tuple[Any, ...]:
    # The JSON parser crashes when memory runs out, so its values are counted first instead.
    with nullcontext() if is_json else _memory_cap(max(MAX_MEMORY, 12 * len(body))):
        items, normaliser.masked = decode(body, sent, is_json), 0
    events: list[Event] = []
    rejected: Counter[str] = Counter()
    for item in () if only_parse else normaliser.events(items, _at_a_time(len(body))):
        if isinstance(item, Event):
            events.append(item)
        else:
            rejected[item.cause] += item.count
    return Batch.of(events).packed() if events else None, list(rejected.items()), normaliser.masked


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
