"""Evidence bundles: events with their proofs and a report, which can be checked with no database."""

import base64
import io
import json
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger import __version__
from spanledger.backend import Json
from spanledger.custody.deeds import Deeds
from spanledger.errors import NotFoundError, SpanledgerError, TooLargeError
from spanledger.event import Event
from spanledger.filters import EventFilter
from spanledger.ledger.checkpoints import BadCheckpointError, TrustedKeys
from spanledger.ledger.entries import Entry, event_of, leaf_of, stored_row
from spanledger.ledger.merkle import Tree
from spanledger.ledger.proofs import Prover, proves
from spanledger.ledger.sealing import CONTENT, FIXED_NUMBERS, FIXED_TEXT
from spanledger.rules.tools import ToolSet
from spanledger.runs.assemble import assemble
from spanledger.runs.loading import load_runs
from spanledger.runs.model import by_time
from spanledger.store.conditions import MAX_PAGE
from spanledger.times import to_iso

if TYPE_CHECKING:
    from spanledger.workspace import Workspace

FORMAT = "spanledger-evidence/1"
MAX_RUNS, MAX_BYTES = 5000, 1 << 30
_FILES = ("bundle.json", "events.jsonl", "report.html")


def bundle(workspace: "Workspace", wanted: EventFilter) -> bytes:
    """The whole of every run with a matching event, and of those that hold its decisions and approvals."""
    asked: set[str] = set()
    cursor: str | None = ""
    while cursor is not None:
        page = workspace.queries.events(replace(wanted, limit=MAX_PAGE, cursor=cursor))
        asked, cursor = asked | {event["trace_id"] for event in page.items} - {""}, page.next_cursor
        if len(asked) > MAX_RUNS:
            raise TooLargeError(
                f"a bundle holds up to {MAX_RUNS:,} runs; narrow the search, as with --since and --until"
            )
    if not asked:
        raise NotFoundError("no event matches, so there is nothing to put in a bundle")
    with workspace.upkeep:
        runs = load_runs(workspace.facts, workspace.derived, asked)
        ties = (
            tie
            for run in runs
            if run.trace_id in asked
            for call in run.calls
            for tie in (call.approval, call.decision)
            if tie
        )
        # An approval is used up by the first call that it fits, so the session's other calls bear on it too.
        sessions = {run.context[1:3] for run in runs if run.trace_id in asked and run.context.session_id}
        traces = (
            asked | {tie.fact.trace_id for tie in ties} | {run.trace_id for run in runs if run.context[1:3] in sessions}
        )
        entries = sorted(workspace.custody.entries_of(traces), key=lambda entry: (entry["log_id"], entry["log_index"]))
        if wanted.tenant:
            tenant = workspace.as_stored(wanted.tenant)
            theirs = {
                step.fact.audit_event_id for run in runs for step in run.all_steps if step.context.tenant_id == tenant
            }
            entries = [entry for entry in entries if entry["audit_event_id"] in theirs]
        notes = [_prove(workspace, log_id, entries) for log_id in sorted({entry["log_id"] for entry in entries})]
    about = {"format": FORMAT, "made_by": __version__, "checkpoints": notes, "traces": sorted(asked)}
    about |= {"high_risk_tools": workspace.settings.tools["high_risk"]}
    texts = json.dumps(about, indent=1), "".join(json.dumps(entry) + "\n" for entry in entries), report(about, entries)
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in zip(_FILES, texts, strict=True):
            archive.writestr(name, text)
    return data.getvalue()


def _prove(workspace: "Workspace", log_id: str, entries: list[Entry]) -> str:
    """Gives each entry of the log its `proof`, and returns the checkpoint that these lead to."""
    heads = [tuple(head[:3]) for head in workspace.custody.heads(log_id)]
    archived = Deeds.read(workspace.custody).archived.values()
    heads += [(each["last"] + 1, each["checkpoint"], each["frontier"]) for each in archived if each["log"] == log_id]
    size, note, _ = max(heads)
    prover = Prover(
        {each: Tree.decode(each, frontier) for each, _, frontier in heads}, partial(_leaves, workspace, log_id)
    )
    head = TrustedKeys(workspace.keys.public_keys()).open(note)
    for entry in (entry for entry in entries if entry["log_id"] == log_id):
        path = prover.path(entry["log_index"], size)
        if not proves(leaf_of(stored_row(entry)), entry["log_index"], size, path, head.root):
            raise SpanledgerError(f"event {entry['audit_event_id']} cannot be proved; run `spanledger verify`")
        entry["proof"] = [base64.b64encode(each).decode() for each in path]
    return str(note)


def _leaves(workspace: "Workspace", log_id: str, start: int, end: int) -> list[bytes]:
    leaves = list(map(leaf_of, workspace.facts.sealed_rows((log_id, start, end))))
    if len(leaves) != end - start:
        raise SpanledgerError(
            "a proof needs rows that are archived or missing: restore them, or run `spanledger verify`"
        )
    return leaves


def report(about: Json, entries: Collection[Entry]) -> str:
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


def verify_bundle(file: Path, keys: TrustedKeys) -> Json:
    """`ok`, the number of `events`, `problems` and `notes`."""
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
        problems = ["the bundle holds other files than its three"] * bool(extra) + ["it holds no events"] * (
            not entries
        )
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
    erased = sum(bool(entry["content_digest"]) for entry in entries)
    notes = [
        f"The content of {erased:,} of them is erased, which only the store's own records can account for."
    ] * bool(erased)
    return {"ok": not problems, "events": len(entries), "problems": problems[:20], "notes": notes}


def _well_formed(entry: Entry) -> bool:
    """The sealed bytes could be spelt by other values: a number as text, or text beside a digest."""
    numbers = all(type(entry[name]) in (int, type(None)) for name in (*FIXED_NUMBERS, "log_index"))
    texts = all(isinstance(entry[name], str) and "\0" not in entry[name] for name in (*FIXED_TEXT, *CONTENT, "salt"))
    return numbers and texts and not (entry["content_digest"] and any(entry[name] for name in CONTENT))
