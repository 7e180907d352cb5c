"""The program of a worker of the processor: an OTLP request in, the same request redacted and marked out."""

from collections import Counter
from collections.abc import Mapping, MutableSequence, Sequence
from functools import partial
from typing import Any

from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from spanledger import workers
from spanledger.conventions import relay
from spanledger.conventions.flatten import Flattener
from spanledger.conventions.normalise import call_of
from spanledger.conventions.tool_annotations import with_annotations
from spanledger.effects.classifier import Classifier
from spanledger.effects.overrides import Overrides
from spanledger.errors import SpanledgerError
from spanledger.model.event import Event
from spanledger.model.telemetry import LogRecord, Rejected, Span
from spanledger.model.verdict import Verdict
from spanledger.otlp import protobuf
from spanledger.otlp.checks import Signal, read_each
from spanledger.processor.masking import Masker, take
from spanledger_sdk.redaction import Policy, Scrubber
from spanledger_sdk.redaction.scanned_texts import ScannedTexts

Request = ExportTraceServiceRequest | ExportLogsServiceRequest
_AT_A_TIME = 64


class Processor:
    """`tables` are the user's commands, paths and words; the rest are those sections of the settings."""

    def __init__(
        self,
        policy: Mapping[str, Any],
        key: bytes,
        tables: Mapping[str, Any],
        tools: Mapping[str, Sequence[str]],
        effects: Mapping[str, Any],
        vocabularies: Mapping[str, Any] | None = None,
    ) -> None:
        self._scrubber = Scrubber(Policy(**policy), key, tagged=True)
        self._scanned, self._flatten = ScannedTexts(self._scrubber.whole), Flattener(vocabularies=vocabularies).flatten
        self._classify, self._overrides = Classifier(tables).classify, Overrides(tools, effects)

    def process(self, request: Request) -> tuple[bytes, list[tuple[str, int]]]:
        """The request to pass on; and by cause, how many of its spans or records were left out of it."""
        # A field of a later OTLP could hold anything.
        request.DiscardUnknownFields()
        rejected: Counter[str] = Counter()
        signal: Signal = "traces" if isinstance(request, ExportTraceServiceRequest) else "logs"
        groups = getattr(request, "resource_spans" if signal == "traces" else "resource_logs")
        masker = Masker(self._scrubber, self._scanned)
        for place in reversed(range(len(groups))):
            if not self._group(groups[place], signal, masker, rejected):
                del groups[place]
        return request.SerializeToString(), list(rejected.items())

    def _group(self, group: Any, signal: Signal, masker: Masker, rejected: Counter[str]) -> bool:
        """One resource with its scopes. Returns whether anything is left of it."""
        reader = protobuf.Reader()
        scopes = group.scope_spans if signal == "traces" else group.scope_logs
        read = []
        for scoped in scopes:
            leaves = scoped.spans if signal == "traces" else scoped.log_records
            source = partial(reader.source, group.resource, scoped.scope)
            each = list(read_each(leaves, source, reader.span if signal == "traces" else reader.record))
            read.append((scoped, leaves, _without_rejected(leaves, each, rejected)))
        if not any(items for _, _, items in read):
            return False
        before = masker.changes
        group.resource.ClearField("entity_refs")
        masker.named(group.resource, group.resource.attributes, "")
        masker.fields(group, "schema_url")
        is_source_masked = masker.changes > before
        for scoped, leaves, items in read:
            if not items:
                scoped.Clear()
                continue
            masker.named(scoped.scope, scoped.scope.attributes)
            masker.fields(scoped.scope, "version")
            masker.fields(scoped, "schema_url")
            for start in range(0, len(items), _AT_A_TIME):
                self._leaves(
                    leaves[start : start + _AT_A_TIME], items[start : start + _AT_A_TIME], masker, is_source_masked
                )
        return True

    def _leaves(self, leaves: list[Any], items: list[Span | LogRecord], masker: Masker, is_source_masked: bool) -> None:
        """All are read before any is masked, which is quicker than one by one."""
        unpacked = list(map(relay.unpacked, items))
        made = self._flatten([item for item, _ in unpacked])
        for leaf, sent, (item, earlier), events in zip(leaves, items, unpacked, made, strict=True):
            for key in sent.attributes.keys() & {relay.READINGS, relay.HIGH_RISK}:
                take(leaf.attributes, key)
            # Another processor may have come before this one.
            relayed = relay.apply(earlier, events, self._scrubber)
            verdicts = [signed or self._verdict(event) for event, signed in zip(events, relayed, strict=True)]
            before = masker.changes
            (masker.span if isinstance(item, Span) else masker.record)(leaf)
            is_masked = earlier or is_source_masked or masker.changes > before
            if is_masked and (readings := relay.readings(item, events, verdicts, self._scrubber)):
                leaf.attributes.add(key=relay.READINGS).value.string_value = readings
            if isinstance(item, Span) and any(map(self._is_high_risk, events, verdicts)):
                leaf.attributes.add(key=relay.HIGH_RISK).value.bool_value = True

    def _verdict(self, event: Event) -> Verdict | None:
        call = call_of(event)
        return call and self._classify(*call)

    def _is_high_risk(self, event: Event, verdict: Verdict | None) -> bool:
        if verdict is None:
            return False
        return self._overrides.over(event.tool_name, with_annotations(verdict, event.metadata)).risk == "high"


def _without_rejected(
    leaves: MutableSequence[Any], items: list[Span | LogRecord | Rejected], rejected: Counter[str]
) -> list[Span | LogRecord]:
    """Takes out what the receiver would reject, or is too crowded to scan."""
    for place, item in reversed(list(enumerate(items))):
        if isinstance(item, Rejected):
            rejected[item.cause] += item.count
            del leaves[place : place + item.count]
    return [item for item in items if not isinstance(item, Rejected)]


def parsed(body: bytes, signal: Signal) -> Request:
    traces = protobuf.parse(body, ExportTraceServiceRequest) if signal == "traces" else None
    request = protobuf.parse(body, ExportLogsServiceRequest) if signal == "logs" else traces
    if request is None:
        raise SpanledgerError(protobuf.DAMAGED)
    return request


def _answer(processor: Processor, body: bytes, signal: Signal) -> tuple[Any, ...]:
    with workers.memory_cap(body):
        request = parsed(body, signal)
    return processor.process(request)


if __name__ == "__main__":
    workers.work(lambda *setup: partial(_answer, Processor(*setup)))
