"""Runs the user's agent on one case, in a process of its own."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spanledger.errors import SpanledgerError
from spanledger.evals import user_functions
from spanledger.model.datasets import Case
from spanledger_sdk.redaction import digests
from spanledger_sdk.replaying import CASE_VARIABLE, ENDPOINT_VARIABLE

_LOG_BYTES = 64 << 10
_NOT_INHERITED = ("OTEL_EXPORTER_OTLP_", "OTEL_SDK_DISABLED", "OTEL_LOGS_EXPORTER", "SPANLEDGER_FILE", "TRACEPARENT")
"""Whatever could send the spans to production, or nowhere."""


@dataclass
class Ending:
    status: int | None
    """None if its time ran out."""
    seconds: float
    log: str
    """The end of what it printed, not redacted."""


class Agent:
    """Thread-safe. `words` are a command, or the name of a Python function."""

    def __init__(self, words: Sequence[str], timeout: float, value_key: bytes | None = None) -> None:
        self.timeout = timeout
        self._key = {digests.KEY_VARIABLE: value_key.decode()} if value_key else {}
        self._command = _command(list(words))
        self._running: set[int] = set()
        self._stopped = False

    def run(self, case: Case, url: str) -> Ending:
        with tempfile.TemporaryDirectory() as name:
            whole, given, log = (Path(name) / each for each in ("case.json", "input", "log"))
            whole.write_text(json.dumps(case.model_dump()), encoding="ascii")
            text = "" if case.input is None else case.input if isinstance(case.input, str) else json.dumps(case.input)
            given.write_bytes(text.encode(errors="replace"))
            began = time.monotonic()
            with given.open("rb") as stdin, log.open("w+b") as output:
                process = subprocess.Popen(  # noqa: S603
                    self._command,
                    stdin=stdin,
                    stdout=output,
                    stderr=output,
                    env=self._key | _environment(whole, url),
                    start_new_session=True,
                )
                status = self._wait(process)
                output.seek(max(output.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
                return Ending(status, time.monotonic() - began, output.read(_LOG_BYTES).decode(errors="replace"))

    def stop(self) -> None:
        self._stopped = True
        for process in list(self._running):
            _end_group(process)

    def _wait(self, process: "subprocess.Popen[bytes]") -> int | None:
        self._running.add(process.pid)
        try:
            return process.wait(0 if self._stopped else self.timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            # What it left running would send its spans into the next case.
            _end_group(process.pid)
            self._running.discard(process.pid)
            process.wait()


def _end_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _command(words: list[str]) -> list[str]:
    if len(words) == 1 and not shutil.which(words[0]):
        if user_functions.NAME.fullmatch(words[0]) and (
            " " not in words[0] or Path(words[0].rpartition(":")[0]).exists()
        ):
            return [sys.executable, "-P", "-m", user_functions.__name__, words[0]]
        with suppress(ValueError):
            words = shlex.split(words[0])
    if not words:
        raise SpanledgerError("name the agent: module:function, or -- and a command")
    if not shutil.which(words[0]):
        raise SpanledgerError(f"{words[0]} is not a program that can be run, nor of the form module:function")
    return words


def _environment(case: Path, url: str) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
    direct = ",".join(filter(None, (kept.get("no_proxy") or kept.get("NO_PROXY"), "127.0.0.1")))
    return kept | {
        CASE_VARIABLE: str(case),
        ENDPOINT_VARIABLE: url,
        "OTEL_EXPORTER_OTLP_ENDPOINT": url,
        "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
        "OTEL_TRACES_EXPORTER": "otlp",
        "OTEL_TRACES_SAMPLER": "always_on",
        "OTEL_BSP_SCHEDULE_DELAY": "100",
        "NO_PROXY": direct,
        "no_proxy": direct,
    }
