"""`replay` and `gate`."""

import signal
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.matching import Matching
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import FolderAndSettings, Target
from spanledger.cli.terminal import note, print_json, print_table
from spanledger.errors import SpanledgerError
from spanledger.text.terminal_text import counted, printable

if TYPE_CHECKING:
    from spanledger.model.datasets import Result

app = Typer()
AgentWords = Annotated[
    list[str] | None,
    Argument(metavar="AGENT", help="module:function, or -- and a command, which gets the input on standard input."),
]
_SHOWN = 20


@dataclass(frozen=True)
class ReplayOptions:
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="For the results, the events and the reports.")
    ] = Path("replay")
    jobs: Annotated[int, Option("--jobs", "-j", min=1, max=64, metavar="N", help="Cases at a time.")] = 4
    timeout: Annotated[float, Option("--timeout", min=0.1, max=86_400, metavar="SECONDS", help="For each case.")] = 120
    scorer: Annotated[
        list[str] | None,
        Option("--scorer", metavar="MODULE:FUNCTION", help="Scores a case and its replay. May be repeated."),
    ] = None
    min_score: Annotated[float, Option("--min-score", metavar="N", help="A case with a lower score fails.")] = 0.5


def _percent(text: str) -> float:
    """`95%`, `95` or `0.95`."""
    number = float(str(text).removesuffix("%"))
    if not 0 <= number <= 100:
        raise ValueError(text)
    return number * 100 if number <= 1 and not str(text).endswith("%") else number


def _rate(help_: str) -> Any:
    return Option(parser=_percent, metavar="PERCENT", help=help_)


@app.command()
@with_option_groups
def replay(
    *,
    dataset: Annotated[Path, Argument(help="A file from `spanledger dataset`.")],
    agent: AgentWords = None,
    how: ReplayOptions,
    matching: Matching,
    as_json: options.AsJson = False,
    target: FolderAndSettings,
) -> None:
    """Run an agent once for each case. Tools that have the SDK's decorator give their recorded results; others run."""
    results = _replayed(dataset, agent or [], how, matching, target)
    if as_json:
        print_json(result.model_dump() | {"passed": result.passed} for result in results)
    else:
        _show(results)
    note(f"The results are in {how.output}. Next: spanledger gate {how.output}")
    if not any(result.trace_ids for result in results):
        note("No case gave any spans." if results else "The dataset is empty.")
        raise Exit(1)


@app.command()
@with_option_groups
def gate(
    *,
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
    how: ReplayOptions,
    matching: Matching,
    as_json: options.AsJson = False,
    target: FolderAndSettings,
) -> None:
    """Replay a dataset, write a drift report and JUnit XML, and exit with 1 if the agent has got worse."""
    from spanledger.evals import reports
    from spanledger.evals.dataset_files import read_lines
    from spanledger.evals.gate import Baseline, Thresholds, checks
    from spanledger.evals.replay import RESULTS
    from spanledger.model.datasets import Result

    before = Baseline.read(baseline) if baseline else None
    if not dataset.is_dir():
        results, output = _replayed(dataset, agent or [], how, matching, target), how.output
    elif agent or how.scorer or matching != Matching():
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


def _replayed(
    dataset: Path, words: list[str], how: ReplayOptions, matching: Matching, target: Target
) -> list["Result"]:
    from rich.console import Console
    from rich.progress import Progress

    from spanledger.evals import user_functions
    from spanledger.evals.agents import Agent
    from spanledger.evals.dataset_files import read_lines
    from spanledger.evals.in_memory_runs import InMemoryRuns
    from spanledger.evals.replay import really_ran, replay
    from spanledger.evals.verdicts import Judge
    from spanledger.model.datasets import Case
    from spanledger.model.masked_values import entries_of
    from spanledger.rules.engine import Engine
    from spanledger_sdk.redaction.digests import ValueKey

    settings, cases = target.settings(target.folder), read_lines(dataset, Case)
    key = target.value_key()
    keys = [ValueKey(key)] if key else []
    agent, in_memory = (
        Agent(words, how.timeout, key),
        InMemoryRuns(
            settings.redaction.policy(), settings.price_list(), settings.grader(), key, settings.own_vocabularies()
        ),
    )
    judge = Judge(
        in_memory,
        Engine(settings.rules, settings.tools, 0, settings.grader(), partial(entries_of, keys=keys)),
        matching.matcher(settings),
        {name: user_functions.load(name) for name in how.scorer or ()},
        how.min_score,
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

        return replay(cases, agent, judge, in_memory, how.jobs, how.output, done)


def _show(results: list["Result"]) -> None:
    from spanledger.evals.causes import by_cause
    from spanledger.evals.reports import details, others, title

    failed = [result for result in results if result.problems]
    causes = list(by_cause(failed).items())
    for cause, alike in causes[:_SHOWN]:
        print(f"{counted(len(alike), 'case')}: {cause}")
        print(printable(f"FAILED {title(alike[0])}"), *details(alike[0]), *others(alike), sep="\n    ", end="\n\n")
    if causes[_SHOWN:]:
        print(f"And {counted(len(causes) - _SHOWN, 'more cause')}.\n")
    skipped = sum(bool(result.skipped) for result in results)
    rest = f", and {skipped} not replayed for lack of their input" if skipped else ""
    print(
        f"{counted(len(results), 'case')}: {len(results) - len(failed) - skipped} passed, {len(failed)} failed{rest}."
    )
