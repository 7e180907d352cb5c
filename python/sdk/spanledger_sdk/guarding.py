"""Asks the guard before a tool runs. Unlike telemetry, this may stop the agent's call."""

import asyncio
import secrets
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import SpanExporter

from spanledger_sdk import attributes as names
from spanledger_sdk import context, timeouts
from spanledger_sdk.exporting import RedactingExporter
from spanledger_sdk.guard_client import Guard, Json, refusal_text
from spanledger_sdk.redaction import Policy, digests
from spanledger_sdk.spans import logger
from spanledger_sdk.values import as_text

_FLUSH_SECONDS = 1
_MAX_KEPT_SPANS, _MAX_KEPT_CHARACTERS = 2048, 16 << 20
_MAX_SENT_BYTES = 2 << 20
_MAX_WORDS = 16 << 10
_IDS = {"session": names.SESSION_ID, "agent": names.AGENT_ID, "tenant": names.TENANT_ID, "user": names.USER_ID}


class RefusedError(Exception):
    """The guard did not let a call run. Its text is written for the model."""

    def __init__(self, message: str, reason: str = "", approval_id: str = "") -> None:
        super().__init__(message)
        self.reason, self.approval_id = reason, approval_id


class Asked(NamedTuple):
    tool: str
    arguments: object
    masked: str
    """The arguments as the call's span will have them."""
    fingerprint: str
    call_id: str | None
    why: str
    annotations: Mapping[str, bool]


class Asking:
    """Thread-safe."""

    def __init__(self, guard: Guard, provider: TracerProvider, policy: Policy, key: bytes) -> None:
        self._guard, self._provider, self._recent = guard, provider, _RecentSpans(policy, key)
        self._has_warned = False
        provider.add_span_processor(self._recent)

    def ask(
        self, call: Asked, parent: Context | None, is_wanted: Callable[[], bool]
    ) -> tuple[str | None, RefusedError | None]:
        """The id that the call's span must have, if any; and the refusal, if there is one."""
        run, span = context.current_run(parent), trace.get_current_span(parent).get_span_context()
        arguments, call_id = _text_of(call.arguments), call.call_id or names.MADE_UP_CALL_ID + secrets.token_hex(12)
        ids = {name: digests.plain(run.get(key, "")) for name, key in _IDS.items()}
        unsent = self._recent.of(span.trace_id, ids["session"])
        if not (span.is_valid or ids["session"] or self._has_warned):
            self._has_warned = True
            logger.warning(
                "%s is asked about outside any run, so the guard cannot check it for an injection", call.tool
            )
        question = ids | {
            "tool": call.tool,
            "arguments": arguments,
            "call_id": call_id,
            "trace_id": f"{span.trace_id:032x}" if span.is_valid else "",
            "masked_arguments": call.masked,
            "fingerprint": call.fingerprint,
            "request": context.current_request(parent)[:_MAX_WORDS],
            "why": call.why[:_MAX_WORDS],
            "annotations": dict(call.annotations),
            "has_unsent_spans": bool(unsent),
        }

        def with_run() -> Json:
            # They go with the question too, as an exporter may send elsewhere, or through a Collector's queue.
            timeouts.within(_FLUSH_SECONDS, self._provider.force_flush)
            return {"spans": self._recent.encoded(unsent)}

        def on_held(approval_id: str) -> None:
            logger.warning("%s waits for approval at %s/approvals/%s", call.tool, self._guard.url, approval_id)

        answer = self._guard.decide(question, with_run, on_held, is_wanted)
        if answer.get("has_spans"):
            self._recent.drop(unsent)
        if answer.get("is_unjudged"):
            logger.warning("%s runs unjudged. %s", call.tool, answer["reason"])
        if answer["decision"] == "allow" and answer.get("approval_id") and _text_of(call.arguments) != arguments:
            answer = {"decision": "deny", "reason": "Its arguments changed while it waited."}
        refusal = None
        if answer["decision"] != "allow":
            told = refusal_text(call.tool, answer), str(answer.get("reason", "")), str(answer.get("approval_id") or "")
            refusal = RefusedError(*told)
        # Within a trace, an id of our making would keep the call from the model's request for it.
        return call.call_id if span.is_valid else call_id, refusal


def _text_of(arguments: object) -> str:
    return "{}" if arguments is None else as_text(arguments)


async def in_a_thread(work: Callable[[Callable[[], bool]], str | None]) -> str | None:
    """One of its own, as a pool's few would all soon be waiting. `work` is given a way to see if it is still wanted."""
    done: Future[str | None] = Future()
    given_up = threading.Event()

    def run() -> None:
        try:
            done.set_result(work(lambda: not given_up.is_set()))
        except BaseException as error:
            done.set_exception(error)

    done.set_running_or_notify_cancel()
    threading.Thread(target=context.bind(run), name="spanledger-guard", daemon=True).start()
    try:
        return await asyncio.wrap_future(done)
    finally:
        given_up.set()


class _RecentSpans(SpanProcessor):
    """The latest that have ended, until the server is known to have them."""

    def __init__(self, policy: Policy, key: bytes) -> None:
        self._spans: deque[tuple[ReadableSpan, int]] = deque()
        self._size, self._lock = 0, threading.Lock()
        self._redacted = RedactingExporter(SpanExporter(), policy, key).redacted

    def on_end(self, span: ReadableSpan) -> None:
        size = sum(len(value) for value in (span.attributes or {}).values() if isinstance(value, str))
        with self._lock:
            self._spans.append((span, size))
            self._size += size
            while len(self._spans) > _MAX_KEPT_SPANS or self._size > _MAX_KEPT_CHARACTERS:
                self._size -= self._spans.popleft()[1]

    def of(self, trace_id: int, session: str) -> list[ReadableSpan]:
        with self._lock:
            spans = [span for span, _ in self._spans]
        return [
            span
            for span in spans
            if (span.context and span.context.trace_id == trace_id)
            or (session and (span.attributes or {}).get(names.SESSION_ID) == session)
        ]

    def drop(self, spans: Sequence[ReadableSpan]) -> None:
        gone = set(map(id, spans))
        with self._lock:
            self._spans = deque(each for each in self._spans if id(each[0]) not in gone)
            self._size = sum(size for _, size in self._spans)

    def encoded(self, spans: Sequence[ReadableSpan]) -> str:
        """The latest that fit. Protobuf requests that are joined are one request."""
        from base64 import b64encode

        from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

        body = b""
        for span in reversed(spans):
            piece = encode_spans([self._redacted(span)]).SerializeToString()
            if len(body) + len(piece) > _MAX_SENT_BYTES:
                break
            body += piece
        return b64encode(body).decode()
