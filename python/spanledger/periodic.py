"""Background work that is repeated on a thread of its own."""

import logging
import threading
from collections.abc import Callable

from spanledger.errors import SpanledgerError

logger = logging.getLogger(__name__)


class PeriodicTask:
    """Runs `work` at once, and again `every` so many seconds or when woken, with a `rest` between at the least.

    `work` returns True if there is more to do straight away. A failure is logged once, and tried again.
    """

    def __init__(self, name: str, work: Callable[[], object], every: float, rest: float = 0) -> None:
        self._name, self._work, self._every, self._rest = name, work, every, rest
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._repeat, name=name, daemon=True)
        self._thread.start()

    def wake(self, *_: object) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopped.set()
        self._woken.set()
        self._thread.join()

    def _repeat(self) -> None:
        complaint = ""
        while not self._stopped.is_set():
            self._woken.clear()
            try:
                more, complaint = self._work() is True, ""
            except Exception as error:
                more = False
                if str(error) != complaint:
                    complaint = str(error)
                    logger.error(
                        "%s is held up: %s", self._name, error, exc_info=not isinstance(error, SpanledgerError)
                    )
            if not more and not self._stopped.wait(self._rest):
                self._woken.wait(self._every)
