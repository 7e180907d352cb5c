"""`verify`."""

from typer import Exit, Typer

from spanledger.backend import Json
from spanledger.cli import options
from spanledger.cli.opening import Target
from spanledger.cli.terminal import counted, print_json, printable
from spanledger.errors import SpanledgerError

app = Typer()


@app.command()
def verify(
    as_json: options.AsJson = False,
    data: options.Data = None,
    clickhouse: options.ClickHouse = "",
    url: options.Url = "",
    config: options.Config = None,
) -> None:
    """Check every stored event against its seal, and name the first rows that do not fit."""
    target = Target(data, clickhouse, url, config)
    if not (url or clickhouse or target.folder.clickhouse.exists()):
        raise SpanledgerError(f"there is no store in {target.folder.path} to verify")
    with target.backend() as backend:
        report = backend.verify()
    if as_json:
        print_json(report["logs"])
    else:
        _print_report(report)
    if not report["ok"]:
        raise Exit(1)


def _print_report(report: Json) -> None:
    for log in report["logs"]:
        for problem in log["problems"]:
            first, last = problem["first_index"], problem["last_index"]
            rows = f"row {first}" if first == last else f"rows {first} to {last}"
            event = (
                f" (event {problem['audit_event_id']}, trace {problem['trace_id']})"
                if problem["audit_event_id"]
                else ""
            )
            print(printable(f"{problem['kind']}: log {log['log_id']}, {rows}{event}: {problem['message']}"))
    events = counted(sum(log["events"] for log in report["logs"]), "event")
    if report["ok"]:
        print(f"OK: {events} in {counted(len(report['logs']), 'log')}, all as they were sealed.")
    else:
        print(f"FAILED: the store is not as it was sealed. Checked {events}.")
