"""`token` and `key`. Both work on the data folder itself."""

from typing import Annotated

from typer import Option, Typer

from spanledger.app.tokens import Holder, Tokens
from spanledger.cli import options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Folder, LocalTarget
from spanledger.cli.terminal import clock, note, print_json, print_table
from spanledger.errors import SpanledgerError
from spanledger.model.filters import Tenant
from spanledger.model.requests import AdminRequest

app = Typer()
token = Typer(name="token", help="Make, list and revoke access tokens.", no_args_is_help=True)
key = Typer(name="key", help="Show, rotate and replace the store's keys.", no_args_is_help=True)
app.add_typer(token)
app.add_typer(key)


@token.command()
@with_option_groups
def create(
    *,
    name: str,
    role: Annotated[str, Option("--role", metavar="ROLE", help="ingest, read, approver or admin.")],
    tenant: Tenant = "",
    target: Folder,
) -> None:
    """Print a new token. From the first one on, every request needs one."""
    tokens = Tokens(target.folder.keys)
    is_the_first = not tokens.on
    print(tokens.create(Holder(name, role, tenant)))
    note("Only its hash is kept, so it cannot be shown again.")
    if is_the_first:
        note(
            "From now on every request needs a token, so give each agent one with the role ingest, or its exports are "
            f"refused. To undo this, delete {target.folder.keys / 'tokens.json'}."
        )


@token.command("list")
@with_option_groups
def list_tokens(*, as_json: options.AsJson = False, target: Folder) -> None:
    """The tokens that `token create` has made. Those of the settings are not listed."""
    tokens = Tokens(target.folder.keys).all()
    if as_json:
        print_json({name: value for name, value in each.items() if name != "hash"} for each in tokens)
    elif tokens:
        rows = [
            (*map(each.get, ("name", "role", "tenant")), clock(each["created_at"]), clock(each["revoked_at"] or ""))
            for each in tokens
        ]
        print_table(("NAME", "ROLE", "TENANT", "MADE (UTC)", "REVOKED"), rows)
    else:
        note("None has been made here. Make one with: spanledger token create NAME --role ingest")


@token.command()
@with_option_groups
def revoke(name: str, target: Folder) -> None:
    """Stop a token from working, at once."""
    Tokens(target.folder.keys).revoke(name)
    print(f"Revoked {name}.")


@key.command()
@with_option_groups
def show(target: Folder) -> None:
    """Print the public keys, present and past, for a verifier's --key."""
    from spanledger.ledger.keys import KeyFolder

    keys = KeyFolder(target.folder.keys)
    print(*keys.public_keys() or [keys.signer().key], sep="\n")


@key.command()
@with_option_groups
def agents(target: Folder) -> None:
    """Print the key with which an agent's SDK masks values so that this store can search for them."""
    from spanledger.ledger.keys import KeyFolder
    from spanledger_sdk.redaction import digests

    keys = KeyFolder(target.folder.keys)
    if not keys.has_digest_key() and any(file.stat().st_size for file in target.folder.logs.glob("*/*")):
        raise SpanledgerError(f"events were stored from this folder, and {keys.path / 'digest.key'} is missing")
    print(digests.ValueKey(keys.digest_key()).shared.decode())
    note(f"Set it as {digests.KEY_VARIABLE} for each agent. Keep it secret: it lets its holder test guesses.")


@key.command()
@with_option_groups
def rotate(target: Folder) -> None:
    """Make a new signing key and destroy the old one. Its public half stays, for what it signed."""
    from spanledger.ledger.keys import KeyFolder

    print(KeyFolder(target.folder.keys).rotate().key)
    note("Give verifiers this key too. A running server signs with it once it is restarted.")


@key.command()
@with_option_groups
def accept(*, request: AdminRequest, target: LocalTarget) -> None:
    """Go on with a new digest key, when the store's own is lost. This is a sealed event."""
    if not request.reason.strip():
        raise SpanledgerError("a new digest key needs a reason")
    with target.alone() as workspace:
        is_new = workspace.accept_digest_key(options.by_this_user(request))
    print("The store has a new digest key." if is_new else "The digest key is the store's own, so nothing changes.")
    if is_new:
        note("Addresses stored so far cannot be found by their value. Give agents the new `spanledger key agents`.")
