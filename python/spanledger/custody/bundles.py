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

from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.ledger.checkpoints import BadCheckpointError, TrustedKeys
from spanledger.ledger.entries import Entry, event_of, leaf_of, stored_row
from spanledger.ledger.leaves import CONTENT, FIXED_NUMBERS, FIXED_TEXT
from spanledger.ledger.proofs import proves
from spanledger.model.event import Event
from spanledger.model.results import BundleVerifyResult
from spanledger.rules.tool_sets import ToolSet
from spanledger.runs.assemble import assemble
from spanledger.runs.model import by_time
from spanledger.text.times import to_iso

FORMAT = "spanledger-evidence/1"
MAX_BYTES = 1 << 30
_FILES = ("bundle.json", "events.jsonl", "report.html")


class Manifest(TypedDict):
    """What `bundle.json` holds."""

    format: str
    made_by: str
    checkpoints: list[str]
    traces: list[str]
    high_risk_tools: list[str]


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
    traces: dict[str, list[Event]] = {}
    for entry in entries:
        traces.setdefault(entry["trace_id"], []).append(event_of(entry))
    high_risk, asked = ToolSet(about["high_risk_tools"]), set(about["traces"])
    runs = [run for run in assemble(traces) if run.trace_id in asked]
    calls = sorted((call for run in runs for call in run.calls if call.event.tool_name in high_risk), key=by_time)
    erased = {entry["audit_event_id"] for entry in entries if entry["content_digest"]}
    templates = Environment(loader=PackageLoader("spanledger.custody"), autoescape=True, undefined=StrictUndefined)
    return templates.get_template("report.html").render(
        about=about, events=len(entries), calls=calls, erased=erased, iso=to_iso
    )


def verify_bundle(file: Path, keys: TrustedKeys) -> BundleVerifyResult:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
                raise TooLargeError(f"{file} unpacks to more than 1 GiB")
            extra = len(archive.namelist()) - len(_FILES)
            manifest, lines, page = (archive.read(name).decode() for name in _FILES)
        about, entries = json.loads(manifest), list(map(json.loads, lines.splitlines()))
        if about["format"] != FORMAT:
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
    texts = all(isinstance(entry[name], str) and "\0" not in entry[name] for name in (*FIXED_TEXT, *CONTENT, "salt"))
    return numbers and texts and not (entry["content_digest"] and any(entry[name] for name in CONTENT))
