"""Where spans go, and their redaction on the way: other libraries' spans have had none."""

import base64
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import Event, ReadableSpan
from opentelemetry.sdk.trace.export import SpanExporter, SpanExportResult
from opentelemetry.trace import Link, Status
from opentelemetry.util.re import parse_env_headers

from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import Policy, Scrubber, digests, sidecar
from spanledger_sdk.values import as_text

_WHOLE_CONVERSATION = 1 << 20
"""An instrumentor's messages end with what is new, so they are not cut as short as other values. The receiver cuts."""
_REQUEST_CHARACTERS = 3 << 20


def to_the_guards_server(url: str, token: str) -> SpanExporter:
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

    return OTLPSpanExporter(f"{url}/v1/traces", headers={"authorization": f"Bearer {token}"} if token else None)


def token_for(url: str) -> str:
    """The one in the exporter's variables, if they send to the same host. Another backend's must not go there."""
    if urlsplit(variable("ENDPOINT") or url).hostname != urlsplit(url).hostname:
        return ""
    scheme, _, token = (
        parse_env_headers(variable("HEADERS") or "", liberal=True).get("authorization", "").partition(" ")
    )
    return token.strip() if scheme.lower() == "bearer" else ""


def otlp_exporter(endpoint: str | None) -> SpanExporter:
    """gRPC if the variables say so or the port is 4317, and HTTP otherwise. The exporters read the other variables."""
    url = endpoint or variable("ENDPOINT") or ""
    protocol = variable("PROTOCOL") or ("grpc" if url.rstrip("/").endswith(":4317") else "http/protobuf")
    if protocol == "grpc":
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter as OverGrpc

        return OverGrpc(endpoint)
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter as OverHttp

    if endpoint and not urlsplit(endpoint).path.endswith("/v1/traces"):
        endpoint = f"{endpoint.rstrip('/')}/v1/traces"
    return OverHttp(endpoint)


def variable(name: str) -> str | None:
    return os.environ.get(f"OTEL_EXPORTER_OTLP_TRACES_{name}") or os.environ.get(f"OTEL_EXPORTER_OTLP_{name}")


class FileExporter(SpanExporter):
    """OTLP/JSON, a request a line, for `spanledger import`. Each line is one write, so processes can share a file."""

    def __init__(self, path: Path) -> None:
        self._path = path.expanduser().absolute()

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        from google.protobuf.json_format import MessageToDict
        from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

        request = _with_hex_ids(MessageToDict(encode_spans(spans), use_integers_for_enums=True))
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab", buffering=0) as file:
            file.write(json.dumps(request, separators=(",", ":")).encode() + b"\n")
        return SpanExportResult.SUCCESS


def _with_hex_ids(item: Any) -> Any:
    if isinstance(item, dict):
        return {
            key: base64.b64decode(each).hex() if key.endswith("Id") else _with_hex_ids(each)
            for key, each in item.items()
        }
    return [_with_hex_ids(each) for each in item] if isinstance(item, list) else item


class RedactingExporter(SpanExporter):
    """Runs on the batch processor's thread, so the agent does not wait for it."""

    def __init__(self, exporter: SpanExporter, policy: Policy, key: bytes) -> None:
        self._exporter = exporter
        self._scrubber = Scrubber(replace(policy, max_value_bytes=_WHOLE_CONVERSATION), key, tagged=True)
        self._resources: dict[int, tuple[Resource, Resource]] = {}

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        results = [self._exporter.export(piece) for piece in _in_requests(map(self.redacted, spans))]
        return SpanExportResult.FAILURE if SpanExportResult.FAILURE in results else SpanExportResult.SUCCESS

    def shutdown(self) -> None:
        self._exporter.shutdown()

    def redacted(self, span: ReadableSpan) -> ReadableSpan:
        received, kept = sidecar.Received(span.attributes or {}), sidecar.Sidecar()
        name = kept.plain(sidecar.NAME, self._scrubber.name(received.tagged(sidecar.NAME, span.name)))
        message = received.tagged(sidecar.STATUS, as_text(span.status.description or ""))
        message = kept.plain(sidecar.STATUS, self._scrubber.content(message))
        links = [self._tagged(link.attributes) for link in span.links]
        kept.put(sidecar.LINKS, digests.detach(str(links))[1])
        return _Copy(
            span,
            name=name,
            resource=self._resource(span.resource),
            attributes=self._attributes(span.attributes, kept),
            events=list(map(self._event, span.events)),
            links=[Link(link.context, _plain(each)) for link, each in zip(span.links, links, strict=True)],
            status=Status(span.status.status_code, message or None),
        )

    def _event(self, event: Event) -> Event:
        kept = sidecar.Sidecar()
        name = kept.plain(sidecar.NAME, self._scrubber.name(event.name))
        return Event(name, self._attributes(event.attributes, kept), event.timestamp)

    def _resource(self, resource: Resource) -> Resource:
        if id(resource) not in self._resources:
            scrubbed = {
                key: self._scrubber.text(value, key) if isinstance(value, str) else value
                for key, value in resource.attributes.items()
            }
            masked = Resource(sidecar.Sidecar().attributes(scrubbed), resource.schema_url)
            self._resources[id(resource)] = resource, masked
        return self._resources[id(resource)][1]

    def _attributes(self, attributes: Mapping[str, Any] | None, kept: sidecar.Sidecar) -> dict[str, Any]:
        return kept.attributes(self._tagged(attributes))

    def _tagged(self, attributes: Mapping[str, Any] | None) -> dict[str, Any]:
        given = sidecar.Received(attributes or {}).attributes()
        return {self._scrubber.name(key): self._value(key, value) for key, value in given.items()}

    def _value(self, key: str, value: Any) -> Any:
        text = as_text(value)
        if key in names.APPROVER_KEYS:
            return self._scrubber.approver(text)
        if key in names.IDENTIFIER_KEYS:
            return self._scrubber.identifier(text)
        masked = (self._scrubber.text if isinstance(value, int | float) else self._scrubber.attribute)(text, key)
        return value if masked == text and not isinstance(value, str) else masked


def _in_requests(spans: Iterable[ReadableSpan]) -> Iterator[list[ReadableSpan]]:
    """A batch is bounded only in its number of spans, and a request that is too large is lost whole."""
    piece: list[ReadableSpan] = []
    room = _REQUEST_CHARACTERS
    for span in spans:
        size = sum(len(value) for value in (span.attributes or {}).values() if isinstance(value, str))
        if piece and size > room:
            yield piece
            piece, room = [], _REQUEST_CHARACTERS
        piece.append(span)
        room -= size
    yield piece


def _plain(tagged: Mapping[str, Any]) -> dict[str, Any]:
    return {digests.plain(key): digests.plain(each) if isinstance(each, str) else each for key, each in tagged.items()}


class _Copy(ReadableSpan):
    """A span with some parts replaced. A plain `ReadableSpan` would forget what the first one had dropped."""

    def __init__(self, span: ReadableSpan, **parts: Any) -> None:
        super().__init__(
            context=span.context,
            parent=span.parent,
            kind=span.kind,
            start_time=span.start_time,
            end_time=span.end_time,
            instrumentation_scope=span.instrumentation_scope,
            **parts,
        )
        self._dropped = span.dropped_attributes, span.dropped_events, span.dropped_links

    @property
    def dropped_attributes(self) -> int:
        return self._dropped[0]

    @property
    def dropped_events(self) -> int:
        return self._dropped[1]

    @property
    def dropped_links(self) -> int:
        return self._dropped[2]
