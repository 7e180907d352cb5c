"""Waiting for SIGTERM or Ctrl-C."""

import os
import select
import signal

_STOPPING = (signal.SIGTERM, signal.SIGINT)


class StopSignal:
    """Notes the first of them. A second one ends the process at once, which loses nothing that was acknowledged.

    It waits on a pipe that Python writes to from whichever thread got the signal. A `threading.Event` will not do.
    Its `wait` sleeps on if the signal goes to another thread or comes just before the sleep, and a handler that sets
    the event deadlocks if it interrupts `wait` while that holds the event's lock.
    """

    def __init__(self) -> None:
        self._reading, writing = os.pipe()
        os.set_blocking(writing, False)
        signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        for number in _STOPPING:
            signal.signal(number, _only_once)

    def wait(self, seconds: float | None = None) -> bool:
        """Returns False if that time passed first."""
        while select.select([self._reading], [], [], seconds)[0]:
            if os.read(self._reading, 1)[0] in _STOPPING:
                return True
        return False


def _only_once(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)
