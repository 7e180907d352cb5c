"""The MCP server: the lists of the commands as read-only tools, with the commands' filters."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, fields, replace
from inspect import Parameter, Signature
from typing import Annotated, Any, get_args, get_origin

from mcp.server import MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import ToolAnnotations
from pydantic import Field

from spanledger import __version__
from spanledger.app.backend import Backend
from spanledger.cli import mcp_answers as answers
from spanledger.errors import SpanledgerError
from spanledger.model.fields import Option
from spanledger.model.filters import CostFilter, EventFilter, Filter, FindingFilter, RunFilter, ToolFilter
from spanledger.model.rows import Page
from spanledger.text.terminal_text import printable
from spanledger.text.times import DAY, day_left_out, to_iso

Opener = Callable[[], AbstractContextManager[Backend]]
_INSTRUCTIONS = f"""spanledger is the audit trail of AI agents: what each did, why, and who approved it.

To learn what was deleted and who approved it, call `search` with effect ["delete"] and a period; then `run` with a \
trace_id for the conversation around a call. Times are UTC, and each answer has `now`. For yesterday, give its date as \
`since` and today's as `until`. A call of unknown risk may have done anything, so look at risk ["unknown"] before you \
say that nothing was deleted. Say that a person approved a call only where its `approval` says so.

{answers.NOTICE}"""
_READ_ONLY = ToolAnnotations(read_only_hint=True, destructive_hint=False, idempotent_hint=True, open_world_hint=False)
_Limit = Annotated[int, Field(ge=1, description=f"The most rows. No answer has more than {answers.MAX_ROWS}.")]
_Cursor = Annotated[str, Field(description="The `next_cursor` of the answer before, with the same filters.")]


@dataclass(frozen=True)
class _List:
    description: str
    kind: type[Filter]
    method: str
    """Of `Backend`."""
    brief: Callable[[Any], Mapping[str, object]] = dict


_LISTS = {
    "search": _List(
        "Audit events, newest first: tool calls with their effect, target and approval, and all else that agents did.",
        EventFilter,
        "events",
        answers.event,
    ),
    "runs": _List("Runs with the start of their request, outcome and cost.", RunFilter, "runs", answers.run),
    "findings": _List("What the rules found, newest first.", FindingFilter, "findings", answers.finding),
    "finding_groups": _List(
        "Findings counted by rule, agent, and tool or target; the gravest first.", FindingFilter, "groups"
    ),
    "tools": _List("Each tool that was called: effects, risk, failures and approval rate.", ToolFilter, "tools"),
    "cost": _List("Model calls, tokens and US dollars. Calls with no price are counted apart.", CostFilter, "cost"),
}


class _Server(MCPServer[Any]):
    async def call_tool(self, name: str, arguments: dict[str, Any], context: Any = None) -> Any:
        """The package drops an argument that it does not know, and the answer would pass for a filtered one."""
        known = next((each.input_schema["properties"] for each in await self.list_tools() if each.name == name), None)
        if known is not None and (unknown := sorted(arguments.keys() - known.keys())):
            raise ToolError(f"{name} has no argument {unknown[0][:80]!a}; it takes {', '.join(known)}")
        return await super().call_tool(name, arguments, context)


def make_server(opener: Opener) -> MCPServer[Any]:
    """The store is opened for each question, so that other commands can have an embedded one in between."""
    server = _Server("spanledger", instructions=_INSTRUCTIONS, version=__version__, log_level="WARNING")
    one_at_a_time = threading.Lock()

    @contextmanager
    def opened() -> Iterator[Backend]:
        try:
            with one_at_a_time, opener() as backend:
                yield backend
        except (SpanledgerError, OSError) as error:
            raise ToolError(printable(str(error))) from None

    def run(
        trace_id: Annotated[str, Field(description="A trace id, or a unique start of one.")],
        only_risky: Annotated[bool, Field(description="Only the user's words, risky calls and findings.")] = False,
        cursor: _Cursor = "",
    ) -> str:
        """One run as a conversation: what the user and the agent said, and each call with its approval and findings."""
        with opened() as backend:
            return answers.conversation(backend.run(trace_id), only_risky, cursor)

    server.add_tool(run, annotations=_READ_ONLY, structured_output=False)
    for name, listed in _LISTS.items():
        tool = _tool(listed, opened)
        server.add_tool(tool, name, description=listed.description, annotations=_READ_ONLY, structured_output=False)
    return server


def _tool(listed: _List, opened: Opener) -> Callable[..., str]:
    def ask(**given: Any) -> str:
        values = {name: _as_field(listed.kind, name, value) for name, value in given.items()}
        wanted = replace(listed.kind(**values), limit=min(given["limit"], answers.MAX_ROWS))
        with opened() as backend:
            left_out = list(_left_out(backend, wanted))
            while True:
                page: Page[Any] = getattr(backend, listed.method)(wanted)
                notes = [*left_out, *page.get("notes", ())]
                answer = answers.written(list(map(listed.brief, page["items"])), page["next_cursor"], notes)
                if len(answer) <= answers.MAX_CHARACTERS or not page["items"][1:]:
                    return answer
                # Asking again keeps the cursor true.
                wanted = replace(wanted, limit=len(page["items"]) // 2)

    parameters = [*_parameters(listed.kind), _parameter("limit", _Limit, 20), _parameter("cursor", _Cursor, "")]
    ask.__signature__ = Signature(parameters, return_annotation=str)  # type: ignore[attr-defined]
    ask.__annotations__ = {each.name: each.annotation for each in parameters}
    return ask


def _left_out(backend: Backend, wanted: Filter) -> Iterator[str]:
    """Why an answer may hold less than happened."""
    yield from day_left_out(wanted.until)
    if not backend.runs(RunFilter(limit=1))["items"]:
        yield "No runs are on record here at all. Check the --data or --url that this server was given."
    untimed = RunFilter(until=to_iso(DAY), agent=wanted.agent, tenant=wanted.tenant, session=wanted.session, limit=1)
    if wanted.since and backend.runs(untimed)["items"]:
        yield "Some runs came from files with no times, and `since` leaves them out. Ask without it to see them."


def _parameters(kind: type[Filter]) -> Iterator[Parameter]:
    """Those that the command has as options."""
    for field in fields(kind):
        annotation, *marks = get_args(field.type) if get_origin(field.type) is Annotated else (field.type,)
        for mark in (each for each in marks if isinstance(each, Option)):
            described = Field(description=mark.text.replace("Repeat for any of several.", "A list means any of them."))
            if field.default == ():
                yield _parameter(field.name, Annotated[list[str] | str, described], [])
            else:
                yield _parameter(field.name, Annotated[annotation, described], field.default)


def _parameter(name: str, annotation: object, default: object) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _as_field(kind: type[Filter], name: str, value: Any) -> Any:
    is_repeatable = getattr(kind, name) == ()
    return tuple([value] if isinstance(value, str) else value) if is_repeatable else value
