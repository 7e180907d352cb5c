"""Removes content, and leaves a sealed record of which rows, who and why.

The record comes first and names the rows. So `verify` passes at every moment, and any later run finishes the job.
"""

import secrets
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from spanledger.backend import Json
from spanledger.custody import parquet, places
from spanledger.custody.deeds import Deeds
from spanledger.errors import SpanledgerError
from spanledger.event import ADMIN
from spanledger.ledger.entries import Entry, erased
from spanledger.ledger.ranges import Ranges
from spanledger.rules.definitions import shipped
from spanledger.store.custody import Selector
from spanledger.store.database import in_pieces
from spanledger.times import SECOND

if TYPE_CHECKING:
    from spanledger.workspace import Workspace

SUBJECTS = ("user", "session", "trace", "tenant")
_MAX_EXPIRED = 2_000_000
"""Rows in one round of retention. The rest wait for the next."""


def selector(workspace: "Workspace", asked: Json) -> Selector:
    given = {name: asked[name] for name in SUBJECTS if asked.get(name)}
    if len(given) != 1:
        raise SpanledgerError(f"name exactly one of: {', '.join(SUBJECTS)}")
    [(name, value)] = given.items()
    return {f"{name}_id": workspace.queries.trace_id(value) if name == "trace" else workspace.as_stored(value)}


def erase(workspace: "Workspace", asked: Json, only_tenant: str = "") -> Json:
    """All content of every run that has the subject, but for those under a legal hold."""
    wanted, deeds = selector(workspace, asked), Deeds.read(workspace.custody)
    if not asked.get("reason", "").strip() and not asked.get("dry_run"):
        raise SpanledgerError("an erasure needs a reason")
    [(column, value)] = wanted.items()
    traces = _traces(workspace, deeds, [wanted])
    if only_tenant:
        traces &= _traces(workspace, deeds, [{"tenant_id": only_tenant}])
    held = traces & _traces(workspace, deeds, deeds.holds)
    traces -= held
    # Rows in no trace cannot be told to belong to a tenant or a hold by their run, so there they are left.
    loose = not only_tenant and wanted not in deeds.holds
    rows = list(workspace.custody.with_content(traces, wanted if loose else {"trace_id": "-"}))
    rows += [
        (entry["log_id"], entry["log_index"])
        for entry in _archived(deeds)
        if (entry["trace_id"] in traces or (loose and not entry["trace_id"] and entry[column] == value))
        and entry["origin"] != ADMIN
        and not entry["content_digest"]
    ]
    ranges = Ranges((row[0], row[1], row[1]) for row in rows)
    if not asked.get("dry_run"):
        # The record outlives the erasure, so it names a user only by a keyed digest.
        subject = {"user_digest": workspace.scrubber.digest(value)} if column == "user_id" else dict(wanted)
        _carry_out(workspace, ranges, asked.get("by", ""), asked["reason"], subject, only_tenant)
    return {"events": len(ranges), "runs": len(traces), "held_runs": len(held)}


def expire(workspace: "Workspace", dry_run: bool) -> Json:
    retention, deeds, now = workspace.settings.retention, Deeds.read(workspace.custody), time.time_ns()
    limits = [
        0 if age is None else now - round(age * SECOND)
        for age in (retention.routine_content, retention.notable_content)
    ]
    held = _traces(workspace, deeds, deeds.holds)
    values = {pair for hold in deeds.holds for pair in hold.items()}
    rows = [
        row
        for row in workspace.custody.expired(limits[0], limits[1], _MAX_EXPIRED)
        if row[2] not in held and values.isdisjoint(zip(("user_id", "session_id", "tenant_id"), row[3:], strict=True))
    ]
    if not dry_run:
        _carry_out(workspace, Ranges((row[0], row[1], row[1]) for row in rows), "retention", "Its time had passed.", {})
    return {"events": len(rows), "runs": len({row[2] for row in rows} - {""})}


def hold(workspace: "Workspace", asked: Json) -> Json:
    """With no subject, it only lists them."""
    if any(asked.get(name) for name in SUBJECTS):
        wanted = dict(selector(workspace, asked))
        if not asked.get("reason", "").strip():
            raise SpanledgerError("a hold, or its release, needs a reason")
        workspace.record("release" if asked.get("release") else "hold", asked.get("by", ""), asked["reason"], wanted)
    return {"holds": Deeds.read(workspace.custody).holds}


def _traces(workspace: "Workspace", deeds: Deeds, selectors: Iterable[Selector]) -> set[str]:
    pairs = [pair for each in selectors for pair in each.items()]
    found = {trace for column, value in pairs for trace in workspace.custody.traces_with({column: value})}
    entries = _archived(deeds) if pairs else ()
    return (
        found | {entry["trace_id"] for entry in entries if any(entry[column] == value for column, value in pairs)}
    ) - {""}


def _archived(deeds: Deeds) -> Iterator[Entry]:
    for file in deeds.files:
        if (data := places.read(file)) is not None:
            yield from parquet.decode(data, file)


def _carry_out(workspace: "Workspace", ranges: Ranges, by: str, reason: str, subject: Json, tenant: str = "") -> None:
    job = secrets.token_hex(8)
    with workspace.upkeep:
        for piece in in_pieces(list(ranges), 10_000):
            workspace.record("erase", by, reason, {"job": job, **subject, "rows": piece}, tenant)
        finish(workspace)


def finish(workspace: "Workspace") -> None:
    """Do whatever the records of erasure call for and was not done to the end."""
    deeds = Deeds.read(workspace.custody)
    if not (ranges := deeds.erased(only_unfinished=True)):
        return
    archived_traces = set()
    for file in deeds.files:
        places.discard_draft(file)
        entries = [] if (data := places.read(file)) is None else parquet.decode(data, file)
        if theirs := {
            entry["log_index"]: entry["trace_id"]
            for entry in entries
            if ranges.holds(entry["log_id"], entry["log_index"])
        }:
            places.write(
                file, parquet.encode([erased(each) if each["log_index"] in theirs else each for each in entries])
            )
            archived_traces |= set(theirs.values())
    # The messages of these never quote content.
    plain_rules = [name for name in shipped()["rules"] if name != "silent_partial_failure"]
    workspace.analyser.catch_up()
    with workspace.analyser.turn():
        workspace.custody.erase(ranges, archived_traces, plain_rules)
    workspace.custody.purge()
    for job in {each["job"] for each in deeds.erasures} - deeds.finished:
        workspace.record("erase finished", "", "", {"job": job})
