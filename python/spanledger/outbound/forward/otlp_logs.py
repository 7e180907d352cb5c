"""The feed as OTLP log records over HTTP. A change to a row is another record with the same `log.record.uid`."""

import time
from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest, ExportLogsServiceResponse
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.logs.v1.logs_pb2 import LogRecord, SeverityNumber

from spanledger.model.telemetry import FEED_SCOPE
from spanledger.otlp.encode import any_value
from spanledger.outbound.forward.documents import Answer, Document
from spanledger.outbound.http import PROTOBUF, Caller, HttpError
from spanledger.store.forwarded import Kind
from spanledger.text.times import parse_iso

_NAMES: dict[str, str] = {Kind.EVENT: "spanledger.audit_event", Kind.FINDING: "spanledger.finding"}
_LEFT_OUT = ("@timestamp", "masked_values", "cut_away")
"""The last two hold digests, which go only where they can be erased."""
_SEVERITIES = {"critical": "FATAL", "high": "ERROR", "medium": "WARN"}


class OtlpLogs:
    format = "otlp"
    expires = False

    def __init__(self, name: str, url: str, headers: Mapping[str, str], caller: Caller) -> None:
        # A Collector that has moved still feeds the same SIEM, which must not get everything twice.
        self.place, parts = name, urlsplit(url)
        self._url = url if parts.path.strip("/") else parts._replace(path="/v1/logs").geturl()
        self._headers, self._caller = {**PROTOBUF, **headers}, caller

    def prepare(self) -> str:
        return self.place

    def expire(self, first_day: int) -> None:
        """What it keeps is its own affair."""

    def counts(self) -> None:
        return None

    def send(self, documents: Sequence[Document]) -> Answer:
        request = ExportLogsServiceRequest()
        group = request.resource_logs.add(resource={"attributes": _pairs({"service.name": "spanledger"})})
        group.scope_logs.add(scope={"name": FEED_SCOPE}, log_records=map(_record, documents))
        body = self._caller.ask("POST", self._url, request.SerializeToString(), self._headers)
        if body.lstrip().startswith(b"<"):
            raise HttpError("what answers at its url gave a web page, and not an answer of OTLP", 200)
        try:
            told = ExportLogsServiceResponse.FromString(body).partial_success
        except DecodeError:
            return Answer()
        return Answer(dropped=told.rejected_log_records, dropped_because=told.error_message[:300])


def _record(document: Document) -> LogRecord:
    fields = document.fields or {}
    is_open = document.kind == Kind.FINDING and fields.get("state") == "open"
    level = _SEVERITIES.get(fields["severity"], "INFO") if is_open else "INFO"
    told = (fields.get(name) for name in ("event_type", "tool_name", "status"))
    given = {name: value for name, value in fields.items() if value not in ("", None) and name not in _LEFT_OUT}
    return LogRecord(
        time_unix_nano=parse_iso(fields["timestamp"]) if fields else 0,
        observed_time_unix_nano=time.time_ns(),
        event_name=_NAMES[document.kind],
        severity_text=level,
        severity_number=SeverityNumber.Value(f"SEVERITY_NUMBER_{level}"),
        trace_id=bytes.fromhex(fields.get("trace_id", "")),
        body=AnyValue(string_value=fields.get("message") or " ".join(filter(None, told)) or "removed"),
        attributes=_pairs(given | {"log.record.uid": document.id, "spanledger.removed": not fields}),
    )


def _pairs(values: Mapping[str, object]) -> list[KeyValue]:
    return [KeyValue(key=key, value=any_value(value)) for key, value in values.items()]
