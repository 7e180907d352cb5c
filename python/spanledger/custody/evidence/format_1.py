"""Verifies a bundle of format 1. Its report is made again to be compared, so it must never change."""

import json
import zipfile
from operator import attrgetter
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger.custody.evidence.checking import about_erased
from spanledger.custody.evidence.manifest import EVENTS, REPORT, decoded_path
from spanledger.errors import TooLargeError
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.entries import Entry, event_of, in_current_format, is_well_formed, leaf_of, stored_row
from spanledger.ledger.proofs import proves
from spanledger.model.event import in_traces
from spanledger.model.results import BundleVerifyResult
from spanledger.model.tool_names import ToolSet
from spanledger.runs.assemble import assemble
from spanledger.text.times import to_iso

FORMAT_1 = "spanledger-evidence/1"
_MAX_BYTES = 1 << 30
_by_time = attrgetter("fact.timestamp", "fact.ordinal", "fact.span_id", "fact.audit_event_id")
_LIMITS = (
    "This bundle is of format 1, which is not signed as a whole: an event, such as a refusal, may have been taken out. "
    "Its report does not compare approved with executed parameters. Make it again to have both checked."
)


def verify_format_1(archive: zipfile.ZipFile, about: dict[str, Any], keys: TrustedKeys) -> BundleVerifyResult:
    if sum(each.file_size for each in archive.infolist()) > _MAX_BYTES:
        raise TooLargeError(f"{archive.filename} unpacks to more than 1 GiB")
    lines, page = (archive.read(name).decode() for name in (EVENTS, REPORT))
    entries = [in_current_format(json.loads(line)) for line in lines.splitlines()]
    heads = {head.log_id: head for head in map(keys.open, about["checkpoints"])}
    problems = ["the bundle holds other files than its three"] if len(archive.namelist()) != 3 else []
    if not entries:
        problems.append("it holds no events")
    if any(entry["schema_version"] != 1 for entry in entries):
        problems.append("it holds events of a later format than its own, so its signature was taken off")
    for entry in entries:
        head, path = heads.get(entry["log_id"]), decoded_path(entry["proof"])
        if not (
            head
            and is_well_formed(entry)
            and proves(leaf_of(stored_row(entry)), entry["log_index"], head.size, path, head.root)
        ):
            problems.append(f"event {entry['audit_event_id']} of trace {entry['trace_id']} is not what was sealed")
    if not problems and page != report(about, entries):
        problems.append(f"report.html is not what the events give; it was made by spanledger {about['made_by']}")
    notes = [_LIMITS]
    if erased := sum(bool(entry["content_digest"]) for entry in entries):
        notes.append(about_erased(erased))
    return {"ok": not problems, "events": len(entries), "problems": problems[:20], "notes": notes, "complete": False}


def report(about: dict[str, Any], entries: list[Entry]) -> str:
    traces = in_traces(map(event_of, entries))
    asked, high_risk = set(about["traces"]), ToolSet(about["high_risk_tools"])
    calls = (call for run in assemble(traces, None) if run.trace_id in asked for call in run.calls)
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    return templates.get_template("report-1.html").render(
        about=about,
        events=len(entries),
        erased={entry["audit_event_id"] for entry in entries if entry["content_digest"]},
        iso=to_iso,
        calls=sorted((call for call in calls if call.event.tool_name in high_risk), key=_by_time),
    )
