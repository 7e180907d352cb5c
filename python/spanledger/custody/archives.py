"""Moves old rows to Parquet files and back. Nothing is removed until its file has been read back and checked."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from spanledger.backend import Json
from spanledger.custody import erasure, parquet, places
from spanledger.custody.deeds import Deeds
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.ledger.entries import Entry, leaf_of, stored_row
from spanledger.ledger.ranges import Ranges
from spanledger.ledger.sealing import leaf_check
from spanledger.times import parse_moment

if TYPE_CHECKING:
    from spanledger.workspace import Workspace

_ROWS_A_FILE = 30_000


def archive(workspace: "Workspace", asked: Json) -> Json:
    """What was received before a time. Run again after a crash, it first finishes what was under way."""
    before, place = parse_moment(asked["before"], time.time_ns()), places.absolute(asked["to"])
    custody, by = workspace.custody, asked.get("by", "")
    with workspace.upkeep:
        workspace.analyser.catch_up()
        deeds = Deeds.read(custody)
        planned = list(_stretches(workspace, deeds, before, place))
        if not asked.get("dry_run"):
            erasure.finish(workspace)
            for about in deeds.archived.values():
                _remove(workspace, about)
            for about in planned:
                workspace.record("archive begun", by, "", about)
                places.write(
                    about["file"], parquet.encode(custody.entries_between(about["log"], about["first"], about["last"]))
                )
                _check(workspace, about)
                workspace.record("archive", by, "", about)
                custody.remove(about["log"], about["first"], about["last"])
    return {
        "events": sum(each["last"] - each["first"] + 1 for each in planned),
        "files": [each["file"] for each in planned],
    }


def _stretches(workspace: "Workspace", deeds: Deeds, before: int, place: str) -> Iterator[Json]:
    """Whole INSERTs of one log and one day, so that each file ends in a checkpoint."""
    gone = Ranges((each["log"], each["first"], each["last"]) for each in deeds.archived.values())
    for log_id in sorted(workspace.facts.sizes()):
        ends = {last + 1 for log, _, last in gone if log == log_id}
        heads = [head for head in workspace.custody.heads(log_id) if not gone.holds(log_id, head[0] - 1)]
        first = 0
        for head, following in zip(heads, [*heads[1:], None], strict=True):
            size, checkpoint, frontier, received_at, day = head
            first = max([first, *(end for end in ends if end < size)])
            if received_at >= before:
                break
            joins = following and following[4] == day and following[3] < before and not gone.holds(log_id, size)
            if not joins or size - first >= _ROWS_A_FILE:
                if workspace.custody.count_between(log_id, first, size - 1):
                    file = f"{place}/{day}/{log_id}-{first:012}.parquet"
                    yield {
                        "file": file,
                        "log": log_id,
                        "first": first,
                        "last": size - 1,
                        "checkpoint": checkpoint,
                        "frontier": frontier,
                    }
                first = size


def _remove(workspace: "Workspace", about: Json) -> None:
    if workspace.custody.count_between(about["log"], about["first"], about["last"]):
        _check(workspace, about)
        workspace.custody.remove(about["log"], about["first"], about["last"])


def read(about: Json) -> list[Entry]:
    if (data := places.read(about["file"])) is None:
        raise SpanledgerError(f"the archive {about['file']} is missing")
    return parquet.decode(data, about["file"])


def _check(workspace: "Workspace", about: Json) -> list[Entry]:
    """The file has every row of its range, each as it was sealed and as the store has it."""
    entries = read(about)
    whole = [entry["log_index"] for entry in entries] == list(range(about["first"], about["last"] + 1))
    stored = workspace.custody.entries_between(about["log"], about["first"], about["last"])
    if not (
        whole
        and all(leaf_check(leaf_of(stored_row(entry))) == entry["leaf_check"] for entry in entries)
        and all(entry == entries[entry["log_index"] - about["first"]] for entry in stored)
    ):
        raise SpanledgerError(f"{about['file']} does not match its seals or the store; run `spanledger verify`")
    return entries


def restore(workspace: "Workspace", asked: Json) -> Json:
    """The archives of the days that start with `day`. Their files stay where they are."""
    with workspace.upkeep:
        erasure.finish(workspace)
        archived = Deeds.read(workspace.custody).archived
        wanted = [about for file, about in archived.items() if file.split("/")[-2].startswith(asked["day"])]
        if not wanted:
            raise NotFoundError(f"nothing of {asked['day']} is archived")
        for about in wanted:
            entries = _check(workspace, about)
            there = {
                each["log_index"]
                for each in workspace.custody.entries_between(about["log"], about["first"], about["last"])
            }
            workspace.custody.put_back([entry for entry in entries if entry["log_index"] not in there])
            with workspace.analyser.turn() as version:
                workspace.analyser.conclusions.draw({entry["trace_id"] for entry in entries} - {""}, version)
            workspace.record("restore", asked.get("by", ""), "", {"file": about["file"]})
    return {
        "events": sum(each["last"] - each["first"] + 1 for each in wanted),
        "files": [each["file"] for each in wanted],
    }


def load_into(scratch: "Workspace", place: str) -> None:
    """For searching archives without restoring them."""
    files = places.parquet_files(places.absolute(place))
    if not files:
        raise SpanledgerError(f"there are no archives in {place}")
    for file in files:
        scratch.custody.put_back(read({"file": file}))
    scratch.analyser.catch_up()


def apply_retention(workspace: "Workspace", dry_run: bool) -> Json:
    retention = workspace.settings.retention
    if not retention.is_set:
        raise SpanledgerError("retention is off: the settings have no `retention`")
    report = {"erased": erasure.expire(workspace, dry_run), "archived": {"events": 0, "files": []}}
    if retention.archive_after is not None:
        asked = {
            "before": f"{retention.archive_after:f}s",
            "to": retention.archive_to,
            "by": "retention",
            "dry_run": dry_run,
        }
        report["archived"] = archive(workspace, asked)
    return report
