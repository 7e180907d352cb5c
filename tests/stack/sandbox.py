"""A process under bubblewrap, which sees what it would in a container: programs, its mounts and an empty /tmp."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.program import PATIENCE, ROOT

_OF_THE_MACHINE = "/usr /bin /sbin /lib /lib64 /sys /etc/alternatives /etc/hosts /etc/ld.so.cache /etc/ssl"


class Sandboxed:
    """`mounts` are a source, its place, and whether it may be written to. `scratch` folders go with the process."""

    def __init__(self, arguments, variables, user, mounts, scratch=(), **streams):
        shared = [*_OF_THE_MACHINE.split(), *Path("/etc").glob("java*"), sys.base_prefix, ROOT]
        shared += filter(None, [os.environ.get("JAVA_HOME")])
        reading, writing = os.pipe()
        options = [
            *("--unshare-user", "--uid", user, "--gid", user, "--die-with-parent", "--info-fd", writing),
            *("--unshare-pid", "--as-pid-1", "--dev", "/dev", "--proc", "/proc", "--chdir", ROOT),
            *("--tmpfs", "/tmp"),
            *(word for place in shared for word in ("--ro-bind-try", place, place)),
            *(word for place in scratch for word in ("--tmpfs", place)),
            *(word for source, to, writes in mounts for word in ("--bind" if writes else "--ro-bind", source, to)),
            *("--remount-ro", "/"),
        ]
        kept = {name: os.environ[name] for name in ("PATH", "JAVA_HOME") if name in os.environ}
        words = list(map(str, ["bwrap", *options, *arguments]))
        self.outer = subprocess.Popen(words, env=kept | variables, pass_fds=[writing], text=True, **streams)
        os.close(writing)
        with os.fdopen(reading) as told:
            about = told.read()
        assert about, "bubblewrap could not make a user namespace"
        self.pid, self.poll = json.loads(about)["child-pid"], self.outer.poll

    def kill(self, number=signal.SIGKILL):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)
        return self.outer.wait(PATIENCE)
