"""The spans of a run, a tool call and a model call, as context managers that never raise."""

import functools
import logging
from collections.abc import Callable
from types import TracebackType
from typing import Any, ParamSpec, Self, TypeVar

from opentelemetry import context, trace
from opentelemetry.context import Context

from spanledger_sdk import attributes as names
from spanledger_sdk.context import current_run, with_request, with_run
from spanledger_sdk.redaction import Scrubber, sidecar
from spanledger_sdk.values import as_text

logger = logging.getLogger("spanledger_sdk")
_P = ParamSpec("_P")
_T = TypeVar("_T")
Attributes = dict[str, Any]


def quietly(function: Callable[_P, _T]) -> Callable[_P, _T | None]:
    """Telemetry never breaks the agent. The error's text may hold content, so only its type is logged."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _T | None:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            logger.warning("%s was not recorded, after a %s", function.__qualname__, type(error).__name__)
            return None

    return guarded


class Recording:
    """A span that is current within its `with` block. An exception is recorded, redacted, and raised as it was."""

    def __init__(
        self,
        tracer: trace.Tracer,
        scrubber: Scrubber,
        describe: Callable[[], tuple[str, Attributes]],
        parent: Context | None = None,
    ) -> None:
        self._tracer, self._scrubber, self._describe, self._parent = tracer, scrubber, describe, parent
        self.span: trace.Span = trace.INVALID_SPAN
        self._token: Any = None
        self._sidecar = sidecar.Sidecar()

    @property
    def trace_id(self) -> str:
        return f"{self.span.get_span_context().trace_id:032x}"

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is not None:
            self.fail(error)
        self._end()

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.__exit__(kind, error, traceback)

    @quietly
    def fail(self, error: BaseException | str) -> None:
        """For a failure that is not raised."""
        self.span.set_attribute("error.type", "error" if isinstance(error, str) else type(error).__qualname__)
        self.span.set_status(trace.StatusCode.ERROR)
        message = self._sidecar.plain(sidecar.STATUS, self._scrubber.content(as_text(str(error))))
        self.span.set_status(trace.StatusCode.ERROR, message)
        self.span.set_attributes(self._sidecar.as_attribute())

    @quietly
    def _start(self) -> None:
        name, attributes = self._describe()
        name = self._sidecar.plain(sidecar.NAME, name)
        plain = self._sidecar.attributes(current_run(self._parent) | attributes)
        self.span = self._tracer.start_span(name, self._parent, attributes=plain)
        self._token = context.attach(self._inside(trace.set_span_in_context(self.span, self._parent), attributes))

    def _inside(self, inside: Context, attributes: Attributes) -> Context:
        return inside

    @quietly
    def _end(self) -> None:
        if self._token is not None:
            context.detach(self._token)
        self.span.end()

    def _set_content(self, key: str, value: object) -> None:
        if value is not None:
            self.span.set_attributes(self._sidecar.attributes({key: self._scrubber.content(as_text(value))}))


class Run(Recording):
    @quietly
    def set_result(self, result: object) -> None:
        self._set_content(names.RESULT, result)

    def _inside(self, inside: Context, attributes: Attributes) -> Context:
        own = {key: value for key, value in attributes.items() if key in names.RUN_KEYS}
        return with_request(attributes.get(names.PARAMETERS, ""), with_run(current_run(inside) | own, inside))


class ToolCall(Recording):
    @quietly
    def set_result(self, result: object) -> None:
        self._set_content("gen_ai.tool.call.result", result)


class ModelCall(Recording):
    @quietly
    def set_response(
        self,
        output: object = None,
        *,
        input_tokens: int | None = None,
        output_tokens: int | None = None,
        cache_read_tokens: int | None = None,
        cache_write_tokens: int | None = None,
        reasoning_tokens: int | None = None,
        response_id: str | None = None,
    ) -> None:
        """`output` is text, a message or the provider's response. Input tokens include the cached ones."""
        self._set_content("gen_ai.output.messages", output)
        given = {
            "gen_ai.usage.input_tokens": input_tokens,
            "gen_ai.usage.output_tokens": output_tokens,
            "gen_ai.usage.cache_read.input_tokens": cache_read_tokens,
            "gen_ai.usage.cache_write.input_tokens": cache_write_tokens,
            "gen_ai.usage.reasoning.output_tokens": reasoning_tokens,
            "gen_ai.response.id": response_id,
        }
        self.span.set_attributes({key: value for key, value in given.items() if value is not None})
