"""`resolve`, `mute`, `mutes`, `unmute` and `set-risk`."""

from dataclasses import replace
from typing import Annotated

from typer import Argument, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import Without, with_option_groups
from spanledger.cli.options import by_this_user
from spanledger.cli.target import Target
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.model.filters import FindingFilter
from spanledger.model.requests import AdminRequest, MarkRequest, mark_state
from spanledger.model.triage import AUTO, MuteRequest, MuteRow, ToolRiskRequest, scope_of
from spanledger.text.terminal_text import counted, printable

app = Typer()
Group = Annotated[str, Argument(metavar="GROUP", help="An id from `findings --grouped`, or a unique start of it.")]


@app.command()
@with_option_groups
def resolve(
    *,
    group_id: Group,
    mark: Annotated[str, Option("--as", metavar="STATE", help="Or expected; or open, to reopen.")] = "acknowledged",
    request: AdminRequest,
    wanted: Annotated[FindingFilter, Without("group")],
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Mark all open findings of a group, or those of them that match. Each mark is a sealed event."""
    with target.backend() as backend:
        marking = by_this_user(MarkRequest(state=mark_state(mark), **vars(request)))
        done = backend.mark_group(group_id, wanted, marking)
    if as_json:
        print_json([done])
    else:
        print(f"Marked {counted(done['findings'], 'finding')} of group {done['group_id']} as {done['state']}.")
        if not (done["findings"] or wanted.state or mark == "open"):
            note("None that matches is open. To mark those that are muted, add --state muted.")


@app.command()
@with_option_groups
def mute(*, group_id: Group, request: MuteRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Mute a group: its open findings, and those that open before the mute expires. They are still recorded."""
    with target.backend() as backend:
        made = backend.mute(by_this_user(replace(request, group=group_id)))
    if as_json:
        print_json([made])
    else:
        print(printable(f"Muted {scope_of(made)}, until {_expiry(made)} UTC: {counted(made['findings'], 'finding')}."))
        note(f"To take it back: spanledger unmute {made['mute_id']}{target.as_options}")


@app.command()
@with_option_groups
def mutes(*, as_json: options.AsJson = False, target: Target) -> None:
    """List the mutes that have not been lifted."""
    with target.backend() as backend:
        found = backend.mutes()["items"]
    if not found:
        note("Nothing is muted.")
    elif as_json:
        print_json(found)
    else:
        rows = [
            (
                each["mute_id"],
                _expiry(each) + " (expired)" * each["expired"],
                each["findings"],
                each["muted_by"],
                f"{scope_of(each)}: {each['reason']}",
            )
            for each in found
        ]
        print_table(("MUTE", "UNTIL (UTC)", "FINDINGS", "BY", "WHAT, AND WHY"), rows, "WHAT, AND WHY", wrap=True)


@app.command()
@with_option_groups
def unmute(
    *,
    mute_id: Annotated[str, Argument(metavar="MUTE", help="An id from `mutes`, or a unique start of it.")],
    request: AdminRequest,
    target: Target,
) -> None:
    """Lift a mute, so that what it covered is open again."""
    with target.backend() as backend:
        lifted = backend.unmute(mute_id, by_this_user(request))
    print(printable(f"Lifted the mute of {scope_of(lifted)}. It covered {counted(lifted['findings'], 'finding')}."))


@app.command("set-risk")
@with_option_groups
def set_risk(
    *,
    tool: Annotated[str, Argument(metavar="TOOL", help="Exactly as `tools` lists it.")],
    risk: Annotated[str, Argument(metavar="RISK", help="high, low or none; or auto, to take it back.")],
    request: AdminRequest,
    target: Target,
) -> None:
    """Give every call of a tool a risk, whatever its arguments: in history, and for the guard."""
    with target.backend() as backend:
        given = backend.set_risk(by_this_user(ToolRiskRequest(tool_name=tool, risk=risk, **vars(request))))
    now = "is graded by its name and arguments again" if given["risk"] == AUTO else f"has the risk {given['risk']}"
    print(printable(f"Every call of {tool} {now}. Stored runs are judged again."))


def _expiry(mute: MuteRow) -> str:
    return clock(mute["expires_at"] or "")
