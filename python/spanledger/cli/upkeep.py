"""`erase`, `hold`, `archive`, `restore` and `retention`."""

import getpass
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from spanledger.backend import Json
from spanledger.cli import options
from spanledger.cli.opening import Target
from spanledger.cli.terminal import note, print_json
from spanledger.custody.places import absolute
from spanledger.phrases import counted, printable

app = Typer()
User = Annotated[str, Option("--user", metavar="ID", help="This user's runs.")]
Reason = Annotated[str, Option("--reason", metavar="TEXT", help="Why. It goes on record.")]
DryRun = Annotated[bool, Option("--dry-run", help="Only say what would be done.")]


def _asked(given: dict[str, Any], *names: str) -> Json:
    return {name: given[name] for name in names} | {"by": given.get("by") or getpass.getuser()}


@app.command()
def erase(
    user: User = "",
    session: options.Session = "",
    trace: options.Trace = "",
    tenant: options.Tenant = "",
    reason: Reason = "",
    by: options.By = "",
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Remove the content of a user's, session's, trace's or tenant's runs, for good. The seals still verify."""
    asked = _asked(locals(), "user", "session", "trace", "tenant", "reason", "dry_run")
    with Target(data, clickhouse, url, config).backend() as backend:
        report = backend.erase(asked)
    _tell(report, as_json, f"{'Would erase' if dry_run else 'Erased'} the content of {_events_in_runs(report)}.")
    if report["held_runs"]:
        note(
            f"{counted(report['held_runs'], 'run')} under a legal hold kept theirs; `spanledger hold` lists the holds."
        )
        raise Exit(1)


@app.command()
def hold(
    user: User = "",
    session: options.Session = "",
    trace: options.Trace = "",
    tenant: options.Tenant = "",
    release: Annotated[bool, Option("--release", help="Lift the hold.")] = False,
    reason: Reason = "",
    by: options.By = "",
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Keep runs from erasure and retention, and list the holds."""
    asked = _asked(locals(), "user", "session", "trace", "tenant", "reason", "release")
    with Target(data, clickhouse, url, config).backend() as backend:
        report = backend.upkeep_task("hold", asked)
    held = [f"{column.removesuffix('_id')} {value}" for each in report["holds"] for column, value in each.items()]
    _tell(report, as_json, f"Held: {', '.join(held) or 'nothing'}.")


@app.command()
def archive(
    before: Annotated[str, Option("--before", metavar="TIME", help="What was received before this: 90d, or a date.")],
    to: Annotated[str, Option("--to", metavar="PLACE", help="A folder, or s3://bucket/prefix.")],
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Move old events to Parquet. `search --archive PLACE` reads them there, and `verify` still checks them."""
    asked = _asked(locals(), "before", "dry_run") | {"to": absolute(to)}
    with Target(data, clickhouse, url, config).backend() as backend:
        report = backend.upkeep_task("archive", asked)
    _tell(report, as_json, f"{'Would archive' if dry_run else 'Archived'} {_events_in_files(report)}.")


@app.command()
def restore(
    day: Annotated[str, Argument(help="The day of receipt, or its start: 2026-03-01, 2026-03.")],
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Bring archived events back into the store."""
    with Target(data, clickhouse, url, config).backend() as backend:
        report = backend.upkeep_task("restore", _asked({"day": day}, "day"))
    _tell(report, as_json, f"Restored {_events_in_files(report)}.")


@app.command()
def retention(
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Apply the settings' retention now, as `serve` does on a schedule."""
    with Target(data, clickhouse, url, config).backend() as backend:
        report = backend.upkeep_task("retention", {"dry_run": dry_run})
    done = (
        f"erase the content of {_events_in_runs(report['erased'])}, and archive {_events_in_files(report['archived'])}"
    )
    _tell(report, as_json, f"Retention {'would' if dry_run else 'did'} {done}.")


def _tell(report: Json, as_json: bool, sentence: str) -> None:
    if as_json:
        print_json([report])
    else:
        print(printable(sentence))


def _events_in_runs(report: Json) -> str:
    return f"{counted(report['events'], 'event')} in {counted(report['runs'], 'run')}"


def _events_in_files(report: Json) -> str:
    return f"{counted(report['events'], 'event')} in {counted(len(report['files']), 'file')}"
