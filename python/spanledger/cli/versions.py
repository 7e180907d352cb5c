"""`versions`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Typer

from spanledger.cli import listing, options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.model.filters import Filter, VersionsFilter
from spanledger.model.versions import Compared, Use, VersionComparison, VersionRow
from spanledger.text.amounts import duration, percent, usd
from spanledger.text.terminal_text import printable

app = Typer()


@app.command()
@with_option_groups
def versions(
    *,
    old: Annotated[str, Argument(metavar="[OLD]", help="A version to compare.")] = "",
    new: Annotated[str, Argument(metavar="[NEW]", help="The one to compare it with. [default: the newest]")] = "",
    wanted: Filter,
    limit: options.Limit = None,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """List the versions of each agent, or tell what changed between two: tools, failures, findings, time and cost."""
    with target.backend() as backend:
        if old:
            compared = backend.compare_versions(VersionsFilter(old=old, new=new, **asdict(wanted)))
            print_json([compared]) if as_json else _comparison(compared)
        elif not listing.show(listing.rows(backend.versions, wanted, limit, as_json), as_json, _version_table):
            advice = "No matching run names a version. That takes gen_ai.agent.version or service.version."
            listing.nothing(backend, target, advice)
        elif not as_json:
            note(f"Compare two: spanledger versions OLD NEW --agent AGENT{target.as_options}")


def _version_table(found: list[VersionRow]) -> None:
    rows = [
        (
            *map(each.get, ("agent_id", "agent_version")),
            clock(each["first_seen_at"] or ""),
            each["runs"],
            percent(each["failure_rate"]) or "unknown",
            *map(each.get, ("runs_with_findings", "tool_calls")),
            *map(duration, (each["p50_ms"], each["p95_ms"])),
            usd(each["cost_per_run_usd"]),
        )
        for each in found
    ]
    print_table(
        ("AGENT", "VERSION", "SINCE (UTC)", "RUNS", "FAILED", "WITH FINDINGS", "CALLS", "MEDIAN", "P95", "COST A RUN"),
        rows,
    )


def _comparison(compared: VersionComparison) -> None:
    _version_table([compared["old"], compared["new"]])
    print()
    changes = [(each["about"], each["direction"], each["message"]) for each in compared["changes"]]
    if changes:
        print_table(("ABOUT", "", "CHANGE"), changes, "CHANGE", wrap=True)
    else:
        print("Nothing is new, and no difference is larger than chance would explain.")
    for title, uses in (("TOOL", compared["tools"]), ("RULE", compared["rules"]), ("MODEL", compared["models"])):
        if uses:
            print()
            _use_table(title, uses)
    for each in compared["notes"]:
        note(printable(each))


def _use_table(title: str, uses: list[Compared]) -> None:
    keys = {"RUNS": "runs", "TIMES": "count"} | (
        {"FAILED": "failures", "MEDIAN MS": "p50_ms"} if title == "TOOL" else {}
    )
    rows = [
        (each["name"], *(_figure(each[side], key) for key in keys.values() for side in ("old", "new"))) for each in uses
    ]
    print_table((title, *(header for name in keys for header in (f"{name}: OLD", "NEW"))), rows)


def _figure(use: Use, key: str) -> object:
    return None if key == "failures" and not use["with_status"] else use.get(key)
