"""`rules`, `mark` and `scan`."""

import getpass
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.investigate import finding_table
from spanledger.cli.opening import Target
from spanledger.cli.terminal import note, print_json, print_table
from spanledger.phrases import counted, printable

app = Typer()
rules = Typer(name="rules", help="List, test and try out rules.", no_args_is_help=True)
app.add_typer(rules)


@rules.command("list")
def list_rules(as_json: options.AsJson = False, data: options.Data = None, config: options.Config = None) -> None:
    """The shipped rules and your own, as the settings leave them."""
    target = Target(data, config=config)
    listed = [
        {"rule": name} | rule.model_dump(exclude_none=True)
        for name, rule in target.settings(target.folder).rules.items()
    ]
    if as_json:
        print_json(listed)
        return
    rows = [
        (each["rule"], each["severity"], "on" if each["enabled"] else "off", each["description"]) for each in listed
    ]
    print_table(("RULE", "SEVERITY", "STATE", "FIRES WHEN"), rows, "FIRES WHEN")


@rules.command("test")
def try_cases(
    files: Annotated[list[Path] | None, Argument(help="Cases in YAML. [default: those of the shipped rules]")] = None,
    as_json: options.AsJson = False,
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Run cases through the real importer, store and analysis, in a store of their own."""
    from spanledger.cases import SHIPPED, run_cases
    from spanledger.data_folder import DataFolder
    from spanledger.settings import Settings
    from spanledger.store.database import Database
    from spanledger.workspace import Workspace

    target = Target(data, config=config)
    settings, results = target.settings(target.folder) if files else Settings(), []
    with tempfile.TemporaryDirectory() as scratch, Database.at_path(Path(scratch) / "engine").connect():

        def open_empty(name: str, own: Settings) -> Workspace:
            return Workspace(Database.at_path(Path(scratch) / "engine", name), DataFolder(Path(scratch)), own)

        for result in (result for file in files or [SHIPPED] for result in run_cases(file, settings, open_empty)):
            results.append(result.ok)
            if as_json:
                print_json([vars(result)])
                continue
            print(printable(f"{'ok    ' if result.ok else 'FAILED'} {result.rule}: {result.name}"), flush=True)
            if not result.ok:
                for line in (f"expected {result.expected}, and found {len(result.found)}", *result.found):
                    print(f"       {printable(line)}")
    note(f"{counted(len(results), 'case')}, of which {results.count(False)} failed.")
    if not all(results):
        raise Exit(1)


@rules.command("run")
def run_rules(
    rule: Annotated[str, Argument(metavar="[RULE]", help="Only this rule.")] = "",
    since: options.Since = "",
    until: options.Until = "",
    save: Annotated[
        bool, Option("--save", help="Analyse those runs again and keep the result, costs included.")
    ] = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Try the rules of --config on stored runs. Without --save, nothing is changed."""
    from spanledger.settings import load_settings

    settings = load_settings(config).only_analysis() if config else None
    # The store catches up under its own rules: those that are being tried must leave no trace.
    with Target(data, clickhouse, url, config if save else None).backend() as backend:
        report = backend.try_rules({"rule": rule, "since": since, "until": until, "save": save, "settings": settings})
    if as_json:
        print_json(report["findings"])
    elif report["findings"]:
        finding_table(report["findings"][:50])
    rates = "".join(f"\n  {name}: {counted(count, 'run')}" for name, count in report["runs_by_rule"].items())
    note(f"{counted(report['count'], 'finding')} in {counted(report['runs'], 'run')}.{rates}")


@app.command()
def mark(
    finding: Annotated[str, Argument(metavar="FINDING", help="A finding's id, or a unique start of it.")],
    state: Annotated[str, Argument(metavar="STATE", help="acknowledged, expected, or open to take that back.")],
    reason: Annotated[str, Option("--reason", metavar="TEXT", help="Why. It goes on record.")],
    by: options.By = "",
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Mark a finding, which is itself a sealed event."""
    with Target(data, clickhouse, url, config).backend() as backend:
        marked = backend.mark(finding, {"state": state, "reason": reason, "by": by or getpass.getuser()})
    print(f"Finding {marked['finding_id']} ({marked['rule']}) is {marked['state']}.")


@app.command()
def scan(
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Look through the store for values that the redaction policy would mask, and exit with 1 if there are any."""
    from spanledger.settings import load_settings

    with Target(data, clickhouse, url).backend() as backend:
        found = backend.scan(load_settings(config).only_analysis() if config else None)["findings"]
    if as_json:
        print_json(found)
    elif found:
        finding_table(found[:50])
    note(
        f"{counted(len(found), 'leak')}; `spanledger erase` removes a trace's content."
        if found
        else "Nothing has leaked."
    )
    if found:
        raise Exit(1)
