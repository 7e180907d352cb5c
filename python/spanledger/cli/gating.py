"""`replay` and `gate`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.datasets import Effects, Errors, Match, matcher
from spanledger.cli.opening import Target
from spanledger.cli.terminal import note, print_json, print_table
from spanledger.errors import SpanledgerError
from spanledger.filters import ERRORS
from spanledger.phrases import counted, printable

if TYPE_CHECKING:
    from spanledger.evals.dataset import Result

app = Typer()
AgentWords = Annotated[
    list[str] | None,
    Argument(metavar="AGENT", help="module:function, or -- and a command, which gets the input on standard input."),
]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="For the results, the events and the reports.")]
Jobs = Annotated[int, Option("--jobs", "-j", min=1, max=64, metavar="N", help="Cases at a time.")]
Timeout = Annotated[float, Option("--timeout", min=0.1, max=86_400, metavar="SECONDS", help="For each case.")]
Scorers = Annotated[
    list[str] | None,
    Option("--scorer", metavar="MODULE:FUNCTION", help="Scores a case and its replay. May be repeated."),
]
MinScore = Annotated[float, Option("--min-score", metavar="N", help="A case with a lower score fails.")]
_SHOWN = 20


def _percent(text: str) -> float:
    """`95%`, `95` or `0.95`."""
    number = float(str(text).removesuffix("%"))
    if not 0 <= number <= 100:
        raise ValueError(text)
    return number * 100 if number <= 1 and not str(text).endswith("%") else number


def _rate(help_: str) -> Any:
    return Option(parser=_percent, metavar="PERCENT", help=help_)


@app.command()
def replay(
    dataset: Annotated[Path, Argument(help="A file from `spanledger dataset`.")],
    agent: AgentWords = None,
    output: Folder = Path("replay"),
    jobs: Jobs = 4,
    timeout: Timeout = 120,
    match: Match = "effects",
    effects: Effects = "",
    errors: Errors = ERRORS,
    scorer: Scorers = None,
    min_score: MinScore = 0.5,
    as_json: options.AsJson = False,
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Run an agent once for each case. Tools that have the SDK's decorator give their recorded results; others run."""
    results = _replayed(locals())
    if as_json:
        print_json(result.model_dump() | {"passed": result.passed} for result in results)
    else:
        _show(results)
    note(f"The results are in {output}. Next: spanledger gate {output}")
    if not any(result.trace_ids for result in results):
        note("No case gave any spans." if results else "The dataset is empty.")
        raise Exit(1)


@app.command()
def gate(
    dataset: Annotated[Path, Argument(help="A dataset, to replay; or the folder of an earlier replay.")],
    agent: AgentWords = None,
    min_golden: Annotated[float, _rate("Of golden cases must pass.")] = 95,
    min_recovery: Annotated[float, _rate("Of anomaly cases must recover.")] = 80,
    min_edge: Annotated[float, _rate("Of edge cases must pass.")] = 0,
    baseline: Annotated[Path | None, Option(metavar="FILE", help="No difficulty may fall below this.")] = None,
    max_drop: Annotated[float, Option(min=0, max=100, metavar="POINTS", help="Or by no more than this.")] = 0,
    save_baseline: Annotated[Path | None, Option(metavar="FILE", help="Write one, if the gate is passed.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="[default: DIR/report.md]")] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="[default: DIR/junit.xml]")] = None,
    output: Folder = Path("replay"),
    jobs: Jobs = 4,
    timeout: Timeout = 120,
    match: Match = "effects",
    effects: Effects = "",
    errors: Errors = ERRORS,
    scorer: Scorers = None,
    min_score: MinScore = 0.5,
    as_json: options.AsJson = False,
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Replay a dataset, write a drift report and JUnit XML, and exit with 1 if the agent has got worse."""
    given = dict(locals())
    from spanledger.evals import reports
    from spanledger.evals.dataset import Result, read_lines
    from spanledger.evals.gate import Baseline, Thresholds, checks
    from spanledger.evals.replay import RESULTS

    before = Baseline.read(baseline) if baseline else None
    if not dataset.is_dir():
        results = _replayed(given)
    elif agent or scorer or effects or (match, errors) != ("effects", ERRORS):
        raise SpanledgerError(
            f"{dataset} is a replay whose cases are judged; to judge them otherwise, name the dataset"
        )
    else:
        results, output = read_lines(dataset / RESULTS, Result), dataset
    found = checks(results, Thresholds(min_golden, min_recovery, min_edge, max_drop), before)
    passed = all(check.ok for check in found)
    report, junit = report or output / "report.md", junit or output / "junit.xml"
    for file, text in (
        (report, reports.markdown(found, results, before).encode()),
        (junit, reports.junit(found, results)),
    ):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(text)
    if as_json:
        print_json(map(vars, found))
    else:
        _show(results)
        rows = [(check.name, check.found, check.needed, check.verdict) for check in found]
        print_table(("CHECK", "FOUND", "NEEDED", ""), rows)
    note(f"The gate {'is passed' if passed else 'has FAILED'}. Wrote {report} and {junit}.")
    if not any("golden" in result.kinds for result in results if not result.skipped):
        note("There are no golden cases, so an agent that does nothing would pass.")
    if not passed:
        if save_baseline:
            note(f"{save_baseline} is written only when the gate is passed.")
        raise Exit(1)
    if save_baseline:
        Baseline.of(results).write(save_baseline)


def _replayed(given: dict[str, Any]) -> list["Result"]:
    from rich.console import Console
    from rich.progress import Progress

    from spanledger.evals import callables
    from spanledger.evals.agents import Agent
    from spanledger.evals.dataset import Case, read_lines
    from spanledger.evals.judging import Judge
    from spanledger.evals.loose_runs import LooseRuns
    from spanledger.evals.replay import really_ran, replay
    from spanledger.rules.engine import Engine

    target = Target(given["data"], config=given["config"])
    settings, cases = target.settings(target.folder), read_lines(given["dataset"], Case)
    agent, loose = Agent(given["agent"] or [], given["timeout"]), LooseRuns(settings)
    judge = Judge(
        loose,
        Engine(settings.rules, settings.tools, 0),
        matcher(given["match"], given["effects"], given["errors"], settings),
        {name: callables.load(name) for name in given["scorer"] or ()},
        given["min_score"],
    )
    note(f"Replaying {counted(len(cases), 'case')}. Any tool without the SDK's @audit.tool REALLY RUNS.")
    # A cancelled CI job then ends the agents too, which are in process groups of their own.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warned: set[str] = set()
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Replaying", total=len(cases))

        def done(result: "Result") -> None:
            bar.advance(task)
            if tools := [tool for tool in really_ran([result]) if tool not in warned]:
                warned.update(tools)
                note(printable(f"WARNING: these tools REALLY RAN, and gave no recorded result: {', '.join(tools)}"))

        return replay(cases, agent, judge, loose, given["jobs"], given["output"], done)


def _show(results: list["Result"]) -> None:
    from spanledger.evals.reports import details, title

    failed = [result for result in results if result.problems]
    for result in failed[:_SHOWN]:
        print(f"FAILED {title(result)}", *details(result), sep="\n    ", end="\n\n")
    skipped = sum(bool(result.skipped) for result in results)
    rest = f", and {skipped} not replayed for lack of their input" if skipped else ""
    print(
        f"{counted(len(results), 'case')}: {len(results) - len(failed) - skipped} passed, {len(failed)} failed{rest}."
    )
