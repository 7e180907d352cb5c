"""`search`, `runs`, `trace`, `findings`, `related`, `tools`, `cost` and `sql`."""

import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from spanledger.cli import listing, options, tables
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json, print_table
from spanledger.model.filters import CostFilter, EventFilter, FindingFilter, RunFilter, ToolFilter
from spanledger.model.requests import SqlRequest
from spanledger.text.terminal_text import printable

app = Typer()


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
        rows = listing.rows(backend.events, wanted, limit, as_json)
        if not listing.show(rows, as_json, tables.event_table):
            listing.nothing(
                backend, target, "No event matches. Try fewer filters, a longer --since, or --tool-name 'delete*'."
            )
        elif not as_json:
            note(f"See a whole run: spanledger trace TRACE{target.as_options}")


@app.command()
@with_option_groups
def runs(*, wanted: RunFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target) -> None:
    """List runs with the start of their requests, newest first."""
    with target.backend() as backend:
        if not listing.show(listing.rows(backend.runs, wanted, limit, as_json), as_json, tables.run_table):
            listing.nothing(backend, target, "No run matches. Try fewer filters, or a longer --since.")
        elif not as_json:
            note(f"See a whole run: spanledger trace TRACE{target.as_options}")


@app.command()
@with_option_groups
def findings(
    *,
    wanted: FindingFilter,
    grouped: Annotated[bool, Option("--grouped", help="One row for each rule, agent, and tool or target.")] = False,
    limit: options.Limit = None,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """List what the rules found, newest first."""
    with target.backend() as backend:
        if grouped:
            found = listing.show(listing.rows(backend.groups, wanted, limit, as_json), as_json, tables.group_table)
            advice = "Resolve a whole group: spanledger resolve GROUP --reason TEXT"
        else:
            found = listing.show(listing.rows(backend.findings, wanted, limit, as_json), as_json, tables.finding_table)
            advice = "See what led to one: spanledger trace TRACE"
        if not found:
            listing.nothing(
                backend, target, "No findings match. Try fewer filters, or --state all for withdrawn ones too."
            )
        elif not as_json:
            note(advice + target.as_options)


@app.command()
@with_option_groups
def tools(*, wanted: ToolFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target) -> None:
    """List each tool that was called: what its calls do, how they went, and how many were approved."""
    with target.backend() as backend:
        if not listing.show(listing.rows(backend.tools, wanted, limit, as_json), as_json, tables.tool_table):
            listing.nothing(backend, target, "No tool call matches. Try fewer filters, or a longer --since.")
        elif not as_json:
            note(f"See the calls: spanledger search --tool-name TOOL --risk high{target.as_options}")


@app.command()
@with_option_groups
def cost(*, wanted: CostFilter, limit: options.Limit = None, as_json: options.AsJson = False, target: Target) -> None:
    """Add up model calls, tokens and cost. Calls with no known price are counted apart, not as free."""
    with target.backend() as backend:
        if not listing.show(listing.rows(backend.cost, wanted, limit, as_json), as_json, tables.cost_table):
            listing.nothing(backend, target, "No model call matches. Try fewer filters, or a longer --since.")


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
    if not listing.show(iter(found["items"][:limit]), as_json, tables.related_table) and sought:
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
