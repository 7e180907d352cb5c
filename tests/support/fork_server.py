"""Starts Python processes by forking one that has already imported spanledger, which saves a second each.

A child is a process like any other, with its own arguments, environment, folder, streams and exit status.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

PRELOADED = (
    "spanledger.cli.main",
    "spanledger.cli.trace_view",
    "spanledger.app.workspace",
    "pandas",
    "pyarrow.parquet",
)
"""Not chdb or grpc, whose threads would not survive a fork."""


class ForkServer:
    def __init__(self, env):
        self._channel, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", __file__, str(theirs.fileno())]
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, env=env)
        self._replies = self._channel.makefile()
        self._one_at_a_time = threading.Lock()

    def run(self, arguments, stdin, env, timeout):
        """As `subprocess.run` of Python with `-m MODULE …` or `-c CODE …`, with its output captured as text."""
        with self._one_at_a_time, ExitStack() as stack:
            job, given, out, err = files = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(4)]
            json.dump({"arguments": arguments, "env": env, "cwd": str(Path.cwd()), "timeout": timeout}, job)
            given.write(stdin or "")
            job.seek(0), given.seek(0)
            socket.send_fds(self._channel, [b"."], [file.fileno() for file in files])
            status = int(self._replies.readline())
            out.seek(0), err.seek(0)
            return subprocess.CompletedProcess(arguments, status, out.read(), err.read())

    def close(self):
        self._replies.close()
        self._channel.close()
        self._process.wait()


def _serve(channel):
    """Returns only in a child, with the descriptors that it was sent."""
    while descriptors := socket.recv_fds(channel, 1, 4)[1]:
        if not (child := os.fork()):
            channel.close()
            return descriptors
        for each in descriptors:
            os.close(each)
        channel.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    sys.exit()


def _become(job_descriptor, *streams):
    with os.fdopen(job_descriptor) as file:
        job = json.load(file)
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(job["env"])
    os.chdir(job["cwd"])
    sys.path.insert(0, job["cwd"])
    signal.alarm(job["timeout"])
    flag, program, *rest = job["arguments"]
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__")
    else:
        exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    for name in PRELOADED:
        importlib.import_module(name)
    assert not {"chdb", "grpc"} & sys.modules.keys()
    gc.freeze()
    _become(*_serve(socket.socket(fileno=int(sys.argv[1]))))
