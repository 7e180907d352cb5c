"""Options that several commands share. Those of filters and requests are declared in `model/`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Option

from spanledger.app.data_folder import login_name
from spanledger.model.requests import AdminRequest

Data = Annotated[
    Path | None,
    Option(
        "--data", envvar="SPANLEDGER_DATA", metavar="DIR", help="The data folder. [default: the user's data folder]"
    ),
]
ClickHouse = Annotated[
    str,
    Option(
        "--clickhouse",
        envvar="SPANLEDGER_CLICKHOUSE",
        metavar="URL",
        help="A ClickHouse server in place of the embedded one: http://user:password@host:8123",
    ),
]
Url = Annotated[str, Option("--url", envvar="SPANLEDGER_URL", metavar="URL", help="A running spanledger server.")]
Config = Annotated[
    Path | None, Option("--config", envvar="SPANLEDGER_CONFIG", metavar="FILE", help="Settings, in YAML.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Limit = Annotated[
    int | None, Option("--limit", min=1, metavar="N", help="At most N rows. [default: 50; with --json, all]")
]
_Request = TypeVar("_Request", bound=AdminRequest)


def by_this_user(request: _Request) -> _Request:
    """Without --by, the action is recorded under the user's login name."""
    return replace(request, by=request.by or login_name())
