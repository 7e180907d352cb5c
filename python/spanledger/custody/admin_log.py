"""The sealed events that record what operators did. `verify` checks them like any others."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from operator import itemgetter
from typing import Any, TypedDict, cast

from spanledger.ledger.batches import Batch
from spanledger.ledger.ranges import Ranges
from spanledger.model import triage
from spanledger.model.event import ADMIN, Event
from spanledger.model.ids import event_id
from spanledger.model.results import Subject
from spanledger.store.custody import CustodyTables
from spanledger.store.writer import Writer
from spanledger.text.jsonio import Json, as_object, dumps, parsed
from spanledger_sdk.redaction import Scrubber


class Action(StrEnum):
    """The names of the events that are read back. They are part of the stored format."""

    ERASE = "erase"
    ERASE_FINISHED = "erase finished"
    ARCHIVE_BEGUN = "archive begun"
    ARCHIVE = "archive"
    RESTORE = "restore"
    HOLD = "hold"
    RELEASE = "release"
    OWN_ARCHIVES = "own archives"
    NEW_DIGEST_KEY = "new digest key"
    SETTINGS = "settings"
    OTHER_SETTINGS = "other settings"
    RULES_SAVED = "rules saved"
    TOOL_RISK = triage.TOOL_RISK


class ArchiveFile(TypedDict):
    """A range of one log's rows in a file, with the checkpoint and frontier of the last of them."""

    file: str
    log: str
    first: int
    last: int
    checkpoint: str
    frontier: str


rows_of = itemgetter("log", "first", "last")
"""The range of rows that an `ArchiveFile` holds."""


@dataclass
class CustodyState:
    """Which rows are erased, archived or held, according to the log."""

    erasures: dict[str, list[tuple[str, int, int]]] = field(default_factory=dict)
    """By job, its ranges of rows."""
    finished: set[str] = field(default_factory=set)
    """The jobs that were carried out to the end."""
    files: dict[str, ArchiveFile] = field(default_factory=dict)
    """Every archive file that was ever begun."""
    archived: dict[str, ArchiveFile] = field(default_factory=dict)
    """The files whose rows are not in the store."""
    holds: list[Subject] = field(default_factory=list)
    jobs_about: dict[tuple[str, str], set[str]] = field(default_factory=dict)
    """The erasures of a `user_digest` or a `value_digest`."""
    makers: dict[str, tuple[str, int]] = field(default_factory=dict)
    """By archive file: the `home` of the store that may change it, and since when. Format 1 recorded no home."""
    has_new_key: bool = False

    def erased_for(self, kind: str, digest: str) -> Ranges:
        return self.rows_of_jobs(self.jobs_about.get((kind, digest), ()))

    def erased(self, only_unfinished: bool = False) -> Ranges:
        return self.rows_of_jobs(self.erasures.keys() - self.finished if only_unfinished else self.erasures)

    def rows_of_jobs(self, jobs: Iterable[str]) -> Ranges:
        return Ranges(rows for job in jobs for rows in self.erasures[job])

    def apply(self, action: Action, about: Json, time_: int) -> None:
        match action:
            case Action.ERASE:
                rows = [(str(log), int(first), int(last)) for log, first, last in about["rows"]]
                self.erasures.setdefault(about["job"], []).extend(rows)
                for kind in about.keys() & {"user_digest", "value_digest"}:
                    self.jobs_about.setdefault((kind, about[kind]), set()).add(about["job"])
            case Action.ERASE_FINISHED:
                self.finished.add(about["job"])
            case Action.ARCHIVE_BEGUN:
                self.files[about["file"]] = _archive_file(about)
                self.makers[about["file"]] = about.get("home", ""), time_
            case Action.OWN_ARCHIVES:
                self.makers = dict.fromkeys(self.makers, (about["home"], time_))
            case Action.NEW_DIGEST_KEY:
                self.has_new_key = True
            case Action.ARCHIVE:
                self.files[about["file"]] = self.archived[about["file"]] = _archive_file(about)
            case Action.RESTORE:
                self.archived.pop(about["file"], None)
            case Action.HOLD | Action.RELEASE:
                subject = cast("Subject", dict(about))
                self.holds = [each for each in self.holds if each != subject]
                if action is Action.HOLD:
                    self.holds.append(subject)


class AdminLog:
    """`writer` and `scrubber` are called only to record, so that reading needs no private key and claims no log."""

    def __init__(self, tables: CustodyTables, writer: Callable[[], Writer], scrubber: Callable[[], Scrubber]) -> None:
        self._tables, self._writer, self._scrubber = tables, writer, scrubber

    def record(
        self,
        action: str,
        about: Mapping[Any, object],
        *,
        by: str = "",
        reason: str = "",
        tenant: str = "",
        finding_id: str = "",
    ) -> None:
        """Returns once the event is sealed. `about` is not redacted, as it must be read back exactly."""
        self.record_each(action, [(about, tenant, finding_id)], by=by, reason=reason)

    def record_each(
        self, action: str, records: Iterable[tuple[Mapping[Any, object], str, str]], *, by: str, reason: str
    ) -> None:
        """Seals them together. Each has what it is about, its tenant, and the id of its finding."""
        scrubber, events = self._scrubber(), []
        by, reason = scrubber.approver(by).replace("\0", ""), scrubber.text(reason).replace("\0", "")
        for about, tenant, finding_id in records:
            event = Event(time.time_ns(), span_id=finding_id, origin=ADMIN, name=str(action), event_type=ADMIN)
            event.tenant_id, event.status, event.parameters = tenant, "success", dumps(about)
            event.approver, event.rationale = by, reason
            event.audit_event_id = event_id(event, by_content=True)
            events.append(event)
        self._writer().submit(Batch.of(events)).result()

    def records(self, *actions: Action) -> list[tuple[int, Json]]:
        """Their times, and what they are about. The oldest first."""
        return [(time_, as_object(text)) for _, text, time_ in self._tables.admin_events(map(str, actions))]

    def archived_files(self) -> list[str]:
        return list(self._state_after((Action.ARCHIVE, Action.RESTORE)).archived)

    def state(self) -> CustodyState:
        return self._state_after(Action)

    def _state_after(self, actions: Iterable[Action]) -> CustodyState:
        state = CustodyState()
        for name, text, time_ in self._tables.admin_events(map(str, actions)):
            try:
                state.apply(Action(name), parsed(text), time_)
            except (KeyError, TypeError, ValueError, AttributeError):
                # Only tampering leaves such a record, and verification will name it.
                continue
        return state


def _archive_file(about: Json) -> ArchiveFile:
    return ArchiveFile(
        file=about["file"],
        log=str(about["log"]),
        first=int(about["first"]),
        last=int(about["last"]),
        checkpoint=about["checkpoint"],
        frontier=about["frontier"],
    )
