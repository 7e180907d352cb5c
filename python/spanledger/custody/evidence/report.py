"""The report and its CSV files. They depend on the bundle alone, so that a verifier can make them again.

So once a format is released, what this and `listing` write must not change; `tests/formats` holds them to that.

The totals come first and are known last, so the calls wait in temporary files.
"""

import csv
import io
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger.custody.evidence.listing import LOWERED, UNKNOWN_RISK, Answer, Listed, Listing, Unlisted, in_no_run
from spanledger.custody.evidence.manifest import CALLS, OTHERS, REPORT, Group, Manifest
from spanledger.custody.evidence.period import Tally
from spanledger.custody.exports import as_cell
from spanledger.ledger.entries import Entry
from spanledger.model.authorisation import Authorisation
from spanledger.text.jsonio import dumps, loads
from spanledger.text.terminal_text import counted, visible
from spanledger.text.times import in_words, to_iso, to_the_second

EXCEPTIONS = {
    Authorisation.NONE: ("No approval", "It ran, and no granted approval for it is on record."),
    Authorisation.REFUSED: ("Refused", "It ran although a person or a policy had refused it."),
    Authorisation.CHANGED: ("Changed", "It ran with other parameters than were approved."),
    Authorisation.LATE: ("Late", "Its approval is dated before it, and was received long after it."),
    Authorisation.BY_SETTING: (
        "By a setting only",
        "A setting or a standing approval let it through. No person saw it.",
    ),
    UNKNOWN_RISK: ("Risk unknown", "What it does could not be read, so it may be high-risk."),
    Authorisation.UNCHECKED: ("Content erased", "It has an approval, and the parameters can no longer be compared."),
    LOWERED: (
        "Judged lower",
        "It had no approval. It was sealed as high-risk, and its run or the settings lower that.",
    ),
}
VERDICTS = {
    Authorisation.NONE: "No approval",
    Authorisation.REFUSED: "Ran though refused",
    Authorisation.CHANGED: "Not approved as run",
    Authorisation.LATE: "Approval received late",
    Authorisation.BY_SETTING: "By a setting only",
    Authorisation.UNCHECKED: "Granted, content erased",
    Authorisation.APPROVED: "Approved",
    Authorisation.NOT_RUN: "Did not run",
}
_AS_THEY_ARE = ("agent", "tenant", "session", "user", "tool", "effect", "target", "risk", "sealed_risk", "status")
_COLUMNS = (
    *("number", "timestamp", "received_at", "authorisation", "exceptions", *_AS_THEY_ARE),
    *("approver", "approver_kind", "approved_at", "approval_received_at", "refused_by", "request", "reason"),
    *("approved_parameters", "executed_parameters", "changed", "findings", "audit_event_id", "trace_id", "witnessed"),
)
_PIECE = 1 << 16


@dataclass
class Approver:
    granted: int = 0
    with_exceptions: int = 0
    refused: int = 0
    disobeyed: int = 0
    witnessed: int = 0


class Report:
    def __init__(self, about: Manifest, cleanup: ExitStack) -> None:
        self._about, self._listing = about, Listing(about)
        self._spools: defaultdict[str, IO[bytes]] = defaultdict(partial(_spool, cleanup))
        self.counts: Counter[str] = Counter()
        """Of `calls`; those `exceptional`, `approved`, `not_run` or `needing_none`; each exception; and `others`."""
        self._approvers: defaultdict[tuple[str, str], Approver] = defaultdict(Approver)

    def add(self, group: Group, entries: Iterable[Entry]) -> None:
        listed, unlisted = self._listing.of(group, entries)
        for call in listed:
            plain = call["outcome"] if call["outcome"] in ("approved", "not_run") else "needing_none"
            self.counts.update(["calls", "exceptional" if call["exceptions"] else plain, *call["exceptions"]])
            for spool in ("calls", *call["exceptions"]):
                self._spools[spool].write(dumps({**call, "number": self.counts["calls"]}).encode() + b"\n")
            for answer in filter(None, (call["approval"], call["refusal"])):
                self._count(answer, call)
        self._add_others(unlisted)

    def files(self, tally: Tally | None) -> Iterator[tuple[str, Iterator[bytes]]]:
        """Names and contents, once all groups are added. Only a complete bundle has a `tally`."""
        if tally is not None:
            self._add_others(in_no_run(tally.in_no_run))
        yield REPORT, _in_pieces(self._page(tally))
        yield CALLS, _csv(_COLUMNS, map(_cells, self._read("calls")))
        if tally is not None:
            rows = ({**each, "received_at": to_iso(each["received_at"])}.values() for each in self._read("others"))
            yield OTHERS, _csv(("audit_event_id", "trace_id", "received_at", "event_type", "tool", "why"), rows)

    def _count(self, answer: Answer, call: Listed) -> None:
        if answer["state"] == "granted":
            approver = self._approvers[answer["by"], answer["kind"]]
            approver.granted += 1
            approver.witnessed += answer["is_witnessed"]
            approver.with_exceptions += bool(call["exceptions"])
        elif answer is call["refusal"] or answer["state"] == "rejected":
            approver = self._approvers[answer["by"], answer["kind"]]
            approver.refused += 1
            approver.witnessed += answer["is_witnessed"]
            approver.disobeyed += answer is call["refusal"]

    def _add_others(self, events: Iterable[Unlisted]) -> None:
        for event in events:
            self.counts["others"] += 1
            self._spools["others"].write(dumps(event).encode() + b"\n")

    def _read(self, spool: str, limit: int | None = None) -> Iterator[Any]:
        self._spools[spool].seek(0)
        return map(loads, islice(self._spools[spool], limit))

    def _page(self, tally: Tally | None) -> Iterator[str]:
        templates = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            finalize=visible,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters |= {"when": _when, "counted": counted, "in_words": in_words, "number": "{:,}".format}
        return templates.get_template("report-2.html").generate(
            about=self._about,
            asked=self._about["asked"],
            tally=tally,
            counts=self.counts,
            approvers=sorted(self._approvers.items(), key=lambda each: (-each[1].granted, each[0])),
            read=self._read,
            EXCEPTIONS=EXCEPTIONS,
            VERDICTS=VERDICTS,
        )


def _spool(cleanup: ExitStack) -> IO[bytes]:
    return cleanup.enter_context(tempfile.TemporaryFile())


def _when(time: int | str | None) -> str:
    if isinstance(time, str):
        return time[:19].replace("T", " ")
    return to_the_second(time) if time else "time unknown"


def _cells(call: dict[str, Any]) -> list[object]:
    grant = call["approval"] if call["approval"] and call["approval"]["state"] == "granted" else defaultdict(str)
    findings = (
        f"{each['rule']} ({each['state']})"
        + (f", marked by {each['marked_by']}: {each['reason']}" if each["reason"] else "")
        for each in call["findings"]
    )
    return [
        call["number"],
        *(to_iso(call[name]) if call[name] else "" for name in ("at", "received_at")),
        call["outcome"],
        ", ".join(EXCEPTIONS[kind][0].lower() for kind in call["exceptions"]),
        *map(call.get, _AS_THEY_ARE),
        grant["by"],
        grant["kind"],
        *(to_iso(grant[name]) if grant[name] else "" for name in ("at", "received_at")),
        (call["refusal"]["by"] or "not named") if call["refusal"] else "",
        "\n".join(call["requests"]),
        call["reason"],
        call["approved"] if grant["state"] else "",
        call["executed"],
        ",".join(call["changed"]),
        "\n".join(findings),
        call["event_id"],
        call["trace_id"],
        "yes" if grant["is_witnessed"] else "no" if grant["state"] else "",
    ]


def _csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """As `export` writes it."""

    def lines() -> Iterator[str]:
        yield f"\ufeff{','.join(header)}\r\n"
        for row in rows:
            csv.writer(text := io.StringIO()).writerow(map(as_cell, row))
            yield text.getvalue()

    return _in_pieces(lines())


def _in_pieces(texts: Iterable[str]) -> Iterator[bytes]:
    piece = io.StringIO()
    for text in texts:
        piece.write(text)
        if piece.tell() >= _PIECE:
            yield piece.getvalue().encode(errors="replace")
            piece = io.StringIO()
    yield piece.getvalue().encode(errors="replace")
