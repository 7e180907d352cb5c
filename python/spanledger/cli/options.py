"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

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

EventType = Annotated[str, Option("--event-type", metavar="TYPE", help="tool_call, decision, approval, model_call…")]
ToolName = Annotated[str, Option("--tool-name", metavar="NAME", help="A tool's name, in which * matches anything.")]
Status = Annotated[str, Option("--status", metavar="STATUS", help="success, failure, timeout, rejected…")]
HasApproval = Annotated[
    bool | None, Option("--has-approval/--no-approval", help="Granted approvals and their calls, or all else.")
]
Text = Annotated[str, Option("--text", metavar="TEXT", help="Text in any content, in either case.")]
Agent = Annotated[str, Option("--agent", metavar="ID", help="Only this agent.")]
Tenant = Annotated[str, Option("--tenant", metavar="ID", help="Only this tenant.")]
Session = Annotated[str, Option("--session", metavar="ID", help="Only this session.")]
Trace = Annotated[str, Option("--trace", metavar="ID", help="Only this trace.")]
Since = Annotated[
    str, Option("--since", metavar="TIME", help="10m, 7d, a date or an ISO time; UTC unless it has a zone.")
]
Until = Annotated[str, Option("--until", metavar="TIME", help="Before this time, written as for --since.")]
By = Annotated[str, Option("--by", metavar="NAME", help="Who. [default: your user name]")]
