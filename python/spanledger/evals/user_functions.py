"""Users' own functions, named as `module:function` or `file.py:function`.

As a program, it calls one with the input of the case that is being replayed.
"""

import asyncio
import importlib
import inspect
import re
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from spanledger.errors import SpanledgerError

NAME = re.compile(r"(.+\.py|[\w.]+):([\w.]+)")


def load(name: str) -> Callable[..., Any]:
    if not (parts := NAME.fullmatch(name)):
        raise SpanledgerError(f"{name} does not name a function: write module:function or file.py:function")
    file = Path(parts[1]) if parts[1].endswith(".py") else None
    sys.path.insert(0, str(file.parent.absolute() if file else Path.cwd()))
    try:
        module = importlib.import_module(file.stem if file else parts[1])
        function: Callable[..., Any] = reduce(getattr, parts[2].split("."), module)  # type: ignore[assignment]
    except Exception as error:
        raise SpanledgerError(f"cannot load {name}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise SpanledgerError(f"{name} is not a function")
    return function


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    return asyncio.run(result) if inspect.iscoroutine(result) else result


def _replay(name: str) -> None:
    from opentelemetry import trace

    import spanledger_sdk
    from spanledger_sdk.replaying import Replay

    function, replay = load(name), Replay.from_environment()
    if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        # The application's own set-up may be in a `main` that is not run.
        spanledger_sdk.setup()
    if (result := call(function, replay and replay.case["input"])) is not None:
        print(result)


if __name__ == "__main__":
    try:
        _replay(sys.argv[1])
    except SpanledgerError as failure:
        sys.exit(str(failure))
