"""Reads a filter that has repeatable fields from a URL's query."""

from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args

from fastapi import Depends, Query

from spanledger.model.filters import Filter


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
