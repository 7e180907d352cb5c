"""The run that code is part of, and how it reaches child spans, threads and other processes."""

import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar, cast

from opentelemetry import baggage, context
from opentelemetry.baggage.propagation import W3CBaggagePropagator
from opentelemetry.context import Context
from opentelemetry.sdk.trace import Span, SpanProcessor
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from spanledger_sdk import attributes as names
from spanledger_sdk.redaction.sidecar import Sidecar
from spanledger_sdk.values import as_text

_P = ParamSpec("_P")
_T = TypeVar("_T")
# Not kept in baggage, which HTTP instrumentation would send to every third party that the agent calls.
_RUN = context.create_key("spanledger-run")
_REQUEST, _GRANTED = context.create_key("spanledger-request"), context.create_key("spanledger-granted")
_PROPAGATORS = (TraceContextTextMapPropagator(), W3CBaggagePropagator())


def current_run(parent: Context | None = None) -> dict[str, str]:
    """Its attributes, which are tagged where they were masked."""
    return cast("dict[str, str]", context.get_value(_RUN, parent) or {})


def with_run(attributes: dict[str, str], parent: Context | None = None) -> Context:
    return context.set_value(_RUN, attributes, parent)


def current_request(parent: Context | None = None) -> str:
    """The user's words, masked."""
    return cast("str", context.get_value(_REQUEST, parent) or "")


def with_request(request: str, parent: Context) -> Context:
    """A nested run's request is another agent's, and not the user's."""
    return parent if current_request(parent) or not request else context.set_value(_REQUEST, request, parent)


@contextmanager
def granted(tool: str, arguments: object) -> Iterator[None]:
    """Around an MCP server's call that the guard has allowed, so that the tool's own decorator does not ask again."""
    token = context.attach(context.set_value(_GRANTED, [(tool, arguments)]))
    try:
        yield
    finally:
        context.detach(token)


def take_grant(tool: str, arguments: Mapping[str, object]) -> bool:
    """True once, if these are the arguments that were allowed. The server may have added defaults to them."""
    held = cast("list[tuple[str, object]]", context.get_value(_GRANTED) or [])
    if not held or held[0][0] != tool:
        return False
    allowed = held.pop()[1] or {}
    if not isinstance(allowed, Mapping) or (arguments and not allowed):
        return False
    return all(name in arguments and as_text(value) == as_text(arguments[name]) for name, value in allowed.items())


class InheritRun(SpanProcessor):
    """Gives the run's agent, session, tenant and user to every span that starts within it, whoever starts it."""

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        # Instrumentors may start a span from a context of their own making, which has only its parent.
        if run := current_run(parent_context) or current_run():
            held = span.attributes or {}
            if names.AGENT_ID not in held:
                span.set_attributes(Sidecar().attributes({key: value for key, value in run.items() if key not in held}))


def to_headers() -> dict[str, str]:
    carried, headers = context.get_current(), dict[str, str]()
    for key, value in current_run().items():
        carried = baggage.set_baggage(key, value, carried)
    for propagator in _PROPAGATORS:
        propagator.inject(headers, carried)
    return headers


def from_headers(headers: Mapping[str, Any]) -> Context:
    carrier = {key.lower(): value for key, value in headers.items() if isinstance(value, str)}
    carried = context.get_current()
    for propagator in _PROPAGATORS:
        carried = propagator.extract(carrier, carried)
    run = {key: str(value) for key, value in baggage.get_all(carried).items() if key in names.RUN_KEYS}
    for key in run:
        carried = baggage.remove_baggage(key, carried)
    return with_run(run, carried) if run else carried


@contextmanager
def attached(headers: Mapping[str, Any]) -> Iterator[None]:
    token = context.attach(from_headers(headers))
    try:
        yield
    finally:
        context.detach(token)


def bind(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """`function`, running in the context that is current now, wherever it is called."""
    captured = context.get_current()

    def bound(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        token = context.attach(captured)
        try:
            return function(*args, **kwargs)
        finally:
            context.detach(token)

    return bound


@functools.cache
def carry_into_threads() -> None:
    """Threads start with an empty context. This hands it to those started, and to work submitted, within a run."""
    start = threading.Thread.start
    submit: Callable[..., Future[Any]] = ThreadPoolExecutor.submit

    @functools.wraps(start)
    def start_in_run(self: threading.Thread) -> None:
        if current_run():
            vars(self)["run"] = bind(self.run)
        start(self)

    @functools.wraps(submit)
    def submit_in_run(
        self: ThreadPoolExecutor, function: Callable[..., _T], /, *args: Any, **kwargs: Any
    ) -> "Future[_T]":
        if not current_run():
            return submit(self, function, *args, **kwargs)
        # A worker that this call starts outlives the run, and must not keep its context.
        bound, token = bind(function), context.attach(Context())
        try:
            return submit(self, bound, *args, **kwargs)
        finally:
            context.detach(token)

    threading.Thread.start = start_in_run  # type: ignore[method-assign]
    ThreadPoolExecutor.submit = submit_in_run  # type: ignore[method-assign, assignment]
