"""`migrate` and `collector-config`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note
from spanledger.cli.verification import SEALS_ONLY, end_with
from spanledger.errors import SpanledgerError
from spanledger.text.terminal_text import counted, printable
from spanledger.text.times import SECOND, parse_duration

app = Typer()


@app.command()
@with_option_groups
def migrate(
    *,
    source: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Copy this data folder's embedded store into --clickhouse.")
    ] = None,
    logs_ttl: Annotated[
        str,
        Option(metavar="TIME", help="Also make the Collector's otel_logs, to keep records this long; 0s is for ever."),
    ] = "",
    target: Annotated[Target, Without("url", "config")],
) -> None:
    """Create or upgrade the tables. Every command does so if it may; this is for a user with just that job."""
    if logs_ttl:
        _define_otel_logs(logs_ttl, target)
    if source:
        _move(Target(data=source), target)
        return
    with target.alone() if target.clickhouse else target.backend(writing=True) as backend:
        print(f"The store is up to date, and holds {backend.status()['events']:,} events.")


def _define_otel_logs(ttl: str, target: Target) -> None:
    from spanledger.store import otel_logs

    # The Collector, which read this setting in release 0.1, also takes 0 and 1h30m.
    parts = [parse_duration(each) for each in re.split(r"(?<=[a-z])(?=\d)", "0s" if ttl.strip() == "0" else ttl)]
    if None in parts:
        raise SpanledgerError(f"--logs-ttl is written as 720h or 30d, not as {ttl!r}")
    if not target.clickhouse:
        raise SpanledgerError("--logs-ttl is for a server: name it with --clickhouse")
    with target.alone() as workspace:
        otel_logs.define(workspace.database, -(-sum(filter(None, parts)) // SECOND))


def _move(source: Target, target: Target) -> None:
    from spanledger.custody.backups import copy_keys_and_checkpoints
    from spanledger.store.copies import copy_rows

    if not target.clickhouse:
        raise SpanledgerError("--from copies into a server: name it with --clickhouse")
    if not source.folder.clickhouse.exists():
        raise SpanledgerError(f"there is no store in {source.folder.path} to copy")
    with source.alone() as old, target.alone() as new:
        old.analyser.catch_up()
        copy_keys_and_checkpoints(old.keys.path, old.logs, new.keys.path, new.logs)
        if old.folder.settings.exists() and not new.folder.settings.exists():
            new.folder.remember_settings(old.settings.only_analysis())
        copy_rows(old.database, new.database)
        result = new.verify(SEALS_ONLY)
    end_with(result, "The server's copy does not verify. The embedded store is unchanged.")
    events = sum(log["events"] for log in result["logs"])
    print(
        printable(f"Copied {counted(events, 'event')} and verified their seals. Serve with --data {new.folder.path}.")
    )


@app.command("collector-config")
def collector_config(
    file: Annotated[Path | None, Argument(help="A Collector config whose generated part is to be replaced.")] = None,
    check: Annotated[bool, Option("--check", help="Change nothing, and exit with 1 if FILE is out of date.")] = False,
    config: options.Config = None,
) -> None:
    """Write the Collector's own redaction of credentials from the settings. The processor does all the rest."""
    from spanledger.app.settings import load_settings
    from spanledger.processor import earlier_config
    from spanledger.processor.collector_config import brought_up_to_date, generated_part
    from spanledger.text.encodings import read_text

    settings = load_settings(config)
    if file is None:
        print(generated_part(settings.redaction.policy()), end="")
        return
    old = read_text(file).replace("\r\n", "\n")
    new = brought_up_to_date(old, settings.redaction.policy(), settings.tools["high_risk"])
    if earlier_config.is_one(old):
        note(f"{file} is of release 0.1 and keeps its own patterns; see docs/upgrading.md.")
    if new != old and check:
        print(f"{file} does not match the settings; run this again without --check.")
        raise Exit(1)
    if new != old:
        file.write_text(new, encoding="utf-8")
    print(f"{file} is up to date.")
