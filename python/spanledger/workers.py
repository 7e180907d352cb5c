"""Work in other processes, as one Python process can use only one core."""

import gc
import marshal
import os
import resource
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import LifoQueue
from typing import Any

from spanledger.errors import SpanledgerError, UnavailableError

_LEAST_MEMORY = 768 << 20


def _send(channel: socket.socket, message: Any) -> None:
    data = marshal.dumps(message)
    channel.sendall(len(data).to_bytes(8) + data)


def _receive(channel: socket.socket) -> Any:
    """Both ends are this program, on a socket that only they hold."""
    return marshal.loads(_exactly(channel, int.from_bytes(_exactly(channel, 8))))  # noqa: S302


def _exactly(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := channel.recv(size - len(data), socket.MSG_WAITALL)):
            raise ConnectionError("the other process has ended")
        data += more
    return data


class _Process:
    def __init__(self, module: str, setup: tuple[Any, ...]) -> None:
        self.channel, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", module, str(theirs.fileno())]
            self._process = subprocess.Popen(  # noqa: S603
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
            )
        _send(self.channel, setup)

    def close(self) -> None:
        self.channel.close()
        self._process.kill()
        self._process.wait()


class Workers:
    """Thread-safe. Each runs `module`, which calls `work`. One starts when it is first needed, and again if it died."""

    def __init__(self, module: str, setup: tuple[Any, ...], count: int) -> None:
        self._program = module, setup
        self._idle: LifoQueue[_Process | None] = LifoQueue()
        for _ in range(count):
            self._idle.put(None)

    def start(self) -> None:
        """Ahead of the first request, which would otherwise wait for a process to load."""
        for process in [self._idle.get() for _ in range(self._idle.qsize())]:
            self._idle.put(process or _Process(*self._program))

    def ask(self, *request: object) -> tuple[Any, ...] | None:
        """None if the worker ran out of memory."""
        process = self._idle.get()
        try:
            process = process or _Process(*self._program)
            _send(process.channel, request)
            answer: tuple[Any, ...] | str | None = _receive(process.channel)
            if answer is None:
                process.close()
                process = None
        except OSError:
            if process is not None:
                process.close()
            process = None
            raise UnavailableError("a decoding process has ended") from None
        finally:
            self._idle.put(process)
        if isinstance(answer, str):
            raise SpanledgerError(answer)
        return answer

    def close(self) -> None:
        while not self._idle.empty():
            if process := self._idle.get():
                process.close()


def work(prepare: Callable[..., Callable[..., tuple[Any, ...]]]) -> None:
    """A worker's whole life. `prepare` takes the set-up, and gives the function that answers each request."""
    # Ctrl-C and SIGTERM may reach the whole process group, while the server still has requests to answer.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # The receiver's writing and analysis are one process and cannot be spread, so they get a core first.
    os.nice(10)
    channel = socket.socket(fileno=int(sys.argv[1]))
    try:
        answer = prepare(*_receive(channel))
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        while True:
            _send(channel, _result(answer, channel))
    except ConnectionError:
        sys.exit(0)
    except Exception as failure:
        # A traceback could quote a request, which is not redacted.
        sys.exit(f"A decoding process failed with a {type(failure).__name__}")


def _result(answer: Callable[..., tuple[Any, ...]], channel: socket.socket) -> object:
    """The answer, the text of a refusal, or None if memory ran out."""
    try:
        return answer(*_receive(channel))
    except SpanledgerError as error:
        return str(error)
    except MemoryError:
        return None


@contextmanager
def memory_cap(body: bytes) -> Iterator[None]:
    """Two bytes of protobuf can make an object of hundreds, so a body's size does not bound its memory."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    # macOS refuses such a limit.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (max(_LEAST_MEMORY, 12 * len(body)), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)
