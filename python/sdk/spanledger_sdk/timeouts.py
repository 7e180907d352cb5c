"""Waits for an exporter only so long. OpenTelemetry's own flush and shutdown go on for as long as its retries do."""

import os
import threading
from collections.abc import Callable


def within(seconds: float, work: Callable[[], object]) -> bool:
    """Whether `work` finished in time. If not, it goes on in the background."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    return not thread.is_alive()


def for_exit(seconds: float, work: Callable[[], object]) -> Callable[[], None]:
    """The same for an exit handler, in which Python 3.12 starts no thread. So the thread is started now."""
    begin, process = threading.Event(), os.getpid()
    thread = threading.Thread(target=lambda: begin.wait() and work(), name="spanledger-exit", daemon=True)
    thread.start()

    def finish() -> None:
        if os.getpid() != process:
            # A fork has none of its parent's threads.
            work()
            return
        begin.set()
        thread.join(seconds)

    return finish
