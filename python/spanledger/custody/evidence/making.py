"""Chooses the events of an evidence bundle, proves that they are in their logs, and signs the whole."""

import json
import time
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import islice
from tempfile import TemporaryFile
from typing import IO

from spanledger import __version__
from spanledger.custody.admin_log import AdminLog, CustodyState
from spanledger.custody.evidence import manifest, period
from spanledger.custody.evidence.groups import groups_of
from spanledger.custody.evidence.manifest import Asked, FileSum, LogRange, Manifest
from spanledger.custody.evidence.period import Tally, Wanted
from spanledger.custody.evidence.report import Report
from spanledger.custody.evidence.whole_logs import WholeLogs
from spanledger.errors import NotFoundError, SpanledgerError, TooLargeError
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.entries import leaf_of, stored_row
from spanledger.ledger.keys import KeyFolder
from spanledger.ledger.merkle import Tree
from spanledger.ledger.proofs import left_of
from spanledger.model.filters import EventFilter
from spanledger.model.tool_names import tool_patterns
from spanledger.model.verdict import EFFECTS, RISKS
from spanledger.runs.grading import Grader
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.queries import Queries
from spanledger.store.where_clause import MAX_PAGE, chosen
from spanledger.text.jsonio import dumps
from spanledger.text.terminal_text import counted
from spanledger.text.times import parse_moment

MAX_RUNS = 5000
_OF_THE_STORE = (
    "agent",
    "tenant",
    "session",
    "user",
    "agent_version",
    "trace",
    "event_type",
    "status",
    "text",
    "fingerprint",
    "has_approval",
    "value",
)
"""The filters that the fixed fields of one row cannot answer, or that could leave out some of what tells of a call."""


@dataclass(frozen=True)
class Bundler:
    database: Database
    queries: Queries
    admin_log: AdminLog
    keys: KeyFolder
    grader: Grader
    redact: Callable[[str], str]
    lock: AbstractContextManager[object]

    def bundle(self, wanted: EventFilter, file: IO[bytes]) -> None:
        """The whole of every run with a matching event, and of those that hold its decisions and approvals."""
        traces, asked = self._matching_traces(wanted), self._asked(wanted)
        with self.lock, _Writing(file) as bundle:
            state = self.admin_log.state()
            logs = WholeLogs(self.database, state, TrustedKeys(self.keys.public_keys()))
            about = self._manifest(asked, _about_archives(state))
            self._finish(bundle, about, logs, traces, tenant=wanted.tenant and self.queries.as_stored(wanted.tenant))

    def complete_bundle(self, wanted: EventFilter, close_period: Callable[[int], None], file: IO[bytes]) -> None:
        """Every matching call that was received in a period, and the proof that there is no other.

        `close_period` is given its end, and sees to it that the log has a row after that.
        """
        if named := [name for name in _OF_THE_STORE if getattr(wanted, name) not in ("", (), None)]:
            raise SpanledgerError(
                f"--complete cannot be proved with a filter by {named[0].replace('_', ' ')}: "
                "it takes --risk, --effect, --tool-name, --since and --until"
            )
        with self.lock, _Writing(file) as bundle:
            about = self._manifest(asked := self._asked(wanted), [])
            asked["until"] = min(asked["until"] or about["made_at"], about["made_at"])
            if not Wanted(asked).names_calls:
                asked["risk"] = ["high"]
            if asked["since"] >= asked["until"]:
                raise SpanledgerError("the period is empty: --since must be in the past, and before --until")
            close_period(asked["until"])
            logs = WholeLogs(self.database, self.admin_log.state(), TrustedKeys(self.keys.public_keys()))
            if logs.damaged:
                raise SpanledgerError(logs.damaged)
            if not logs.heads:
                raise NotFoundError("the store holds no events, so there is nothing to put in a bundle")
            logs.look_into_archives(asked["since"], asked["until"])
            about["ranges"], tally, traces = [], Tally(Wanted(asked)), dict[str, None]()
            bundle.add(manifest.PERIOD, self._period(about, logs, tally, traces))
            refusals = tally.refusals_by_session(bundle.lines(manifest.PERIOD))
            self._finish(bundle, about, logs, traces, tally=tally, refusals=refusals)

    def _period(self, about: Manifest, logs: WholeLogs, tally: Tally, traces: dict[str, None]) -> Iterator[bytes]:
        """Adds each log's range to the manifest, and to `traces` those that the report must account for."""
        asked, wanted = about["asked"], Wanted(about["asked"])
        regraded = {call[0] for call in Derived(self.database).calls_since(asked["since"]) if wanted.fits(*call[1:])}
        for log_id in logs.heads:
            first, last = logs.around(log_id, asked["since"], asked["until"])
            for row in logs.rows(log_id, first, last + 1):
                fixed, leaf = period.read_line(line := period.line_of(row), row[1])
                if row[1] == first:
                    first_proof = logs.proof(log_id, first, leaf)
                    tree = Tree(first, left_of(first, logs.heads[log_id].size, first_proof))
                if row[1] < last:
                    tree.append(leaf)
                if tally.add(fixed) or (fixed.audit_event_id in regraded and wanted.is_in_period(fixed.received_at)):
                    traces[fixed.trace_id] = None
                yield line
            last_proof = logs.proof(log_id, last, leaf)
            if tree.frontier != left_of(last, logs.heads[log_id].size, last_proof):
                raise SpanledgerError(f"log {log_id} is not as it was sealed; run `spanledger verify`")
            proofs = map(manifest.encoded_path, (first_proof, last_proof))
            about["ranges"].append(
                LogRange(log_id=log_id, first=first, last=last, first_proof=next(proofs), last_proof=next(proofs))
            )

    def _finish(
        self,
        bundle: "_Writing",
        about: Manifest,
        logs: WholeLogs,
        traces: dict[str, None],
        tenant: str = "",
        tally: Tally | None = None,
        refusals: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        wanted, used = Wanted(about["asked"]), set(logs.heads if tally else ())
        with ExitStack() as cleanup:
            report, runs = Report(about, cleanup), cleanup.enter_context(TemporaryFile())

            def events() -> Iterator[bytes]:
                for group, entries in groups_of(
                    traces, logs, self.database, self.queries, self.grader, tenant, refusals or {}
                ):
                    report.add(group, entries)
                    runs.write(dumps(group).encode() + b"\n")
                    for entry in entries:
                        used.add(entry["log_id"])
                        if not (tally and wanted.is_in_period(entry["received_at"])):
                            path = logs.proof(entry["log_id"], entry["log_index"], leaf_of(stored_row(entry)))
                            entry["proof"] = manifest.encoded_path(path)
                        yield json.dumps(entry).encode() + b"\n"

            bundle.add(manifest.EVENTS, events())
            runs.seek(0)
            bundle.add(manifest.RUNS, runs)
            about["checkpoints"] = [logs.notes[log_id] for log_id in sorted(used)]
            for name, pieces in report.files(tally):
                bundle.add(name, pieces)
        text = json.dumps({**about, "files": bundle.sums}, indent=1).encode()
        bundle.add(manifest.MANIFEST, [text])
        bundle.add(manifest.SIGNATURE, [self.keys.signer().sign_text(manifest.signed_text(text)).encode()])

    def _manifest(self, asked: Asked, notes: list[str]) -> Manifest:
        return Manifest(
            format=manifest.FORMAT,
            made_by=__version__,
            made_at=time.time_ns(),
            asked=asked,
            checkpoints=[],
            late_after=self.grader.late_after,
            notes=notes,
            files={},
        )

    def _asked(self, wanted: EventFilter) -> Asked:
        """A bundle is handed on, so an address that was searched for is not in it."""
        now = time.time_ns()
        others = {name: value for name in _OF_THE_STORE if (value := getattr(wanted, name)) not in ("", (), None)}
        return Asked(
            since=parse_moment(wanted.since, now) if wanted.since else 0,
            until=max(parse_moment(wanted.until, now), 1) if wanted.until else 0,
            risk=chosen("risk", wanted.risk, RISKS),
            effect=chosen("effect", wanted.effect, EFFECTS),
            tool_name=[each.encode(errors="replace").decode() for each in tool_patterns(wanted.tool_name)],
            others={
                name: counted(len(value), "masked value")
                if name == "value"
                else self.redact(_in_words(value).encode(errors="replace").decode())
                for name, value in others.items()
            },
        )

    def _matching_traces(self, wanted: EventFilter) -> dict[str, None]:
        """The earliest first."""
        asked: dict[str, None] = {}
        cursor: str | None = ""
        while cursor is not None:
            page = self.queries.events(replace(wanted, limit=MAX_PAGE, cursor=cursor, oldest_first=True))
            asked |= {event["trace_id"]: None for event in page["items"] if event["trace_id"]}
            cursor = page["next_cursor"]
            if len(asked) > MAX_RUNS:
                raise TooLargeError(
                    f"a bundle holds up to {MAX_RUNS:,} runs; narrow the search, as with --since and --until, "
                    "or make a --complete one, which has no limit"
                )
        if not asked:
            advice = ". Archived events are searched only with --complete" if self.admin_log.archived_files() else ""
            raise NotFoundError(f"no event matches, so there is nothing to put in a bundle{advice}")
        return asked


def spooled(write: Callable[[IO[bytes]], None]) -> Iterator[bytes]:
    """What `write` gives, through a temporary file. So a failure comes before the first byte."""
    with ExitStack() as cleanup:
        write(file := cleanup.enter_context(TemporaryFile()))
        return _pieces_of(file, cleanup.pop_all())


def _pieces_of(file: IO[bytes], cleanup: ExitStack) -> Iterator[bytes]:
    with cleanup:
        file.seek(0)
        while piece := file.read(1 << 20):
            yield piece


def _in_words(value: object) -> str:
    return " or ".join(value) if isinstance(value, tuple) else str(value)


def _about_archives(state: CustodyState) -> list[str]:
    return (
        ["The store has archives, which were not searched. A call or an approval may be in one."]
        if state.archived
        else []
    )


class _Writing(ExitStack):
    """A ZIP file that keeps the sum of each member."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._zip = self.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
        self.sums: dict[str, FileSum] = {}

    def add(self, name: str, pieces: Iterable[bytes]) -> None:
        digest, size, pieces = sha256(), 0, iter(pieces)
        member = zipfile.ZipInfo(name, time.gmtime()[:6])
        member.compress_type = zipfile.ZIP_DEFLATED
        with self._zip.open(member, "w", force_zip64=name.endswith((".jsonl", ".html", ".csv"))) as stream:
            while some := list(islice(pieces, 64)):
                digest.update(data := b"".join(some))
                size += stream.write(data)
        self.sums[name] = FileSum(size=size, sha256=digest.hexdigest())

    def lines(self, name: str) -> Iterator[bytes]:
        with self._zip.open(name) as stream:
            yield from stream
