"""Turns a template into a page."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from spanledger import __version__
from spanledger.model.authorisation import NOT_AS_APPROVED, caveat
from spanledger.model.derived_records import SEVERITIES, STATES
from spanledger.model.event import ADMIN, EVENT_TYPES, FOR_ASSEMBLY, STATUSES
from spanledger.model.verdict import EFFECTS, RISKS, intent_of
from spanledger.runs.model import GAPS
from spanledger.text.json_diff import spelt
from spanledger.text.terminal_text import visible
from spanledger.web import template_filters
from spanledger.web.authentication import csrf_token


def link(path: str, *kept: dict[str, str], **query: Any) -> str:
    given = {key: value for each in (*kept, query) for key, value in each.items()}
    text = urlencode({key: value for key, value in given.items() if value not in ("", None)}, errors="replace")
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
    made.globals |= {"link": link, "version": __version__, "GAPS": GAPS, "SEVERITIES": SEVERITIES, "STATES": STATES}
    made.globals |= {"FOR_ASSEMBLY": FOR_ASSEMBLY, "NOT_AS_APPROVED": NOT_AS_APPROVED}
    made.globals |= {
        "STATUSES": STATUSES,
        "EVENT_TYPES": (*EVENT_TYPES, ADMIN),
        "EFFECTS": EFFECTS,
        "RISKS": RISKS[::-1],
    }
    return made


def render(request: Request, name: str, status: int = 200, **values: Any) -> HTMLResponse:
    query = {key: value for key, value in request.query_params.items() if value}
    # Links carry a repeated parameter as one, with commas between, which means the same.
    repeatable = {"effect", "risk", "tool_name"} & query.keys()
    query |= {key: ",".join(filter(None, request.query_params.getlist(key))) for key in repeatable}
    shared = {
        "path": request.url.path,
        "query": query,
        "here": link(request.url.path, query),
        "csrf": csrf_token(request),
        "holder": getattr(request.state, "holder", None),
        "problem": "",
    }
    page = request.app.state.templates.get_template(f"{name}.html").render(shared | values)
    return HTMLResponse(page.encode(errors="replace"), status)
