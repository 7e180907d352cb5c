"""Reads a filter from a URL's query, and warns of what is in the query and was not read."""

from collections.abc import Callable, Collection, Coroutine, Iterator
from difflib import get_close_matches
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args

from fastapi import Depends, Query, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute

from spanledger.model.filters import Filter
from spanledger.text.jsonio import dumps, loads
from spanledger.text.times import day_left_out

_MAX_WARNINGS = 10


def from_query(kind: type[Filter]) -> Any:
    """A dependency. Left to itself, FastAPI would look for a tuple in the request's body."""

    def build(**given: Any) -> Filter:
        values: dict[str, Any] = {name: tuple(each) if isinstance(each, list) else each for name, each in given.items()}
        return kind(**values)

    build.__signature__ = Signature(list(map(_in_query, signature(kind).parameters.values())))  # type: ignore[attr-defined]
    return Depends(build)


def _in_query(parameter: Parameter) -> Parameter:
    if parameter.default != ():
        return parameter
    query = Query(description=get_args(parameter.annotation)[1].text)
    return parameter.replace(annotation=Annotated[list[str], query], default=[])


def warnings_about(request: Request, known: Collection[str]) -> list[str]:
    """A misspelt filter would otherwise answer another question than was asked, and say nothing."""
    found = day_left_out(request.query_params.get("until", "")) if "until" in known else []
    for name in [each[:80] for each in request.query_params if each not in known][:_MAX_WARNINGS]:
        hint = "".join(f" Did you mean {each}?" for each in get_close_matches(name, known, 1))
        found.append(f"The parameter {name!r} is not known here, and was ignored.{hint}")
    return found


class WarningRoute(APIRoute):
    """Adds them to a JSON answer as `warnings`, and to any answer as a header."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, known = super().get_route_handler(), set(_names(self.dependant))

        async def handle_and_warn(request: Request) -> Response:
            response = await handle(request)
            if warnings := warnings_about(request, known):
                if response.media_type == "application/json":
                    answer = loads(bytes(response.body))
                    answer["warnings"] = [*answer.get("warnings", ()), *warnings]
                    response.body = dumps(answer).encode(errors="replace")
                    response.headers["Content-Length"] = str(len(response.body))
                response.headers["Spanledger-Warning"] = " ".join(warnings).encode("ascii", "backslashreplace").decode()
            return response

        return handle_and_warn


def _names(dependant: Dependant) -> Iterator[str]:
    yield from (each.alias for each in dependant.query_params)
    for other in dependant.dependencies:
        yield from _names(other)
