"""Starts Python processes by forking one that has already imported spanledger, which saves over a second each.

A child is a process like any other, with its own arguments, environment, folder, streams and exit status.
"""

import atexit
import ctypes
import gc
import importlib.util
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

PRELOADED = (
    "spanledger.cli.main",
    "spanledger.cli.trace_view",
    "spanledger.web.app",
    "spanledger.evals.replay",
    "genai_prices.data",
    "pandas",
    "pyarrow.parquet",
)
"""Not chdb, which starts threads that would not survive a fork."""


class ForkServer:
    def __init__(self, env):
        self._channel, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", __file__, str(theirs.fileno())]
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, env=env)

    def start(self, arguments, env, stdin, stdout, stderr):
        """As `subprocess.Popen` of Python with `-m MODULE …` or `-c CODE …`. The streams are open files."""
        ours, theirs = socket.socketpair()
        with theirs, tempfile.TemporaryFile("w+") as job:
            json.dump({"arguments": arguments, "env": env, "cwd": str(Path.cwd())}, job)
            job.seek(0)
            socket.send_fds(self._channel, [b"."], [each.fileno() for each in (theirs, job, stdin, stdout, stderr)])
        return Forked(ours)

    def close(self):
        self._channel.close()
        self._process.wait()


class Forked:
    """The part of `subprocess.Popen` that tests use. Its parent reports its id, and later its exit status."""

    def __init__(self, reports):
        self._reports, self.returncode = reports, None
        self.pid = self._receive()

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._reports], [], [], timeout)[0]:
            self.returncode = self._receive()
            self._reports.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired("a forked process", timeout)
        return self.returncode

    def terminate(self):
        self._signal(signal.SIGTERM)

    def kill(self):
        self._signal(signal.SIGKILL)

    def _signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def _receive(self):
        data = self._reports.recv(4, socket.MSG_WAITALL)
        assert len(data) == 4, "the fork server has ended"
        return int.from_bytes(data, signed=True)


def _serve(channel):
    """Returns only in a child, with its job and its streams."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while descriptors := socket.recv_fds(channel, 1, 5)[1]:
        if not os.fork():
            channel.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return _fork_and_report(*descriptors)
        for each in descriptors:
            os.close(each)
    sys.exit()


def _fork_and_report(reports, *childs):
    if not (child := os.fork()):
        os.close(reports)
        return childs
    try:
        for each in childs:
            os.close(each)
        os.write(reports, child.to_bytes(4))
        os.write(reports, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]).to_bytes(4, signed=True))
    finally:
        os._exit(0)


def _become(job_descriptor, *streams):
    with os.fdopen(job_descriptor) as file:
        job = json.load(file)
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    # The server's own streams have noted whether they can seek, and whether they are terminals.
    sys.stdin, sys.stdout = open(0, closefd=False), open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    os.environ.clear()
    os.environ.update(job["env"])
    os.chdir(job["cwd"])
    sys.path.insert(0, job["cwd"])
    flag, program, *rest = job["arguments"]
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__")
    else:
        exec(program, {"__name__": "__main__"})


def _exit_after(program):
    """As Python exits, but without taking its modules apart, which would add a fifth of a second."""
    status = 1

    @atexit.register
    def exit_now():
        """Handlers run in reverse, so this comes after the program's own."""
        sys.stdout.flush()
        os._exit(status)

    try:
        program()
        status = 0
    except SystemExit as ended:
        status = ended.code or 0
        raise


def _load_chdbs_library():
    """As chdb loads it on Linux. Threads start only later, when the module is imported."""
    if sys.platform == "linux":
        for library in Path(importlib.util.find_spec("chdb").origin).parent.glob("_chdb*.so"):
            ctypes.CDLL(str(library), sys.getdlopenflags() | os.RTLD_DEEPBIND)


if __name__ == "__main__":
    for name in PRELOADED:
        importlib.import_module(name)
    assert "chdb" not in sys.modules
    _load_chdbs_library()
    gc.freeze()
    gc.set_threshold(50_000)
    _exit_after(partial(_become, *_serve(socket.socket(fileno=int(sys.argv[1])))))
