"""Memory of a process and its children, on Linux."""

from contextlib import suppress
from pathlib import Path


def megabytes(process, measure="VmRSS"):
    """`VmHWM` takes each process at its own peak."""
    with suppress(OSError, IndexError):
        lists = Path(f"/proc/{process}/task").glob("*/children")
        children = [child for file in lists for child in _words(file)]
        own = Path(f"/proc/{process}/status").read_text().partition(f"{measure}:")[2].split()[0]
        return int(own) / 1024 + sum(megabytes(child, measure) for child in children)
    return 0


def _words(file):
    """A thread may end while we look."""
    with suppress(OSError):
        return file.read_text().split()
    return []
