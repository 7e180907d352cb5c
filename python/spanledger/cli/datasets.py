"""`dataset` and `compare`."""

import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.app.backend import Backend
from spanledger.cli import options
from spanledger.cli.matching import Matching
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.model.filters import DatasetFilter
from spanledger.text.terminal_text import counted, printable

if TYPE_CHECKING:
    from spanledger.model.datasets import Case

app = Typer()
_STAGES = {
    "runs": "runs",
    "succeeded": "  with a tool call and no failure",
    "approved": "  and no unapproved high-risk call",
    "well_behaved": "  and good behaviour",
    "golden": "golden: those of them with no finding",
    "edge": "edge",
    "anomaly": "anomaly",
}


@app.command()
@with_option_groups
def dataset(
    *,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="[default: standard output]")] = None,
    days: Annotated[int | None, Option(min=1, metavar="N", help="Runs of the last N days.")] = None,
    wanted: DatasetFilter,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Write golden, edge and anomaly cases from stored runs, as JSONL."""
    if days and wanted.since:
        raise SpanledgerError("give --days or --since, not both")
    with target.backend() as backend:
        found = backend.dataset(replace(wanted, since=f"{days}d") if days else wanted)
    counts, cases = found.counts.model_dump(), found.cases
    if output and as_json:
        print_json([counts | {"cases": len(cases)}])
    else:
        (print if output else note)("\n".join(f"{counts[key]:>9,}  {label}" for key, label in _STAGES.items()))
    if not cases:
        note("No run makes a case, so nothing is written. Try fewer filters, or another --data.")
        raise Exit(1)
    _write(cases, output)


def _write(cases: list["Case"], output: Path | None) -> None:
    from spanledger.evals.dataset_files import write_lines
    from spanledger.model.datasets import DIFFICULTIES

    lines = [case.as_json() for case in cases]
    if output:
        write_lines(output, lines)
    else:
        sys.stdout.buffer.writelines((json.dumps(line, ensure_ascii=False) + "\n").encode() for line in lines)
    shares = ", ".join(f"{sum(case.difficulty == name for case in cases)} {name}" for name in DIFFICULTIES)
    note(f"Wrote {counted(len(cases), 'case')}{f' to {output}' if output else ''}: {shares}.")
    if marked := sum(bool(case.incomplete) for case in cases):
        note(f"{marked} of them lack content that was cut, withheld or never sent; see their `incomplete`.")


@app.command()
@with_option_groups
def compare(
    *,
    expected: Annotated[str, Argument(help="A trace id, or a file that `import` can read.")],
    actual: Annotated[str, Argument(help="The same.")],
    matching: Matching,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Show how one run's tool calls differ from another's, and exit with 1 if they do."""
    from spanledger.evals.behaviour import behaviour
    from spanledger.evals.in_memory_runs import InMemoryRuns

    settings = target.settings(target.folder)
    chosen, in_memory = (
        matching.matcher(settings),
        InMemoryRuns(
            settings.redaction.policy(),
            settings.price_list(),
            settings.grader(),
            target.value_key(),
            settings.own_vocabularies(),
        ),
    )
    calls = []
    with ExitStack() as stack:
        backend: Backend | None = None
        for given in (expected, actual):
            if Path(given).exists() or Path(given).suffix in (".json", ".jsonl", ".gz", ".binpb", ".pb"):
                calls.append(in_memory.of_file(Path(given)).calls)
            else:
                backend = backend or stack.enter_context(target.backend())
                calls.append(behaviour([backend.run(given)]).calls)
    found = chosen.compare(calls[0], calls[1])
    if as_json:
        print_json([{"match": not found.problems, "mode": matching.match} | vars(found)])
    else:
        verdict = f"DIFFERENT: {counted(len(found.problems), 'difference')}" if found.problems else "SAME"
        lines = (
            *found.diff,
            *[""] * bool(found.diff),
            *found.problems,
            *found.notes,
            f"{verdict}, by {matching.match}.",
        )
        print(*map(printable, lines), sep="\n")
    if found.problems:
        raise Exit(1)
