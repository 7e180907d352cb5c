"""Lets a command take a filter, a request or a `Target` as one parameter, whose fields become its options.

@app.command()
@with_option_groups
def findings(wanted: FindingFilter, target: Target) -> None: ...
"""

from collections.abc import Callable, Iterator
from dataclasses import MISSING, fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.models import ParameterInfo

from spanledger.cli.terminal import note
from spanledger.model.fields import Option
from spanledger.text.times import day_left_out


class Without:
    """Names the fields that a command has no option for, as in `Annotated[Target, Without("url")]`."""

    def __init__(self, *names: str) -> None:
        self.names = names


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's signature, so this gives it one in which each dataclass is spelt out."""
    parameters: list[Parameter] = []
    groups: dict[str, tuple[Callable[..., object], list[str]]] = {}
    for parameter in signature(command).parameters.values():
        kind, marks = _split(parameter.annotation)
        if isinstance(kind, type) and is_dataclass(kind):
            left_out = {name for mark in marks if isinstance(mark, Without) for name in mark.names}
            options = [each for each in _options(kind) if each.name not in left_out]
            groups[parameter.name] = kind, [each.name for each in options]
            parameters += options
        else:
            annotation = _for_typer(parameter.name, parameter.annotation) or parameter.annotation
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=annotation))

    @wraps(command)
    def with_groups_gathered(**given: Any) -> None:
        gathered = {
            group: kind(**{name: _as_field(given.pop(name)) for name in names})
            for group, (kind, names) in groups.items()
        }
        for warning in (each for group in gathered.values() for each in day_left_out(getattr(group, "until", ""))):
            note(warning)
        command(**given, **gathered)

    with_groups_gathered.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    with_groups_gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_groups_gathered


def _as_field(value: Any) -> Any:
    """Typer gives a repeated option as a list."""
    return tuple(value) if isinstance(value, list) else value


def _options(kind: Any) -> Iterator[Parameter]:
    for field in fields(kind):
        if annotation := _for_typer(field.name, field.type):
            default = Parameter.empty if field.default is MISSING else field.default
            yield Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _for_typer(name: str, annotation: Any) -> Any:
    """None unless it is marked as an option, by Typer's mark or by ours."""
    kind, marks = _split(annotation)
    for mark in marks:
        if isinstance(mark, ParameterInfo):
            return annotation
        if isinstance(mark, Option):
            flag = mark.flag or f"--{name.replace('_', '-')}"
            option = typer.Option(flag, help=mark.text, metavar=mark.metavar, min=mark.minimum, max=mark.maximum)
            return Annotated[list[str] if get_origin(kind) is tuple else kind, option]
    return None


def _split(annotation: Any) -> tuple[Any, list[Any]]:
    kind, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    return kind, marks
