"""Memory and processor time of a process and its children, on Linux."""

import os
from contextlib import suppress
from pathlib import Path


def megabytes(process, measure="VmRSS"):
    """`VmHWM` takes each process at its own peak."""
    with suppress(OSError, IndexError):
        own = Path(f"/proc/{process}/status").read_text().partition(f"{measure}:")[2].split()[0]
        return int(own) / 1024 + sum(megabytes(child, measure) for child in children_of(process))
    return 0


def cpu_seconds(process):
    """Unlike the time on the clock, this does not grow when the machine is busy with something else."""
    with suppress(OSError):
        user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK") + sum(map(cpu_seconds, children_of(process)))
    return 0


def children_of(process):
    return [int(child) for file in Path(f"/proc/{process}/task").glob("*/children") for child in _words(file)]


def _words(file):
    """A thread may end while we look."""
    with suppress(OSError):
        return file.read_text().split()
    return []
