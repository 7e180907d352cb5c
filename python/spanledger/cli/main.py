"""The `spanledger` program."""

import os
import sys
from typing import Annotated

import typer

from spanledger import __version__
from spanledger.cli import (
    approvals,
    assistant,
    backups,
    connecting,
    credentials,
    datasets,
    evidence,
    ingest,
    investigate,
    replay,
    retention,
    rules,
    serve,
    stack,
    triage,
    verification,
    versions,
)
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.text.terminal_text import printable

app = typer.Typer(
    name="spanledger",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for commands in (
    serve,
    connecting,
    ingest,
    investigate,
    versions,
    assistant,
    approvals,
    rules,
    triage,
    verification,
    evidence,
    retention,
    backups,
    datasets,
    replay,
    credentials,
    stack,
):
    app.add_typer(commands.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spanledger {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """The audit trail for AI agents: what an agent did, why, and who approved it. Start with `spanledger demo`."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="spanledger")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SpanledgerError, OSError) as error:
        reason = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        print(f"spanledger: {printable(reason)}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NotFoundError) else 2)
