"""`connect`, `hook` and `doctor`."""

import os
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.hook import WITHIN_SECONDS, run_hook
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.errors import SpanledgerError
from spanledger.model.diagnosis import HEADINGS, Diagnosis, Problem
from spanledger.text.terminal_text import counted, printable
from spanledger_sdk.guard_client import DEFAULT_URL

app = Typer()
_ClientName = Annotated[str, Argument(metavar="CLIENT", help="claude-code, codex or gemini-cli.")]
_FailOpen = Annotated[bool, Option("--fail-open", help="Let a call run when the guard cannot be reached.")]
_Insecure = Annotated[bool, Option("--insecure", help="Send arguments to another machine's guard without TLS.")]


@app.command()
@with_option_groups
def connect(
    *,
    name: _ClientName,
    write: Annotated[bool, Option("--write", help="Merge them into the client's file, and keep a copy of it.")] = False,
    guard: Annotated[bool, Option("--guard", help="Add the hook that asks the guard before each tool call.")] = False,
    fail_open: _FailOpen = False,
    insecure: _Insecure = False,
    target: Annotated[Target, Without("clickhouse", "config")],
) -> None:
    """Print the settings that make a coding agent export to the server. Its token is read from SPANLEDGER_TOKEN."""
    from spanledger.app import client_hooks, clients
    from spanledger.cli.remote import Remote

    clients.client_named(name)
    if (fail_open or insecure) and not guard:
        raise SpanledgerError("--fail-open and --insecure go with --guard")
    token = os.environ.get("SPANLEDGER_TOKEN", "").strip()
    server = Remote(target.url or target.folder.served_at() or DEFAULT_URL, token)
    hook = client_hooks.hook_for(name, server.address, token, fail_open, insecure) if guard else None
    warning = server.trouble_exporting()
    for client, settings, its_hook in clients.changes_for(name, server.address, token, hook):
        path = printable(str(client.path))
        if not write:
            note(f"Add this to {path}, or run this again with --write:")
            print(clients.as_written(client, settings, its_hook), end="")
        elif (written := clients.write(client, settings, bool(token), its_hook)) is None:
            print(f"{path} has these settings already.")
        else:
            does = " and ".join(["sends to"] * bool(settings) + ["asks the guard at"] * bool(its_hook))
            print(f"{path} now {does} {server.address}. Restart {name} to apply this.")
            kept, replaced = written
            if kept:
                print(f"The file as it was is {printable(str(kept))}.")
            if replaced:
                note(f"These had other values, which are replaced or removed: {printable(', '.join(replaced))}")
    if guard:
        note(client_hooks.GAPS[name])
    if variables := clients.client_named(name).overriding_variables():
        note(f"warning: {name} may export elsewhere while these variables are set: {printable(', '.join(variables))}")
    if warning:
        note(f"warning: {warning}")


@app.command()
@with_option_groups
def hook(
    *,
    name: _ClientName,
    within: Annotated[
        float, Option("--within", min=1, max=86_400, metavar="SECONDS", help="The longest wait for a person.")
    ] = WITHIN_SECONDS,
    fail_open: _FailOpen = False,
    insecure: _Insecure = False,
    target: Annotated[Target, Without("clickhouse", "config")],
) -> None:
    """Ask the guard about the tool call on standard input. `connect --guard` has a coding agent run this."""
    raise Exit(run_hook(name, target.url, str(target.data or ""), within, fail_open, insecure))


@app.command()
@with_option_groups
def doctor(
    *,
    since: Annotated[str, Option(metavar="TIME", help="By time of receipt: 10m, 7d, a date or an ISO time.")] = "24h",
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Show who has sent what lately, and what was refused, not understood or sent without content."""
    with target.backend() as backend:
        found = backend.doctor(since)
    if as_json:
        print_json([found])
    else:
        _print(found)


def _print(found: Diagnosis) -> None:
    if senders := found["senders"]:
        print(f"Received since {clock(found['since'])} UTC:")
        columns = ("service_name", "events", "model_calls", "tool_calls")
        rows = [
            [*map(dict(each).get, columns), clock(each["last_seen"]), ", ".join(each["scopes"])] for each in senders
        ]
        print_table(("SERVICE", "EVENTS", "MODEL CALLS", "TOOL CALLS", "LAST", "THROUGH"), rows, "THROUGH")
    else:
        print(f"Nothing has been received since {clock(found['since'])} UTC. See `spanledger connect`.")
    for problem in found["problems"]:
        print(f"\n{_told(problem)}")
    if senders and not found["problems"]:
        print(f"\nNothing was {'refused, ' * found['knows_refusals']}left unread or sent without content.")
    if not found["knows_refusals"]:
        print("\nRefused requests are not shown: that needs a running server, and a token that is not a tenant's.")


def _told(problem: Problem) -> str:
    heading, unit = HEADINGS.get(problem["kind"], (problem["kind"], "time"))
    what = f"{heading} ({problem['cause']}): {counted(problem['count'], unit)}"
    title = f"{what} from {problem['source']}, last at {clock(problem['last_seen'])}"
    return "\n".join(
        map(printable, (title, *(f"  {line}" for line in (problem["detail"], *problem["remedy"].split("\n")))))
    )
