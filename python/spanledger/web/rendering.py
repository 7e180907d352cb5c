"""Turns a template into a page."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger import __version__
from spanledger.model.authorisation import NOT_AS_APPROVED, approver_of, caveat
from spanledger.model.derived_records import SEVERITIES, STATES
from spanledger.model.event import ADMIN, EVENT_TYPES, FOR_ASSEMBLY, STATUSES
from spanledger.model.triage import scope_of
from spanledger.model.verdict import EFFECTS, RISKS, intent_of
from spanledger.model.witness import LOOKS_INJECTED
from spanledger.runs.model import GAPS
from spanledger.text.json_diff import spelt
from spanledger.text.terminal_text import visible
from spanledger.web import code_blocks, template_filters
from spanledger.web.authentication import csrf_token

_MAY_HOLD_COMMAS = ("user", "agent_version", "value")


def link(path: str, *kept: dict[str, Any], **query: Any) -> str:
    given = {key: value for each in (*kept, query) for key, value in each.items()}
    filled = {key: value for key, value in given.items() if value not in ("", None)}
    text = urlencode(filled, doseq=True, errors="replace")
    return f"{path}?{text}" if text else path


def templates() -> Environment:
    made = Environment(
        loader=PackageLoader("spanledger.web"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=visible,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    made.filters |= template_filters.FILTERS | {"spelt": spelt, "caveat": caveat, "intent": intent_of}
    made.filters |= {"marked": code_blocks.marked, "gist": code_blocks.gist, "briefly": code_blocks.briefly}
    made.filters |= {"scope": scope_of, "approver": approver_of, "arguments": code_blocks.arguments}
    made.globals |= {"link": link, "version": __version__, "GAPS": GAPS, "SEVERITIES": SEVERITIES, "STATES": STATES}
    made.globals |= {"FOR_ASSEMBLY": FOR_ASSEMBLY, "NOT_AS_APPROVED": NOT_AS_APPROVED}
    made.globals |= {
        "STATUSES": STATUSES,
        "EVENT_TYPES": (*EVENT_TYPES, ADMIN),
        "EFFECTS": EFFECTS,
        "LOOKS_INJECTED": LOOKS_INJECTED,
        "RISKS": RISKS[::-1],
    }
    return made


def query_of(request: Request) -> dict[str, Any]:
    """What links carry on. A repeated id stays a list, as it may hold a comma; other repeats are joined by one."""
    query: dict[str, Any] = {key: value for key, value in request.query_params.items() if value and key != "done"}
    for key in {"effect", "risk", "tool_name", *_MAY_HOLD_COMMAS} & request.query_params.keys():
        if values := list(filter(None, request.query_params.getlist(key))):
            query[key] = values if values[1:] and key in _MAY_HOLD_COMMAS else ",".join(values)
    return query


def render(request: Request, name: str, status: int = 200, **values: Any) -> HTMLResponse:
    query = query_of(request)
    shared = {
        "path": request.url.path,
        "query": query,
        "here": link(request.url.path, query),
        "csrf": csrf_token(request),
        "holder": getattr(request.state, "holder", None),
        "problem": "",
        "warnings": getattr(request.state, "warnings", ()),
    }
    page = request.app.state.templates.get_template(f"{name}.html").render(shared | values)
    return HTMLResponse(page.encode(errors="replace"), status)
