"""How a feed is doing, for `/metrics` and `doctor`."""

import time
from collections import Counter
from collections.abc import Iterator

from spanledger.model.diagnosis import Problem
from spanledger.outbound.http import HttpError
from spanledger.text.times import to_iso

_KEPT = "Nothing is lost: it is tried again, up to a minute apart."
CAUSES = {
    "unavailable": f"{_KEPT} Check its `url`, its `ca_file` and any proxy.",
    "throttled": f"{_KEPT} It may be overloaded, or short of disk.",
    "refused": f"{_KEPT} Check its `url`, and that its key or user has the rights in docs/forwarding.md.",
    "document": "The others go on, and these are tried again, up to a minute apart. Mend what the reason names.",
    "dropped": "OTLP does not say which, and does not let them be sent again. They are still in the store.",
    "expiry": "Indexes past `keep_for` still hold content. Let its key or user delete them.",
}
"""With the remedy for each."""
OF_A_REQUEST = ("unavailable", "throttled", "refused")


def cause_of(error: HttpError) -> str:
    return "throttled" if error.status == 429 else "refused" if 0 < error.status < 500 else "unavailable"


class Health:
    def __init__(self, name: str) -> None:
        self.name = name
        self.sent = self.behind = self.in_doubt = 0
        self.failures = Counter(dict.fromkeys(CAUSES, 0))
        self._latest: dict[str, tuple[int, str]] = {}

    @property
    def waiting(self) -> int:
        """At least so many, as a row may be in both counts."""
        return max(self.behind, self.in_doubt)

    def has(self, cause: str) -> bool:
        return cause in self._latest

    def failed(self, cause: str, detail: str, count: int = 1) -> None:
        self.failures[cause] += count
        self._latest[cause] = time.time_ns(), detail

    def mended(self, *causes: str) -> None:
        for cause in causes:
            self._latest.pop(cause, None)

    def problems(self, since: int) -> Iterator[Problem]:
        """Those that last, and what was dropped from that time on."""
        counts = {"document": self.in_doubt, "dropped": self.failures["dropped"], "expiry": 0}
        for cause, (at, detail) in list(self._latest.items()):
            if cause != "dropped" or at >= since:
                yield Problem(
                    kind="not_forwarded",
                    cause=cause,
                    source=f"forward.{self.name}",
                    count=counts.get(cause, self.waiting),
                    last_seen=to_iso(at),
                    detail=f"{detail.rstrip('.')}.",
                    remedy=CAUSES[cause],
                )
