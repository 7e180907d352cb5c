"""The evidence bundle as a file: events with their proofs and a report, which can be checked with no database."""

import base64
import io
import json
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import TypedDict

from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger.effects.tool_sets import ToolSet
from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.ledger.checkpoints import BadCheckpointError, TrustedKeys
from spanledger.ledger.entries import Entry, event_of, in_current_format, leaf_of, stored_row
from spanledger.ledger.leaves import CONTENT, FIXED_NUMBERS, FIXED_TEXT, FIXED_VERDICT
from spanledger.ledger.proofs import proves
from spanledger.model.event import Event
from spanledger.model.results import BundleVerifyResult
from spanledger.model.verdict import Verdict
from spanledger.runs.assemble import assemble
from spanledger.runs.grading import Grader
from spanledger.runs.model import by_time
from spanledger.text.times import to_iso

FORMAT = "spanledger-evidence/2"
_FORMAT_1 = "spanledger-evidence/1"
"""Its report goes by the names of tools alone. It is made again to verify such a bundle, so it must never change."""
MAX_BYTES = 1 << 30
_FILES = ("bundle.json", "events.jsonl", "report.html")


class Manifest(TypedDict):
    """What `bundle.json` holds."""

    format: str
    made_by: str
    checkpoints: list[str]
    traces: list[str]
    high_risk_tools: list[str]
    verdicts: dict[str, Verdict]
    """By event, where a call's verdict is not the sealed one. With these, a verifier needs no classifier."""


def pack(about: Manifest, entries: Collection[Entry]) -> bytes:
    """Each entry has its `proof`."""
    texts = json.dumps(about, indent=1), "".join(json.dumps(entry) + "\n" for entry in entries), report(about, entries)
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in zip(_FILES, texts, strict=True):
            archive.writestr(name, text)
    return data.getvalue()


def report(about: Manifest, entries: Collection[Entry]) -> str:
    """It depends on the bundle alone, so that a verifier can make it again."""
    traces, asked = _traces(entries), set(about["traces"])
    calls = sorted((call for run in assemble(traces, None) if run.trace_id in asked for call in run.calls), key=by_time)
    erased = {entry["audit_event_id"] for entry in entries if entry["content_digest"]}
    templates = Environment(loader=PackageLoader("spanledger.custody"), autoescape=True, undefined=StrictUndefined)
    shared = {"about": about, "events": len(entries), "erased": erased, "iso": to_iso}
    if about["format"] == _FORMAT_1:
        high_risk = ToolSet(about["high_risk_tools"])
        calls = [call for call in calls if call.event.tool_name in high_risk]
        return templates.get_template("report-1.html").render(shared, calls=calls)
    sealed = {call: call.event.risk for call in calls}
    for call in calls:
        call.set_verdict(Verdict(*about["verdicts"].get(call.fact.audit_event_id, call.event.verdict)))
    return templates.get_template("report-2.html").render(
        shared,
        # The manifest is not signed, so it cannot take a call that was sealed as high-risk out of the report.
        calls=[call for call in calls if "high" in (call.event.risk, sealed[call])],
        unknown=[call for call in calls if call.event.risk in ("unknown", "") and sealed[call] != "high"],
        sealed=sealed,
    )


def unsealed_verdicts(entries: Collection[Entry], grader: Grader) -> dict[str, Verdict]:
    """What the settings or the rest of a run have changed, and the verdicts on rows of format 1."""
    sealed, graded = (
        {call.fact.audit_event_id: call.event.verdict for run in assemble(_traces(entries), by) for call in run.calls}
        for by in (None, grader)
    )
    return {event_id: verdict for event_id, verdict in graded.items() if verdict != sealed[event_id]}


def _traces(entries: Collection[Entry]) -> dict[str, list[Event]]:
    traces: dict[str, list[Event]] = {}
    for entry in entries:
        traces.setdefault(entry["trace_id"], []).append(event_of(entry))
    return traces


def verify_bundle(file: Path, keys: TrustedKeys) -> BundleVerifyResult:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
                raise TooLargeError(f"{file} unpacks to more than 1 GiB")
            extra = len(archive.namelist()) - len(_FILES)
            manifest, lines, page = (archive.read(name).decode() for name in _FILES)
        about, entries = json.loads(manifest), [in_current_format(json.loads(line)) for line in lines.splitlines()]
        if about["format"] not in (_FORMAT_1, FORMAT):
            raise SpanledgerError(f"{file} is in another format than {FORMAT}: upgrade spanledger")
        heads = {head.log_id: head for head in map(keys.open, about["checkpoints"])}
        problems = ["the bundle holds other files than its three"] if extra else []
        if not entries:
            problems.append("it holds no events")
        for entry in entries:
            head, path = heads.get(entry["log_id"]), [base64.b64decode(each) for each in entry["proof"]]
            if not (
                head
                and _well_formed(entry)
                and proves(leaf_of(stored_row(entry)), entry["log_index"], head.size, path, head.root)
            ):
                problems.append(f"event {entry['audit_event_id']} of trace {entry['trace_id']} is not what was sealed")
        if not problems and page != report(about, entries):
            problems.append(f"report.html is not what the events give; it was made by spanledger {about['made_by']}")
    except BadCheckpointError as error:
        return {"ok": False, "events": 0, "problems": [f"a checkpoint is not valid: {error}"], "notes": []}
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, AttributeError, RecursionError):
        return {"ok": False, "events": 0, "problems": ["this is not an evidence bundle, or it is damaged"], "notes": []}
    notes = []
    if erased := sum(bool(entry["content_digest"]) for entry in entries):
        notes.append(
            f"The content of {erased:,} of them is erased, which only the store's own records can account for."
        )
    return {"ok": not problems, "events": len(entries), "problems": problems[:20], "notes": notes}


def _well_formed(entry: Entry) -> bool:
    """The sealed bytes could be spelt by other values: a number as text, or text beside a digest."""
    numbers = all(type(entry[name]) in (int, type(None)) for name in (*FIXED_NUMBERS, "log_index"))
    texts = all(
        isinstance(entry[name], str) and "\0" not in entry[name]
        for name in (*FIXED_TEXT, *FIXED_VERDICT, *CONTENT, "salt")
    )
    return numbers and texts and not (entry["content_digest"] and any(entry[name] for name in CONTENT))
