"""`mcp`."""

import os
from functools import partial
from importlib.util import find_spec

from typer import Typer

from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.errors import SpanledgerError

app = Typer()


@app.command()
@with_option_groups
def mcp(*, target: Target) -> None:
    """Answer an assistant's questions over MCP, on standard input and output. It only reads.

    With a token in SPANLEDGER_TOKEN, it sees what that token may.
    """
    if find_spec("mcp") is None:
        raise SpanledgerError("this needs the MCP package: install spanledger with its extra, as in 'spanledger[mcp]'")
    from spanledger.cli.mcp_server import make_server

    make_server(partial(target.backend_for, os.environ.get("SPANLEDGER_TOKEN", "").strip())).run("stdio")
