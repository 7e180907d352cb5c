"""`erase`, `hold`, `archive`, `restore` and `retention`."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.options import by_this_user
from spanledger.cli.stop_signal import StopSignal
from spanledger.cli.target import Target
from spanledger.cli.terminal import log_warnings, note, print_json
from spanledger.custody.archive_storage import absolute
from spanledger.errors import SpanledgerError
from spanledger.model.requests import ArchiveRequest, EraseRequest, HoldRequest, RestoreRequest, RetentionRequest
from spanledger.model.results import ArchiveResult, ErasedCounts, RetentionResult
from spanledger.text.terminal_text import counted, printable

app = Typer()


@app.command()
@with_option_groups
def erase(*, request: EraseRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Remove for good the content of the runs of a user, session, trace, tenant or value. The seals still verify."""
    with target.backend() as backend:
        report = backend.erase(by_this_user(request))
    verb = "Would erase" if request.dry_run else "Erased"
    _tell(report, as_json, f"{verb} the content of {_events_in_runs(report)}.")
    if report["held_runs"]:
        note(
            f"Not erased: {counted(report['held_runs'], 'run')} under a legal hold. `spanledger hold` lists the holds."
        )
    elif not report["events"]:
        note("No run with content matches. Unless it was erased before, check the spelling.")
    if unsearched := report.get("unsearched_runs"):
        from spanledger.model.masked_values import why_unsearched

        note(f"{counted(unsearched, 'other run')} may hold it too: {why_unsearched('values of its kind')}")
    for line in report.get("unreached", ()):
        note(printable(line))
    if report["held_runs"] or unsearched or report.get("unreached"):
        raise Exit(1)


@app.command()
@with_option_groups
def hold(*, request: HoldRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Keep runs from erasure and retention, and list the holds."""
    with target.backend() as backend:
        report = backend.hold(by_this_user(request))
    held = [f"{column.removesuffix('_id')} {value}" for each in report["holds"] for column, value in each.items()]
    _tell(report, as_json, f"Held: {', '.join(held) or 'nothing'}.")


@app.command()
@with_option_groups
def archive(
    *, request: Annotated[ArchiveRequest, Without("reason", "by")], as_json: options.AsJson = False, target: Target
) -> None:
    """Move old events to Parquet. `search --archive PLACE` reads them there, and `verify` still checks them."""
    with target.backend() as backend:
        report = backend.archive(by_this_user(replace(request, to=absolute(request.to))))
    _tell(report, as_json, f"{'Would archive' if request.dry_run else 'Archived'} {_events_in_files(report)}.")


@app.command()
@with_option_groups
def restore(
    *,
    day: Annotated[str, Argument(help="The day of receipt, or its start: 2026-03-01, 2026-03.")],
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Bring archived events back into the store."""
    with target.backend() as backend:
        report = backend.restore(by_this_user(RestoreRequest(day=day)))
    _tell(report, as_json, f"Restored {_events_in_files(report)}.")


@app.command()
@with_option_groups
def retention(
    *,
    request: RetentionRequest,
    scheduled: Annotated[
        bool, Option("--scheduled", help="Stay up and repeat it, for a receiver whose user may not change rows.")
    ] = False,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Apply the settings' retention now, as `serve` does on a schedule."""
    if scheduled:
        _apply_until_stopped(request, as_json, target)
        return
    with target.backend() as backend:
        _tell_of_retention(backend.retention(request), request, as_json)


def _apply_until_stopped(request: RetentionRequest, as_json: bool, target: Target) -> None:
    from spanledger.app.retention import check_possible
    from spanledger.periodic import PeriodicTask

    if not target.clickhouse:
        raise SpanledgerError("--scheduled is for a server, named with --clickhouse: `serve` does it for a data folder")
    stop = StopSignal()
    log_warnings()
    with target.alone() as workspace:
        settings = workspace.settings.retention
        if not settings.is_set:
            note("Retention is off: the settings have no `retention`. Start this again once they have.")
            stop.wait()
            return
        check_possible(settings, workspace.custody)
        workspace.put_settings_in_force(in_passing=True)

        def apply() -> None:
            _tell_of_retention(workspace.retention(request), request, as_json)
            sys.stdout.flush()

        task = PeriodicTask("Retention", apply, settings.every)
        stop.wait()
        task.stop()


def _tell_of_retention(report: RetentionResult, request: RetentionRequest, as_json: bool) -> None:
    done = (
        f"erase the content of {_events_in_runs(report['erased'])}, and archive {_events_in_files(report['archived'])}"
    )
    _tell(report, as_json, f"Retention {'would' if request.dry_run else 'did'} {done}.")


def _tell(report: Mapping[str, object], as_json: bool, sentence: str) -> None:
    if as_json:
        print_json([report])
    else:
        print(printable(sentence))


def _events_in_runs(report: ErasedCounts) -> str:
    return f"{counted(report['events'], 'event')} in {counted(report['runs'], 'run')}"


def _events_in_files(report: ArchiveResult) -> str:
    return f"{counted(report['events'], 'event')} in {counted(len(report['files']), 'file')}"
