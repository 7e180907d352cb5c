"""`rules`, `mark` and `scan`."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.app.data_folder import login_name
from spanledger.cli import options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.options import by_this_user
from spanledger.cli.tables import finding_table
from spanledger.cli.target import FolderAndSettings, Target
from spanledger.cli.terminal import note, print_json, print_table
from spanledger.model.requests import By, MarkRequest, RuleTrialRequest, ScanRequest, SettingsDocument, mark_state
from spanledger.text.terminal_text import counted, printable

if TYPE_CHECKING:
    from spanledger.app.settings import Settings

app = Typer()
rules = Typer(name="rules", help="List, test and try out rules.", no_args_is_help=True)
app.add_typer(rules)


@rules.command("list")
@with_option_groups
def list_rules(*, as_json: options.AsJson = False, target: FolderAndSettings) -> None:
    """The shipped rules and your own, as the settings leave them, and the lists of tools that are in force."""
    settings = target.settings(target.folder)
    listed = [{"rule": name} | rule.model_dump(exclude_none=True) for name, rule in settings.rules.items()]
    if as_json:
        in_force = {"tools": settings.tools, "effects": settings.effects.given()}
        print_json(each | in_force for each in listed)
        return
    rows = [
        (each["rule"], each["severity"], "on" if each["enabled"] else "off", each["description"]) for each in listed
    ]
    print_table(("RULE", "SEVERITY", "STATE", "FIRES WHEN"), rows, "FIRES WHEN")
    print()
    print_table(("LIST", "FROM", "ENTRIES"), list(_lists_in_force(settings)), "ENTRIES", wrap=True)
    note("A shipped list decides only where a call's arguments tell nothing. Yours always do.")


def _lists_in_force(settings: "Settings") -> Iterator[tuple[str, str, str]]:
    from spanledger.effects.tool_sets import SHIPPED_LISTS

    for name, patterns in settings.tools.items():
        yield (
            f"tools.{name}",
            "shipped" if patterns == SHIPPED_LISTS.get(name) else "settings",
            ", ".join(patterns) or "(empty)",
        )
    effects = settings.effects
    entries = {
        "tools": [
            f"{name} is {' '.join(filter(None, (tool.effect, tool.risk)))}" for name, tool in effects.tools.items()
        ],
        "high_risk": list(map(str, effects.high_risk)),
        "commands": [f"{command.match} is {command.effect} {command.risk}" for command in effects.commands],
        **{f"{part}.{kind}": each for part in ("paths", "words") for kind, each in getattr(effects, part)},
    }
    yield from ((f"effects.{name}", "settings", ", ".join(each)) for name, each in entries.items() if each)


@rules.command("test")
@with_option_groups
def try_cases(
    *,
    files: Annotated[list[Path] | None, Argument(help="Cases in YAML. [default: those of the shipped rules]")] = None,
    as_json: options.AsJson = False,
    target: FolderAndSettings,
) -> None:
    """Run cases through the real importer, store and analysis, in a store of their own."""
    from spanledger.app.data_folder import DataFolder
    from spanledger.app.rule_tests import SHIPPED, run_cases
    from spanledger.app.settings import Settings
    from spanledger.app.workspace import Workspace
    from spanledger.store.database import Database

    settings, results = target.settings(target.folder) if files else Settings(), []
    with tempfile.TemporaryDirectory() as scratch, Database.at_path(Path(scratch) / "engine").connect():

        def open_store(name: str, own: Settings) -> closing[Workspace]:
            return closing(Workspace(Database.at_path(Path(scratch) / "engine", name), DataFolder(Path(scratch)), own))

        for result in (result for file in files or [SHIPPED] for result in run_cases(file, settings, open_store)):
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
@with_option_groups
def run_rules(
    *,
    rule: Annotated[str, Argument(metavar="[RULE]", help="Only this rule.")] = "",
    request: RuleTrialRequest,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Try the rules of --config on stored runs. Without --save, nothing is changed."""
    request = replace(request, rule=rule, settings=_to_send(target.config), by=request.by or login_name())
    # The store catches up under its own rules: those that are being tried must leave no trace.
    with (target if request.save and target.clickhouse else replace(target, config=None)).backend() as backend:
        report = backend.try_rules(request)
    # A server of an earlier release does not say what it withdraws.
    withdrawn, count = report.get("withdrawn", []), report.get("withdrawn_count", 0)
    if as_json:
        print_json([*report["findings"], *withdrawn])
    elif report["findings"] or withdrawn:
        finding_table([*report["findings"][:50], *withdrawn[:50]])
    rates = "".join(f"\n  {name}: {counted(count, 'run')}" for name, count in report["runs_by_rule"].items())
    note(f"{counted(report['count'], 'finding')} in {counted(report['runs'], 'run')}.{rates}")
    if count:
        note(f"{counted(count, 'stored finding')} {'withdrawn' if request.save else 'would be withdrawn by --save'}.")


@app.command()
@with_option_groups
def mark(
    *,
    finding: Annotated[str, Argument(metavar="FINDING", help="A finding's id, or a unique start of it.")],
    state: Annotated[str, Argument(metavar="STATE", help="acknowledged, expected, or open to take that back.")],
    reason: Annotated[str, Option("--reason", metavar="TEXT", help="Why. It goes on record.")],
    by: By = "",
    target: Target,
) -> None:
    """Mark a finding, which is itself a sealed event."""
    with target.backend() as backend:
        marked = backend.mark(finding, by_this_user(MarkRequest(state=mark_state(state), reason=reason, by=by)))
    print(f"Finding {marked['finding_id']} ({marked['rule']}) is {marked['state']}.")


@app.command()
@with_option_groups
def scan(*, as_json: options.AsJson = False, target: Target) -> None:
    """Look through the store for values that the redaction policy would mask, and exit with 1 if there are any."""
    with replace(target, config=None).backend() as backend:
        result = backend.scan(ScanRequest(settings=_to_send(target.config)))
    found = result["findings"]
    for each in result.get("notes", ()):
        note(printable(each))
    if as_json:
        print_json(found)
    elif found:
        finding_table(found[:50])
    note(
        f"{counted(len(found), 'leak')}; `spanledger erase` removes a trace's content."
        if found
        else "No leak was found in the store."
    )
    if found:
        raise Exit(1)


def _to_send(config: Path | None) -> SettingsDocument | None:
    from spanledger.app.settings import load_settings

    return load_settings(config).only_analysis() if config else None
