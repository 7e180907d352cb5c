import base64
import gzip
import json
import logging
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.rpc import error_details_pb2, status_pb2
from opentelemetry.exporter.otlp.proto.grpc import trace_exporter as over_grpc
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http import trace_exporter as over_http
from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
from opentelemetry.logs import LogRecord
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import SimpleLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor

from spanledger.conventions import normalise
from spanledger.model.event import Event
from spanledger.receiver import admission
from spanledger.store.facts import Facts
from spanledger_sdk.redaction import Policy, Scrubber
from tests.support.otlp import as_json, chat, event, pairs, record, request, root, span, tool
from tests.support.program import PATIENCE, wait_for
from tests.support.secrets import CREDENTIALS
from tests.support.store import picked

JSON = "application/json"


def refusal(receiver, body, **options):
    with pytest.raises(grpc.RpcError) as caught:
        receiver.export(body, **options)
    return caught.value


def delay_hint(error):
    status = status_pb2.Status.FromString(dict(error.trailing_metadata())["grpc-status-details-bin"])
    return error_details_pb2.RetryInfo.FromString(status.details[0].value).retry_delay.seconds


def test_the_real_exporters_deliver_over_both_ports(store, receiver):
    exporters = {
        "grpc": over_grpc.OTLPSpanExporter(receiver.grpc_address, insecure=True, compression=grpc.Compression.Gzip),
        "http": over_http.OTLPSpanExporter(f"{receiver.url}/v1/traces", compression=Compression.Gzip),
    }
    for name, exporter in exporters.items():
        provider = TracerProvider()
        provider.add_span_processor(SimpleSpanProcessor(exporter))
        provider.get_tracer("t").start_span(name).end()
        provider.shutdown()
    logs = LoggerProvider()
    logs.add_log_record_processor(SimpleLogRecordProcessor(OTLPLogExporter(f"{receiver.url}/v1/logs")))
    logs.get_logger("t").emit(LogRecord(event_name="agent.warning", body="careful"))
    logs.shutdown()
    assert picked(store.search(), "name") == ["grpc", "http", "agent.warning"]


def test_empty_requests_and_metrics_succeed_and_store_nothing(store, receiver):
    assert [receiver.export(b"", signal) for signal in ("traces", "logs", "metrics")] == [b""] * 3
    for signal in ("traces", "logs", "metrics"):
        assert receiver.http(f"/v1/{signal}", b"").status == receiver.http(f"/v1/{signal}", b"{}", JSON).status == 200
    assert store.one("SELECT count() FROM events") == 0


def test_bad_ids_are_rejected_and_counted_and_their_neighbours_stored(store, receiver):
    sent = request(span("good"), span("a", trace_id=bytes(16)), span("b", span_id=b"123"), span("c", trace_id=b"1"))
    partial = ExportTraceServiceResponse.FromString(receiver.export(sent)).partial_success
    assert partial.rejected_spans == 3
    assert "trace id is all zeros" in partial.error_message
    assert "span id is not 8 bytes" in partial.error_message
    assert json.loads(receiver.http("/v1/traces", as_json(sent), JSON).data)["partialSuccess"]["rejectedSpans"] == "3"
    assert picked(store.search(), "name") == ["good"]
    assert b'spanledger_rejected_total{cause="the trace id is all zeros"} 2.0' in receiver.http("/metrics").data


def test_a_signal_on_the_other_route_is_rejected_with_the_cause(store, receiver):
    logs = request(record("a", {"k": "v"}, body="x" * 200), record("b", body={"k": 1}))
    partial = ExportTraceServiceResponse.FromString(receiver.export(logs)).partial_success
    assert (partial.rejected_spans, "/v1/logs" in partial.error_message) == (2, True)
    assert b"these are log records" in receiver.http("/v1/traces", as_json(logs), JSON).data
    assert b"these are spans" in receiver.export(request(root(), tool("t")), "logs")
    assert store.one("SELECT count() FROM events") == 0


@pytest.mark.parametrize(
    ("body", "media_type", "headers", "status", "cause"),
    [
        (b"\xff\xff", "application/x-protobuf", {}, 400, b"not an OTLP protobuf"),
        (b'{"resourceSpans": [', JSON, {}, 400, b"not JSON"),
        (b'{"resourceSpans": 1}', JSON, {}, 400, b"resourceSpans must be an array"),
        (b"[" * 100_000, JSON, {}, 400, b"nested too deeply"),
        (b"{}", JSON, {"Content_Encoding": "gzip"}, 400, b"not gzip"),
        (gzip.compress(b"{}")[:-6], JSON, {"Content_Encoding": "gzip"}, 400, b"cut short"),
        (b"{}", JSON, {"Content_Encoding": "br"}, 415, b"Content-Encoding"),
        (b"{}", "text/plain", {}, 415, b"Content-Type"),
        (gzip.compress(bytes(65 << 20), 1), JSON, {"Content_Encoding": "gzip"}, 413, b"after decompression"),
    ],
    ids=[
        "not protobuf",
        "JSON cut short",
        "not a list",
        "deep",
        "not gzip",
        "gzip cut short",
        "brotli",
        "text",
        "bomb",
    ],
)
def test_bad_http_requests_are_refused_for_good_with_a_status(receiver, body, media_type, headers, status, cause):
    response = receiver.http("/v1/traces", body, media_type, **headers)
    assert (response.status, cause in response.data) == (status, True)
    parse = json.loads if media_type == JSON else status_pb2.Status.FromString
    assert parse(response.data)


def test_bad_grpc_requests_are_refused_for_good(receiver):
    assert refusal(receiver, b"\xff\xff").code() == grpc.StatusCode.INVALID_ARGUMENT
    error = refusal(receiver, bytes(65 << 20), compression=grpc.Compression.Gzip)
    assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert "grpc-status-details-bin" not in dict(error.trailing_metadata())


def test_while_the_store_is_away_senders_are_told_to_retry(store, receiver):
    receiver.export(request(span("before")))
    store.database.command("RENAME TABLE events TO away")
    error = refusal(receiver, request(span("during")))
    response = receiver.http("/v1/traces", request(span("during")).SerializeToString())
    assert (error.code(), delay_hint(error)) == (grpc.StatusCode.UNAVAILABLE, 1)
    assert (response.status, response.headers["Retry-After"]) == (503, "1")
    assert (receiver.http("/readyz").status, receiver.http("/healthz").status) == (503, 200)
    store.database.command("RENAME TABLE away TO events")
    receiver.export(request(span("during")))
    assert sorted(picked(store.search(), "name")) == ["before", "during"]
    assert store.verify()["ok"]
    assert receiver.http("/readyz").status == 200


@pytest.fixture
def stalled(monkeypatch):
    """Holds every INSERT of events until it is set."""
    release, append = threading.Event(), Facts.append
    monkeypatch.setattr(Facts, "append", lambda self, sealed: release.wait(PATIENCE) and append(self, sealed))
    yield release
    release.set()


def test_slow_inserts_bound_the_memory_and_give_a_delay_hint(open_store, listen, stalled, monkeypatch):
    monkeypatch.setattr(admission, "SLOW_WRITE_SECONDS", 600)
    store = open_store(receiver={"max_pending_bytes": 10_000})
    receiver = listen(store)
    with ThreadPoolExecutor(12) as pool:
        calls = [pool.submit(receiver.export, request(span("s", {"pad": "x " * 1500}, at=n))) for n in range(12)]
        wait_for(lambda: sum(call.done() for call in calls) >= 9)
        stalled.set()
    errors = [call.exception() for call in calls if call.exception()]
    assert {(error.code(), delay_hint(error)) for error in errors} == {(grpc.StatusCode.UNAVAILABLE, 1)}
    assert (len(errors), store.one("SELECT count() FROM events")) == (9, 3)


def test_requests_do_not_pile_up_behind_a_stuck_write(store, receiver, stalled, monkeypatch):
    monkeypatch.setattr(admission, "SLOW_WRITE_SECONDS", 0)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(receiver.export, request(span("first")))
        wait_for(store.intake.writer.busy_for)
        assert "slow" in refusal(receiver, request(span("second"))).details()
        assert not first.done()
        stalled.set()
    assert picked(store.search(), "name") == ["first"]


def test_a_bug_of_ours_is_retryable_and_its_text_stays_out_of_the_log(receiver, monkeypatch, caplog):
    monkeypatch.setattr(Facts, "like", lambda self, events, digest: {}["hunter2"])
    assert refusal(receiver, request(span("a"))).code() == grpc.StatusCode.UNAVAILABLE
    assert receiver.http("/v1/traces", request(span("a")).SerializeToString()).status == 503
    assert "KeyError" in caplog.text
    assert "hunter2" not in caplog.text


def test_a_secret_is_stored_and_logged_from_nowhere(store, receiver, caplog):
    caplog.set_level(logging.INFO)
    secret, key = "jane.doe@example.com", "PLANTED-4f9a1c7e"
    both = {"note": f"for {secret}", "api_key": key}
    nested = {
        "map": {"deep": [both]},
        "text": json.dumps({"inner": json.dumps(both)}),
        secret: 1,
        "raw": secret.encode(),
    }
    link = {"trace_id": b"1" * 16, "span_id": b"1" * 8, "attributes": pairs(both), "trace_state": secret}
    fields = ["agent.id", "agent.session_id", "agent.tenant_id", "agent.user_id", "agent.tool_name", "agent.model"]
    fields += ["agent.rationale", "agent.error_type", "gen_ai.tool.call.id", "gen_ai.response.id", "agent.version"]
    source = {"resource": both | {"service.name": secret}, "scope": {"name": secret, "attributes": pairs(both)}}
    spans = request(
        span(f"mail {secret}", nested, links=[link], events=[event(secret, both), event("agent.error", both)]),
        span("all fields", dict.fromkeys(fields, secret), error=f"{secret} api_key={key}"),
        span("large", both | {"pad": "x " * 9000}),
        tool("delete_user", both, result=str(both)),
        span(secret, trace_id=secret.encode()),
        **source,
    )
    replies = receiver.export(spans) + receiver.export(request(record(secret, both, body=both), **source), "logs")
    assert store.one("SELECT count() FROM events") == 6
    for text in (store.everything(), caplog.text, str(replies), str(receiver.http("/metrics").data)):
        assert "jane.doe" not in text
        assert key not in text


@pytest.mark.parametrize("field", normalise._TEXT)
def test_every_text_field_of_a_small_event_is_scanned(field):
    key = CREDENTIALS[0][1]
    event = Event(**{field: json.dumps({"a": key}) if field in ("metadata", "resource") else key})
    normalise.Normaliser(Scrubber(Policy(), b"key")).sanitise(event)
    assert "[REDACTED:aws_key" in getattr(event, field)


def test_an_approver_who_is_an_address_is_kept(store):
    store.send(span("agent.approval", {"agent.approver": "lead@example.com", "note": "lead@example.com"}))
    assert picked(store.search(), "approver", "metadata") == [("lead@example.com", '{"note":"[REDACTED:email]"}')]


def test_a_large_inline_image_does_not_cost_its_neighbours(store, receiver):
    image = base64.b64encode(b"\xff\xd8\xff" + random.Random(1).randbytes(15_000_000)).decode()
    message = {"role": "user", "parts": [{"type": "blob", "mime_type": "image/jpeg", "content": image}]}
    receiver.export(request(chat(inputs=[message]), *(span("small", at=n) for n in range(499))))
    assert store.one("SELECT count() FROM events") == 500
    assert "[BINARY:image/jpeg size=15000003 digest=" in store.search(event_type="model_call")[0]["parameters"]


def test_pages_of_other_sites_cannot_use_the_server(receiver):
    assert receiver.http("/api/v1/events", Origin="https://example.com").status == 403
    assert receiver.http("/api/v1/events", Host="rebound.example.com:4318").status == 403
    assert receiver.http("/api/v1/events", Origin=receiver.url).status == 200
