"""Wraps a function so that each call of it is a tool call on record."""

import functools
import inspect
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any

from spanledger_sdk import attributes as names
from spanledger_sdk.guarding import in_a_thread
from spanledger_sdk.spans import ToolCall

Arguments = dict[str, Any]


def wrap(
    function: Callable[..., Any],
    record: Callable[..., ToolCall],
    stand_in: Callable[[Arguments, ToolCall], Any] | None = None,
    gate: Callable[..., str | None] | None = None,
) -> Callable[..., Any]:
    """The signature and docstring stay, as frameworks make a tool's schema from them. A `stand_in` replaces it.

    The `gate` is passed first. It raises, or gives the call's id.
    """
    by_name = _namer(function)

    async def pass_the_gate(arguments: Arguments) -> str | None:
        return await in_a_thread(functools.partial(gate, arguments)) if gate else None

    @functools.wraps(function)
    async def call_async(*args: Any, **kwargs: Any) -> Any:
        arguments = by_name(args, kwargs)
        with record(arguments, call_id=await pass_the_gate(arguments)) as call:
            if stand_in:
                return stand_in(arguments, call)
            result = await function(*args, **kwargs)
            call.set_result(result)
            return result

    def call_now(args: tuple[Any, ...], kwargs: Arguments, arguments: Arguments, call_id: str | None) -> Any:
        with record(arguments, call_id=call_id) as call:
            if stand_in:
                return stand_in(arguments, call)
            result = function(*args, **kwargs)
            if hasattr(type(result), "send") or hasattr(type(result), "asend"):
                # A generator or a coroutine has not run yet, and may never.
                call.span.set_attribute(names.STATUS, "unknown")
            else:
                call.set_result(result)
            return result

    @functools.wraps(function)
    def call_sync(*args: Any, **kwargs: Any) -> Any:
        arguments = by_name(args, kwargs)
        return call_now(args, kwargs, arguments, gate(arguments) if gate else None)

    @functools.wraps(function)
    async def stream(*args: Any, **kwargs: Any) -> AsyncIterator[Any]:
        """To wait in `call_sync` would hold up the event loop."""
        arguments = by_name(args, kwargs)
        async with aclosing(call_now(args, kwargs, arguments, await pass_the_gate(arguments))) as items:
            async for item in items:
                yield item

    if gate and inspect.isasyncgenfunction(function):
        return stream
    return call_async if inspect.iscoroutinefunction(function) else call_sync


def defaults_of(function: Callable[..., Any]) -> Arguments:
    """Those that are text, a number or a switch."""
    return {each.name: each.default for each in _parameters(function) if isinstance(each.default, str | int | float)}


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _namer(function: Callable[..., Any]) -> Callable[[tuple[Any, ...], Arguments], Arguments]:
    """Arguments by name, so that a key such as `password` is seen. `Signature.bind` is slow, and can raise."""
    parameters = _parameters(function)
    positional = [each.name for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    # A framework's context object is no argument of the model's, and can hold anything.
    skipped = [each.name for each in parameters if each.name in ("self", "cls") or _is_context(each)]

    def by_name(args: tuple[Any, ...], kwargs: Arguments) -> Arguments:
        named = dict(zip(positional, args, strict=False), **kwargs)
        if len(args) > len(positional):
            named["args"] = args[len(positional) :]
        for name in skipped:
            named.pop(name, None)
        return named

    return by_name


def _is_context(parameter: inspect.Parameter) -> bool:
    annotation = parameter.annotation
    name = annotation if isinstance(annotation, str) else getattr(annotation, "__name__", "")
    return name.partition("[")[0].rpartition(".")[2] in (
        "Context",
        "RunContext",
        "RunContextWrapper",
        "ToolContext",
        "ToolRuntime",
    )
