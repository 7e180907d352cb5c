"""`migrate` and `collector-config`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note

app = Typer()


@app.command()
@with_option_groups
def migrate(target: Annotated[Target, Without("url", "config")]) -> None:
    """Create or upgrade the tables. Every command does so if it may; this is for a user with just that job."""
    with target.backend(writing=True) as backend:
        print(f"The store is up to date, and holds {backend.status()['events']:,} events.")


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
        note(f'{file} is of release 0.1 and keeps its own patterns; see "Upgrading" in docs/stack.md.')
    if new != old and check:
        print(f"{file} does not match the settings; run this again without --check.")
        raise Exit(1)
    if new != old:
        file.write_text(new, encoding="utf-8")
    print(f"{file} is up to date.")
