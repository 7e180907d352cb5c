"""How a feed is doing, for `/metrics` and `doctor`."""

import time
from collections import Counter
from collections.abc import Iterator

from spanledger.model.diagnosis import Problem
from spanledger.outbound.http import HttpError
from spanledger.text.times import to_iso

_AGAIN = "It is tried again, up to a minute apart."
CAUSES = {
    "unavailable": f"{_AGAIN} Check its `url`, its `ca_file` and any proxy.",
    "throttled": f"{_AGAIN} It may be overloaded, or short of disk.",
    "refused": f"{_AGAIN} Check its `url`, and that its key or user has the rights in docs/forwarding.md.",
    "store": "It is tried again. The fault is on our side, and the server's log has more.",
    "document": "The others go on, and these are tried again, up to a minute apart. Mend what the reason names.",
    "dropped": "They are not sent again. The store or its archives still have them.",
    "upkeep": "Old indexes may still hold content. Give its key or user the rights in docs/forwarding.md.",
    "missing": "They were sent twice. Something in the cluster drops or deletes them.",
    "unknown": "An erasure does not reach them. Delete spanledger's indexes, and its own rows are sent again.",
}
"""With the remedy for each."""
OF_A_ROUND = ("unavailable", "throttled", "refused", "store")


def cause_of(error: Exception) -> str:
    if not isinstance(error, HttpError):
        return "store"
    return "throttled" if error.status == 429 else "refused" if 0 < error.status < 500 else "unavailable"


class Health:
    def __init__(self, name: str) -> None:
        self.name = name
        self.sent = self.behind = self.in_doubt = 0
        self.failures = Counter(dict.fromkeys(CAUSES, 0))
        self._latest: dict[str, tuple[int, str, int]] = {}

    @property
    def waiting(self) -> int:
        """At least so many, as a row may be in both counts."""
        return max(self.behind, self.in_doubt)

    def has(self, cause: str) -> bool:
        return cause in self._latest

    def failed(self, cause: str, detail: str, count: int = 1, size: int = 0) -> None:
        """`count` failures, which leave `size` rows amiss if that is not the number that wait."""
        self.failures[cause] += count
        self._latest[cause] = time.time_ns(), detail, size

    def mended(self, *causes: str) -> None:
        for cause in causes:
            self._latest.pop(cause, None)

    def problems(self, since: int) -> Iterator[Problem]:
        """Those that last, and what was dropped from that time on."""
        counts = {"document": self.in_doubt, "dropped": self.failures["dropped"]}
        for cause, (at, detail, size) in list(self._latest.items()):
            if cause != "dropped" or at >= since:
                yield Problem(
                    kind="not_forwarded",
                    cause=cause,
                    source=f"forward.{self.name}",
                    count=size or counts.get(cause, self.waiting),
                    last_seen=to_iso(at),
                    detail=f"{detail.rstrip('.')}.",
                    remedy=CAUSES[cause],
                )
