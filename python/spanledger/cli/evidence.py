"""`verify`, `checkpoint`, `evidence` and `export`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.backend import Json
from spanledger.cli import options
from spanledger.cli.opening import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.filters import EventFilter
from spanledger.phrases import counted, printable
from spanledger.textfiles import read_text

app = Typer()
_FORMATS = {".csv": "csv", ".parquet": "parquet", ".binpb": "otlp", ".pb": "otlp"}


@app.command()
def verify(
    bundle: Annotated[
        Path | None, Argument(metavar="[BUNDLE]", help="An evidence bundle, to check with no store.")
    ] = None,
    checkpoint: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Earlier checkpoints, or a folder of them, that the logs must extend."),
    ] = None,
    key: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Public keys to trust. [default: the data folder's]")
    ] = None,
    skip_archives: Annotated[
        bool, Option("--skip-archives", help="Take archives on their sealed record's word.")
    ] = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Check every stored event against its seal, and name the first rows that do not fit."""
    target, keys = Target(data, clickhouse, url, config), []
    if key or bundle:
        from spanledger.ledger.keys import KeyFolder, read_public_keys

        keys = (
            [each for file in key for each in read_public_keys(file)]
            if key
            else KeyFolder(target.folder.keys).public_keys()
        )
        if not keys:
            raise SpanledgerError("there is no public key to verify with: name the receiver's with --key")
    if bundle:
        from spanledger.custody.evidence import verify_bundle
        from spanledger.ledger.checkpoints import TrustedKeys

        if checkpoint:
            raise SpanledgerError("--checkpoint is for a store; a bundle holds its own")
        report = verify_bundle(bundle, TrustedKeys(keys))
        lines, events, as_rows = report["problems"], report["events"], [report]
    else:
        if not (url or clickhouse or target.folder.clickhouse.exists()):
            raise SpanledgerError(f"there is no store in {target.folder.path} to verify")
        asked = {"keys": list(map(str, keys)), "checkpoints": _notes(checkpoint or []), "skip_archives": skip_archives}
        with target.backend(analysed=False) as backend:
            report = backend.verify(asked)
        lines = [_problem(log, problem) for log in report["logs"] for problem in log["problems"]]
        events, as_rows = sum(log["events"] for log in report["logs"]), report["logs"]
    if as_json:
        print_json(as_rows)
    else:
        verdict = (
            "OK: {}, all as they were sealed." if report["ok"] else "FAILED: this is not what was sealed. Checked {}."
        )
        print(*map(printable, lines), verdict.format(counted(events, "event")), sep="\n")
    if checkpoint and report["ok"]:
        note("The logs extend the given checkpoints.")
    for line in report["notes"]:
        note(printable(line))
    if not report["ok"]:
        raise Exit(1)


def _notes(paths: list[Path]) -> str:
    files = [file for path in paths for file in (sorted(path.glob("*.checkpoint")) if path.is_dir() else [path])]
    text = "\n".join(map(read_text, files))
    if paths and not text.strip():
        raise SpanledgerError(f"there is no checkpoint in {paths[0]}")
    return text


def _problem(log: Json, problem: Json) -> str:
    first, last = problem["first_index"], problem["last_index"]
    rows = f"row {first}" if first == last else f"rows {first} to {last}"
    event = f" (event {problem['audit_event_id']}, trace {problem['trace_id']})" if problem["audit_event_id"] else ""
    return f"{problem['kind']}: log {log['log_id']}, {rows}{event}: {problem['message']}"


@app.command("checkpoint")
def print_checkpoints(
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Print the latest signed checkpoint of each log. Keep them where this machine's users cannot write."""
    with Target(data, clickhouse, url, config).backend(analysed=False) as backend:
        heads = backend.checkpoints()["checkpoints"]
    if as_json:
        print_json(heads)
    elif heads:
        sys.stdout.buffer.write("\n".join(head["checkpoint"] for head in heads).encode())
    else:
        note("The store holds no events yet, so there is nothing to sign.")


@app.command()
def evidence(
    trace: Annotated[str, Argument(metavar="[TRACE]", help="One run; or else the runs that the filters find.")] = "",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Where to write it.")] = Path("evidence.zip"),
    event_type: options.EventType = "",
    tool_name: options.ToolName = "",
    status: options.Status = "",
    agent: options.Agent = "",
    tenant: options.Tenant = "",
    session: options.Session = "",
    has_approval: options.HasApproval = None,
    text: options.Text = "",
    since: options.Since = "",
    until: options.Until = "",
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Write a bundle: the events, their proofs, and a report of each high-risk call with its decision and approver."""
    wanted = EventFilter.among(locals())
    with Target(data, clickhouse, url, config).backend() as backend:
        _write(output, [backend.evidence(wanted)])
    note(f"Check it anywhere with: spanledger verify {output} --key KEY, where `spanledger key show` prints the key.")


@app.command()
def export(
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="[default: standard output]")] = None,
    format_: Annotated[
        str,
        Option("--format", metavar="NAME", help="jsonl, csv, parquet, otlp or run-trace. [default: by FILE's ending]"),
    ] = "",
    event_type: options.EventType = "",
    tool_name: options.ToolName = "",
    status: options.Status = "",
    agent: options.Agent = "",
    tenant: options.Tenant = "",
    session: options.Session = "",
    trace: options.Trace = "",
    has_approval: options.HasApproval = None,
    text: options.Text = "",
    since: options.Since = "",
    until: options.Until = "",
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Write audit events, oldest first."""
    wanted = EventFilter.among(locals())
    format_ = format_ or _FORMATS.get(output.suffix.lower() if output else "", "jsonl")
    if output is None and format_ != "jsonl" and sys.stdout.isatty():
        raise SpanledgerError(f"{format_} is not for a terminal: name a file with -o")
    with Target(data, clickhouse, url, config).backend() as backend:
        pieces = backend.export(wanted, format_)
        if output:
            _write(output, pieces)
        else:
            sys.stdout.buffer.writelines(pieces)


def _write(output: Path, pieces: Iterable[bytes]) -> None:
    with output.open("wb") as file:
        file.writelines(pieces)
    note(f"Wrote {output}.")
