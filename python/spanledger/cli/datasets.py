"""`dataset` and `compare`."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.backend import Backend, Json
from spanledger.cli import options
from spanledger.cli.opening import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.filters import ERRORS, DatasetFilter
from spanledger.phrases import counted, printable

if TYPE_CHECKING:
    from spanledger.evals.matching import Matcher
    from spanledger.settings import Settings

app = Typer()
Match = Annotated[str, Option("--match", metavar="MODE", help="effects, exact, in-order or any-order.")]
Effects = Annotated[
    str,
    Option(
        "--effects", metavar="TOOLS", help="Those that change something: 'book_*,cancel_*'. [default: all but look-ups]"
    ),
]
Errors = Annotated[
    str, Option("--errors", metavar="REGEX", help="A call of unknown status has failed if its result matches this.")
]
_STAGES = {
    "runs": "runs",
    "succeeded": "  with a tool call and no failure",
    "approved": "  and every high-risk call approved",
    "well_behaved": "  and good behaviour",
    "golden": "golden: those of them with no finding",
    "edge": "edge",
    "anomaly": "anomaly",
}


@app.command()
def dataset(
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="[default: standard output]")] = None,
    days: Annotated[int | None, Option(min=1, metavar="N", help="Runs of the last N days.")] = None,
    limit: Annotated[int, Option(min=1, metavar="N", help="At most N cases.")] = 100,
    per_class: Annotated[int | None, Option(min=1, metavar="N", help="At most N of each kind and difficulty.")] = None,
    max_calls: Annotated[int, Option(min=1, metavar="N", help="In a golden run.")] = DatasetFilter.max_calls,
    max_seconds: Annotated[float, Option(min=0, metavar="N", help="Of a golden run.")] = DatasetFilter.max_seconds,
    allow_repeats: Annotated[bool, Option("--allow-repeats", help="A golden run may repeat a call.")] = False,
    allow_unfinished: Annotated[bool, Option("--allow-unfinished", help="A golden run need not finish.")] = False,
    rare: Annotated[
        float, Option(min=0, max=1, metavar="SHARE", help="Rare is in at most this share of an agent's runs.")
    ] = DatasetFilter.rare,
    errors: Errors = ERRORS,
    agent: options.Agent = "",
    tenant: options.Tenant = "",
    session: options.Session = "",
    since: options.Since = "",
    until: options.Until = "",
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Write golden, edge and anomaly cases from stored runs, as JSONL."""
    if days and since:
        raise SpanledgerError("give --days or --since, not both")
    since = f"{days}d" if days else since
    wanted = DatasetFilter.among(locals())
    with Target(data, clickhouse, url, config).backend() as backend:
        found = backend.dataset(wanted)
    counts, cases = found["counts"], found["cases"]
    if output and as_json:
        print_json([counts | {"cases": len(cases)}])
    else:
        (print if output else note)("\n".join(f"{counts[key]:>9,}  {label}" for key, label in _STAGES.items()))
    if not cases:
        note("No run makes a case, so nothing is written. Try fewer filters, or another --data.")
        raise Exit(1)
    _write(cases, output)


def _write(cases: list[Json], output: Path | None) -> None:
    from spanledger.evals.dataset import DIFFICULTIES, write_lines

    if output:
        write_lines(output, cases)
    else:
        sys.stdout.buffer.writelines((json.dumps(case, ensure_ascii=False) + "\n").encode() for case in cases)
    shares = ", ".join(f"{sum(case['difficulty'] == name for case in cases)} {name}" for name in DIFFICULTIES)
    note(f"Wrote {counted(len(cases), 'case')}{f' to {output}' if output else ''}: {shares}.")
    if marked := sum(bool(case["incomplete"]) for case in cases):
        note(f"{marked} of them lack content that was cut, withheld or never sent; see their `incomplete`.")


@app.command()
def compare(
    expected: Annotated[str, Argument(help="A trace id, or a file that `import` can read.")],
    actual: Annotated[str, Argument(help="The same.")],
    match: Match = "effects",
    effects: Effects = "",
    errors: Errors = ERRORS,
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Show how one run's tool calls differ from another's, and exit with 1 if they do."""
    from spanledger.evals.behaviour import behaviour
    from spanledger.evals.loose_runs import LooseRuns

    target = Target(data, clickhouse, url, config)
    settings = target.settings(target.folder)
    chosen, loose = matcher(match, effects, errors, settings), LooseRuns(settings)
    calls = []
    with ExitStack() as stack:
        backend: Backend | None = None
        for given in (expected, actual):
            if Path(given).exists() or Path(given).suffix in (".json", ".jsonl", ".gz", ".binpb", ".pb"):
                calls.append(loose.of_file(Path(given)).calls)
            else:
                backend = backend or stack.enter_context(target.backend())
                calls.append(behaviour([backend.run(given)]).calls)
    found = chosen.compare(calls[0], calls[1])
    if as_json:
        print_json([{"match": not found.problems, "mode": match} | vars(found)])
    else:
        verdict = f"DIFFERENT: {counted(len(found.problems), 'difference')}" if found.problems else "SAME"
        lines = (*found.diff, *[""] * bool(found.diff), *found.problems, *found.notes, f"{verdict}, by {match}.")
        print(*map(printable, lines), sep="\n")
    if found.problems:
        raise Exit(1)


def matcher(mode: str, effects: str, errors: str, settings: "Settings") -> "Matcher":
    from spanledger.evals.matching import Matcher
    from spanledger.rules.tools import ToolSet

    return Matcher(mode, effects.replace(",", " ").split(), errors, ToolSet(settings.tools["high_risk"]))
