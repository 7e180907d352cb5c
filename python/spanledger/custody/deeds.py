"""What has been done to the store, read from the sealed events that say so. `verify` checks those like any others."""

from dataclasses import dataclass, field

from spanledger.backend import Json
from spanledger.jsonio import parsed
from spanledger.ledger.ranges import Ranges
from spanledger.store.custody import Custody


@dataclass
class Deeds:
    erasures: list[Json] = field(default_factory=list)
    """Each with its `job` and `rows`."""
    finished: set[str] = field(default_factory=set)
    files: dict[str, Json] = field(default_factory=dict)
    """Every archive file that was ever begun, with its `log`, `first` and `last`."""
    archived: dict[str, Json] = field(default_factory=dict)
    """Those whose rows are not in the store, also with the `checkpoint` and `frontier` of their last row."""
    holds: list[dict[str, str]] = field(default_factory=list)

    @classmethod
    def read(cls, custody: Custody) -> "Deeds":
        deeds = cls()
        for name, text in custody.records():
            try:
                deeds._take(name, parsed(text))
            except (KeyError, TypeError, ValueError):
                # Only tampering leaves such a record, and verification will name it.
                continue
        return deeds

    def _take(self, name: str, about: Json) -> None:
        if name == "erase":
            self.erasures.append(
                {"job": about["job"], "rows": [(str(log), int(a), int(b)) for log, a, b in about["rows"]]}
            )
        elif name == "erase finished":
            self.finished.add(about["job"])
        elif name == "restore":
            self.archived.pop(about["file"], None)
        elif name in ("archive begun", "archive"):
            self.files[about["file"]] = about | {
                "log": str(about["log"]),
                "first": int(about["first"]),
                "last": int(about["last"]),
            }
            self.archived |= {about["file"]: self.files[about["file"]]} if name == "archive" else {}
        else:
            self.holds = [each for each in self.holds if each != dict(about)] + [dict(about)] * (name == "hold")

    def erased(self, only_unfinished: bool = False) -> Ranges:
        jobs = (job for job in self.erasures if not (only_unfinished and job["job"] in self.finished))
        return Ranges(rows for job in jobs for rows in job["rows"])
