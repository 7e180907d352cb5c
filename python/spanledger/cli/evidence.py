"""`checkpoint`, `evidence` and `export`."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.model.filters import EventFilter
from spanledger.model.requests import export_format
from spanledger.text.terminal_text import printable

app = Typer()
_FORMATS = {".csv": "csv", ".parquet": "parquet", ".binpb": "otlp", ".pb": "otlp"}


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
    complete: Annotated[
        bool,
        Option("--complete", help="Prove that no matching call is left out. The period is then by time of receipt."),
    ] = False,
    wanted: Annotated[EventFilter, Without("trace")],
    target: Target,
) -> None:
    """Write a signed bundle: the events, their proofs, and a report of each high-risk call and its approval."""
    from spanledger.custody.bundles import is_complete

    wanted = replace(wanted, trace=trace)
    with target.backend() as backend:
        _write(output, backend.complete_evidence(wanted) if complete else [backend.evidence(wanted)])
    if complete and output.is_file() and not is_complete(output):
        raise SpanledgerError(f"the server does not know --complete, so {output} is an ordinary bundle: upgrade it")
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
        for each in backend.events(replace(wanted, limit=1)).get("notes", ()):
            note(printable(each))
        if output:
            _write(output, pieces)
        else:
            sys.stdout.buffer.writelines(pieces)


def _write(output: Path, pieces: Iterable[bytes]) -> None:
    with output.open("wb") as file:
        file.writelines(pieces)
    note(f"Wrote {output}.")
