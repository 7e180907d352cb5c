"""`search`, `trace`, `findings`, `related`, `tools`, `cost` and `sql`."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, Option, Typer

from spanledger.app.backend import Backend
from spanledger.cli import options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.model.authorisation import caveat
from spanledger.model.filters import CostFilter, EventFilter, Filter, FindingFilter, ToolFilter
from spanledger.model.requests import SqlRequest
from spanledger.model.results import RelatedRun
from spanledger.model.rows import CostRow, EventRow, Page, ToolRow, UnmarkedFindingRow
from spanledger.text.terminal_text import printable

app = Typer()
_Filter = TypeVar("_Filter", bound=Filter)
_Row = TypeVar("_Row", bound=Mapping[str, object])
_PAGE = 10_000
_TABLE_ROWS = 50
_SHORT_ID = 12
_DETAILS = ("error_message", "rationale", "parameters", "result", "name")


@app.command()
@with_option_groups
def search(
    *,
    wanted: EventFilter,
    archive: Annotated[str, Option(metavar="PLACE", help="Search the archives there, and not the store.")] = "",
    limit: options.Limit = None,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Find audit events, newest first."""
    with target.archived(archive) if archive else target.backend() as backend:
        rows = _rows(backend.events, wanted, limit, as_json)
        if not _show(rows, as_json, _event_table):
            _nothing(
                backend, target, "No event matches. Try fewer filters, a longer --since, or --tool-name 'delete*'."
            )
        elif not as_json:
            note(f"See a whole run: spanledger trace TRACE{target.as_options}")


@app.command()
@with_option_groups
def findings(
    *, wanted: FindingFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target
) -> None:
    """List what the rules found, newest first."""
    with target.backend() as backend:
        if not _show(_rows(backend.findings, wanted, limit, as_json), as_json, finding_table):
            _nothing(backend, target, "No findings match. Try fewer filters, or --state all for withdrawn ones too.")
        elif not as_json:
            note(f"See what led to one: spanledger trace TRACE{target.as_options}")


@app.command()
@with_option_groups
def tools(*, wanted: ToolFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target) -> None:
    """List each tool that was called: what its calls do, how they went, and how many were approved."""
    with target.backend() as backend:
        if not _show(_rows(backend.tools, wanted, limit, as_json), as_json, _tool_table):
            _nothing(backend, target, "No tool call matches. Try fewer filters, or a longer --since.")
        elif not as_json:
            note(f"See the calls: spanledger search --tool-name TOOL --risk high{target.as_options}")


@app.command()
@with_option_groups
def cost(*, wanted: CostFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target) -> None:
    """Add up model calls, tokens and cost. Calls with no known price are counted apart, not as free."""
    with target.backend() as backend:
        if not _show(_rows(backend.cost, wanted, limit, as_json), as_json, _cost_table):
            _nothing(backend, target, "No model call matches. Try fewer filters, or a longer --since.")


@app.command("trace")
@with_option_groups
def show_trace(
    *,
    trace_id: Annotated[str, Argument(metavar="ID", help="A trace id or a unique start of one, or a run's own id.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write all of it to a .json, .jsonl or text file.")
    ] = None,
    full: Annotated[bool, Option("--full", help="Leave nothing out, and shorten nothing.")] = False,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Show a run's decision chain as a tree, with its findings."""
    with target.backend() as backend:
        view = backend.run(trace_id)
    suffix = output.suffix.lower() if output else ""
    with output.open("w", encoding="utf-8") if output else nullcontext(sys.stdout) as file:
        if as_json or suffix == ".jsonl":
            print_json(view["events"], file)
        elif suffix == ".json":
            print(json.dumps(view, indent=2), file=file)
        else:
            from spanledger.cli.trace_view import print_run

            print_run(view, file, full or output is not None)
    if output:
        note(f"Wrote {output}.")


@app.command()
@with_option_groups
def related(
    *,
    finding: Annotated[str, Argument(help="A finding's id, or a unique start of it.")],
    limit: options.Limit = None,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """List the other runs that read a finding's passage, or used its destination."""
    with target.backend() as backend:
        found = backend.related(finding)
    sought = [f"Passage: {found['passage']['match']}"] if found["passage"] else []
    sought += [f"Destination: {each}" for each in found["destinations"]]
    for line in (*sought, *found["notes"]):
        note(printable(" ".join(line.split())))
    if not _show(iter(found["items"][:limit]), as_json, _related_table) and sought:
        note("No other run in the store has them. Erased and archived runs are not searched.")


@app.command()
@with_option_groups
def sql(
    *,
    query: Annotated[str, Argument(help="One SELECT, SHOW, DESCRIBE or EXPLAIN; or - to read it from standard input.")],
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Run read-only SQL on agent_audit_log, runs, agent_audit_anomalies, agent_event_stats_hourly or events."""
    query = sys.stdin.read().lstrip("\ufeff") if query == "-" else query
    with target.backend() as backend:
        table = backend.sql(SqlRequest(query=query))
    if not table["rows"]:
        note("No rows. `SHOW TABLES` and `DESCRIBE agent_audit_log` tell what there is.")
    elif as_json:
        print_json(dict(zip(table["columns"], row, strict=True)) for row in table["rows"])
    else:
        print_table(table["columns"], table["rows"])


def _rows(fetch: Callable[[_Filter], Page[_Row]], wanted: _Filter, limit: int | None, as_json: bool) -> Iterator[_Row]:
    left = limit or (sys.maxsize if as_json else _TABLE_ROWS)
    while left > 0:
        page = fetch(replace(wanted, limit=min(left, _PAGE)))
        for each in page.get("notes", ()):
            note(printable(each))
        yield from page["items"]
        left -= len(page["items"])
        if page["next_cursor"] is None:
            return
        wanted = replace(wanted, cursor=page["next_cursor"])
    if limit is None:
        note(f"These are the first {_TABLE_ROWS}; --limit shows more.")


def _show(rows: Iterator[_Row], as_json: bool, table: Callable[[list[_Row]], None]) -> bool:
    """Returns whether there were any."""
    first = next(rows, None)
    if first is not None and as_json:
        print_json([first])
        print_json(rows)
    elif first is not None:
        table([first, *rows])
    return first is not None


def _nothing(backend: Backend, target: Target, advice: str) -> None:
    if backend.status()["events"] != 0:
        note(advice)
    else:
        where = "The store" if target.url or target.clickhouse else str(target.folder.path)
        note(f"{where} holds no events yet. Try `spanledger demo`, `spanledger import FILE`, or another --data.")


def _event_table(events: list[EventRow]) -> None:
    if any(event.get("masked_values") for event in events):
        from spanledger.model.masked_values import for_reading

        events = list(map(for_reading, events))
    rows = [
        (
            clock(event["timestamp"]),
            event["trace_id"][:_SHORT_ID],
            event["agent_id"],
            event["event_type"],
            event["tool_name"] or event["model"],
            event["status"],
            event.get("risk"),
            _approval(event),
            str(next(filter(None, map(event.get, _DETAILS)), ""))[:400],
        )
        for event in events
    ]
    print_table(
        ("TIME (UTC)", "TRACE", "AGENT", "TYPE", "TOOL/MODEL", "STATUS", "RISK", "APPROVAL", "DETAIL"), rows, "DETAIL"
    )


def _approval(event: EventRow) -> str:
    """A name alone means that this person granted it."""
    but = caveat(event) or ("" if event["approval"] == "granted" else event["approval"])
    return (
        f"{but} ({event['approver']})" if but and event["approver"] else but or event["approver"] or event["approval"]
    )


def _tool_table(found: list[ToolRow]) -> None:
    rows = [
        (
            tool["tool_name"] or "(not named)",
            tool["calls"],
            tool["failures"],
            None if tool["p95_ms"] is None else round(tool["p95_ms"]),
            ",".join(tool["effects"]),
            tool["risk"],
            tool["high_risk_calls"],
            tool["unknown_risk_calls"],
            # 99.6% is not all.
            "" if tool["approval_rate"] is None else f"{math.floor(tool['approval_rate'] * 100)}%",
        )
        for tool in found
    ]
    print_table(("TOOL", "CALLS", "FAILED", "P95 MS", "EFFECTS", "WORST RISK", "HIGH", "UNKNOWN", "APPROVED"), rows)


def _related_table(runs: list[RelatedRun]) -> None:
    rows = [
        (
            clock(run["started_at"]),
            run["trace_id"][:_SHORT_ID],
            run["agent_id"],
            run["tenant_id"],
            *("yes" if event_id else "no" for event_id in (run["read_in"], run["used_in"])),
        )
        for run in runs
    ]
    print_table(("TIME (UTC)", "TRACE", "AGENT", "TENANT", "READ PASSAGE", "USED DESTINATION"), rows)


def _cost_table(rows: list[CostRow]) -> None:
    names = [name for name in rows[0] if name.endswith(("_id", "model", "day"))]
    counts = [name for name in rows[0] if name not in (*names, "cost_usd") and any(row.get(name) for row in rows)]
    table = [
        (
            *(row.get(name) or "(none)" for name in names),
            *map(row.get, counts),
            "unknown" if row["cost_usd"] is None else f"${row['cost_usd']:,.4f}",
        )
        for row in rows
    ]
    print_table([name.removesuffix("_id").replace("_", " ").upper() for name in (*names, *counts, "cost")], table)


def finding_table(found: Sequence[UnmarkedFindingRow]) -> None:
    rows = [
        (
            clock(finding["timestamp"]),
            finding["finding_id"][:8],
            finding["trace_id"][:_SHORT_ID],
            *map(finding.get, ("severity", "state", "rule", "agent_id")),
            f"{finding['message']} {finding.get('withdrawn_because', '') if finding['state'] == 'withdrawn' else ''}",
        )
        for finding in found
    ]
    print_table(
        ("TIME (UTC)", "FINDING", "TRACE", "SEVERITY", "STATE", "RULE", "AGENT", "MESSAGE"), rows, "MESSAGE", wrap=True
    )
