"""`approvals`, `approve`, `deny` and `stop`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Argument, Context, Typer

from spanledger.app.backend import Backend
from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.errors import SpanledgerError
from spanledger.model.guard import AnswerRequest, ApprovalFilter, ApprovalRow, StopRequest, Stops
from spanledger.model.verdict import intent_of
from spanledger.text.terminal_text import counted, printable

app = Typer()
_Id = Annotated[str, Argument(metavar="ID", help="A request's id, or a unique start of it.")]
_OBSERVING = "The guard only observes: it holds no call, and enforces no stop."


@app.command()
@with_option_groups
def approvals(
    *,
    approval_id: Annotated[str, Argument(metavar="[ID]", help="Only this request, or a unique start of its id.")] = "",
    wanted: ApprovalFilter,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Show the calls that the guard holds for a person, with what each would do and why."""
    with target.backend(analysed=False) as backend:
        found = None if approval_id else backend.approvals(wanted)
        rows = found["items"] if found else [backend.approval(approval_id)]
    if as_json:
        print_json(rows)
    else:
        print(
            "\n\n".join(map(as_text, rows))
            or ("No call is waiting." if wanted.state == "pending" else "No request matches.")
        )
    if found and found["count"] > len(rows):
        note(f"{counted(found['count'] - len(rows), 'more request')} left out.")
    if not as_json and any(row["state"] == "pending" for row in rows):
        note(f"\nAnswer with `spanledger approve ID{target.as_options}`, or with `deny`.")
    if found and found["is_observing"]:
        note(_OBSERVING)


@app.command()
@with_option_groups
def approve(*, approval_id: _Id, request: AnswerRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Let a held call run. The token in SPANLEDGER_TOKEN names its approver."""
    _answer(approval_id, True, request, as_json, target)


@app.command()
@with_option_groups
def deny(
    *,
    approval_id: _Id,
    request: Annotated[AnswerRequest, Without("standing")],
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Refuse a held call. Its agent is told the reason."""
    _answer(approval_id, False, request, as_json, target)


@app.command()
@with_option_groups
def stop(*, context: Context, request: StopRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Have the guard deny every call of a session, an agent or a tenant. With none of them, list the stops."""
    for name in ("session", "agent", "tenant", "trace"):
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE" and not getattr(request, name).strip():
            raise SpanledgerError(f"--{name} is empty, so nothing is stopped or released")
    with _as_the_tokens_holder(target) as backend:
        found = backend.stop(options.by_this_user(request))
    if as_json:
        print_json(found["stops"])
    else:
        _print_stops(found)
    for text in found["notes"]:
        note(text)
    if found["is_observing"]:
        note(_OBSERVING)


@contextmanager
def _as_the_tokens_holder(target: Target) -> Iterator[Backend]:
    """Other commands need no token on the server's own folder. Here its name is what goes on record."""
    from spanledger.cli.remote import Remote

    token = os.environ.get("SPANLEDGER_TOKEN", "").strip()
    if token and not (target.url or target.clickhouse) and (url := target.folder.served_at()):
        yield Remote(url, token, is_ours=True)
    else:
        with target.backend(writing=True, analysed=False) as backend:
            yield backend


def _answer(approval_id: str, grants: bool, request: AnswerRequest, as_json: bool, target: Target) -> None:
    with _as_the_tokens_holder(target) as backend:
        row = backend.answer(approval_id, grants, options.by_this_user(request))
    if as_json:
        print_json([row])
    else:
        print(printable(f"{row['tool_name']}, which {intent_of(row)}, is {_outcome(row)}."))


def _outcome(row: ApprovalRow) -> str:
    if row["state"] in ("pending", "expired"):
        return f"waits until {clock(row['expires_at'])} UTC" if row["state"] == "pending" else "expired"
    return f"{row['state']} by {row['approver']}{', for the session' * row['standing']}"


def as_text(row: ApprovalRow) -> str:
    return "\n".join(map(printable, _lines(row)))


def _lines(row: ApprovalRow) -> Iterator[str]:
    yield f"{row['approval_id']}  {row['tool_name']} {intent_of(row)}  ({_outcome(row)})"
    ids = {"agent": row["agent_id"], "tenant": row["tenant_id"], "user": row["user_id"], "session": row["session_id"]}
    missing = "not on record" if row["is_explained"] else ""
    told = [
        ("from", " · ".join(f"{name} {value}" for name, value in (ids | {"trace": row["trace_id"]}).items() if value)),
        ("guard", row["reason"]),
        ("effect", f"{row['effect']}, risk {row['risk']}"),
        ("arguments", row["parameters"] or "not on record"),
        ("request", row["request"] or missing),
        ("why", row["why"] or missing),
        *(("came from", f"{each['label']}: {each['summary']}") for each in row["provenance"]),
        ("answer", row["answer_reason"]),
    ]
    if row["state"] == "pending" and not row["is_explained"]:
        told.append(("came from", f"see `spanledger approvals {row['approval_id'][:8]}`"))
    yield from (f"  {label:<10}{text}" for label, text in told if text)


def _print_stops(found: Stops) -> None:
    if not found["stops"]:
        print("Nothing is stopped.")
        return
    rows = [
        (
            each["session"],
            each["agent"],
            each["tenant"],
            each["trace"],
            each["by"],
            clock(each["stopped_at"]),
            each["reason"],
        )
        for each in found["stops"]
    ]
    print_table(("SESSION", "AGENT", "TENANT", "TRACE", "STOPPED BY", "AT (UTC)", "REASON"), rows, "REASON")
