"""`verify`, `checkpoint`, `evidence` and `export`."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.model.filters import EventFilter
from spanledger.model.requests import VerifyRequest, export_format
from spanledger.model.results import BundleVerifyResult, LogProblem
from spanledger.text.encodings import read_text
from spanledger.text.terminal_text import counted, printable

if TYPE_CHECKING:
    from spanledger.ledger.checkpoints import VerifierKey

app = Typer()
_FORMATS = {".csv": "csv", ".parquet": "parquet", ".binpb": "otlp", ".pb": "otlp"}


@app.command()
@with_option_groups
def verify(
    *,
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
        bool, Option("--skip-archives", help="Check only the sealed record of each archive.")
    ] = False,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Check every stored event against its seal, and name the first rows that do not fit."""
    if bundle:
        report = _verify_bundle(bundle, _trusted_keys(key, target), bool(checkpoint))
        ok, notes = report["ok"], report["notes"]
        _print_verdict(ok, [report], report["problems"], report["events"], as_json)
    else:
        keys = list(map(str, _trusted_keys(key, target))) if key else []
        if not (target.url or target.clickhouse or target.folder.clickhouse.exists()):
            raise SpanledgerError(f"there is no store in {target.folder.path} to verify")
        request = VerifyRequest(keys=keys, checkpoints=_notes(checkpoint or []), skip_archives=skip_archives)
        with target.backend(analysed=False) as backend:
            result = backend.verify(request)
        logs, ok, notes = result["logs"], result["ok"], result["notes"]
        problems = [_problem(log["log_id"], problem) for log in logs for problem in log["problems"]]
        _print_verdict(ok, logs, problems, sum(log["events"] for log in logs), as_json)
    if checkpoint and ok:
        note("The logs extend the given checkpoints.")
    for line in notes:
        note(printable(line))
    if not ok:
        raise Exit(1)


def _trusted_keys(files: list[Path] | None, target: Target) -> list["VerifierKey"]:
    from spanledger.ledger.keys import KeyFolder, read_public_keys

    if files:
        keys = [each for file in files for each in read_public_keys(file)]
    else:
        keys = KeyFolder(target.folder.keys).public_keys()
    if not keys:
        raise SpanledgerError("there is no public key to verify with: name the receiver's with --key")
    return keys


def _verify_bundle(bundle: Path, keys: list["VerifierKey"], has_checkpoints: bool) -> BundleVerifyResult:
    from spanledger.custody.bundles import verify_bundle
    from spanledger.ledger.checkpoints import TrustedKeys

    if has_checkpoints:
        raise SpanledgerError("--checkpoint is for a store; a bundle holds its own")
    return verify_bundle(bundle, TrustedKeys(keys))


def _print_verdict(
    ok: bool, rows: Iterable[Mapping[str, object]], problems: list[str], events: int, as_json: bool
) -> None:
    if as_json:
        print_json(rows)
    else:
        verdict = "OK: {}, all as they were sealed." if ok else "FAILED: this is not what was sealed. Checked {}."
        print(*map(printable, problems), verdict.format(counted(events, "event")), sep="\n")


def _notes(paths: list[Path]) -> str:
    files = [file for path in paths for file in (sorted(path.glob("*.checkpoint")) if path.is_dir() else [path])]
    text = "\n".join(map(read_text, files))
    if paths and not text.strip():
        raise SpanledgerError(f"there is no checkpoint in {paths[0]}")
    return text


def _problem(log_id: str, problem: LogProblem) -> str:
    first, last = problem["first_index"], problem["last_index"]
    rows = f"row {first}" if first == last else f"rows {first} to {last}"
    event = f" (event {problem['audit_event_id']}, trace {problem['trace_id']})" if problem["audit_event_id"] else ""
    return f"{problem['kind']}: log {log_id}, {rows}{event}: {problem['message']}"


@app.command("checkpoint")
@with_option_groups
def print_checkpoints(*, as_json: options.AsJson = False, target: Target) -> None:
    """Print the latest signed checkpoint of each log. Keep them where this machine's users cannot write."""
    with target.backend(analysed=False) as backend:
        heads = backend.checkpoints()["checkpoints"]
    if as_json:
        print_json(heads)
    elif heads:
        sys.stdout.buffer.write("\n".join(head["checkpoint"] for head in heads).encode())
    else:
        note("The store holds no events yet, so there is nothing to sign.")


@app.command()
@with_option_groups
def evidence(
    *,
    trace: Annotated[str, Argument(metavar="[TRACE]", help="One run; or else the runs that the filters find.")] = "",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Where to write it.")] = Path("evidence.zip"),
    wanted: Annotated[EventFilter, Without("trace")],
    target: Target,
) -> None:
    """Write a bundle: the events, their proofs, and a report of each high-risk call with its decision and approver."""
    with target.backend() as backend:
        _write(output, [backend.evidence(replace(wanted, trace=trace))])
    note(f"Check it anywhere with: spanledger verify {output} --key KEY, where `spanledger key show` prints the key.")


@app.command()
@with_option_groups
def export(
    *,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="[default: standard output]")] = None,
    format_: Annotated[
        str,
        Option("--format", metavar="NAME", help="jsonl, csv, parquet, otlp or run-trace. [default: by FILE's ending]"),
    ] = "",
    wanted: EventFilter,
    target: Target,
) -> None:
    """Write audit events, oldest first."""
    format_ = format_ or _FORMATS.get(output.suffix.lower() if output else "", "jsonl")
    if output is None and format_ != "jsonl" and sys.stdout.isatty():
        raise SpanledgerError(f"{format_} is not for a terminal: name a file with -o")
    with target.backend() as backend:
        pieces = backend.export(wanted, export_format(format_))
        if output:
            _write(output, pieces)
        else:
            sys.stdout.buffer.writelines(pieces)


def _write(output: Path, pieces: Iterable[bytes]) -> None:
    with output.open("wb") as file:
        file.writelines(pieces)
    note(f"Wrote {output}.")
