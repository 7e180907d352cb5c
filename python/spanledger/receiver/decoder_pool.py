"""Decodes and redacts requests in other processes, as one Python process can use only one core."""

import os
import socket
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import asdict
from itertools import starmap
from queue import LifoQueue
from typing import Any

from spanledger.errors import SpanledgerError, TooLargeError, UnavailableError
from spanledger.ledger.batches import Batch
from spanledger.model.telemetry import Rejected
from spanledger.otlp.checks import TOO_MANY_VALUES, Signal
from spanledger.receiver import decoder_process
from spanledger_sdk.redaction import Policy

SIZES = range(16 << 10, 8 << 20)
"""A smaller body is not worth the trip. A larger one is read here, a piece at a time, to bound the memory."""
_MAX_PROCESSES = 3
"""More would outrun the one process that writes and analyses."""


class _Process:
    def __init__(self, policy: Policy, key: bytes, effects: Mapping[str, Any]) -> None:
        self.channel, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", decoder_process.__name__, str(theirs.fileno())]
            self._process = subprocess.Popen(  # noqa: S603
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
            )
        decoder_process.send(self.channel, (asdict(policy), key, effects))

    def close(self) -> None:
        self.channel.close()
        self._process.kill()
        self._process.wait()


class DecoderPool:
    """Thread-safe. A process starts when it is first needed, and again if it has died."""

    def __init__(self, policy: Policy, key: bytes, effects: Mapping[str, Any]) -> None:
        self._setup = policy, key, effects
        self._idle: LifoQueue[_Process | None] = LifoQueue()
        for _ in range(min(os.cpu_count() or 1, _MAX_PROCESSES)):
            self._idle.put(None)

    def start(self) -> None:
        """Ahead of the first request, which would otherwise wait for a process to load."""
        for process in [self._idle.get() for _ in range(self._idle.qsize())]:
            self._idle.put(process or _Process(*self._setup))

    def decode(self, body: bytes, signal: Signal, is_json: bool) -> tuple[Batch | None, list[Rejected], int]:
        """The events, what was rejected, and how many values were masked."""
        packed, rejected, masked = self._ask(body, signal, is_json, False)
        return packed and Batch.unpacked(*packed), list(starmap(Rejected, rejected)), masked

    def try_parsing(self, body: bytes, signal: Signal) -> None:
        """Refuses protobuf that would take this process too much memory."""
        self._ask(body, signal, False, True)

    def _ask(self, *request: object) -> Any:
        process = self._idle.get()
        try:
            process = process or _Process(*self._setup)
            decoder_process.send(process.channel, request)
            if (answer := decoder_process.receive(process.channel)) is None:
                process.close()
                process = None
                raise TooLargeError(TOO_MANY_VALUES)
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
