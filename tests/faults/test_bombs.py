"""Input that is made to exhaust us gets a refusal that names its limit, under a cap on memory and processor time."""

import gzip
import subprocess
import threading
import time
from contextlib import contextmanager

import grpc
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from benchmarks.otlp_load import build_requests
from tests.support.otlp import as_json, request, span
from tests.support.processes import cpu_seconds, megabytes
from tests.support.program import PATIENCE, Serving, command, environment, rows

MAX_MEGABYTES, MAX_CPU_SECONDS = 2048, 30
JSON = "application/json"


@contextmanager
def capped(process):
    """Past either cap the process is killed, and the test fails."""
    done, began, peak = threading.Event(), time.monotonic(), 0
    cpu_cap = cpu_seconds(process.pid) + MAX_CPU_SECONDS

    def watch():
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, megabytes(process.pid))
            if peak > MAX_MEGABYTES or cpu_seconds(process.pid) > cpu_cap or time.monotonic() - began > PATIENCE:
                process.kill()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        print(f"{time.monotonic() - began:.1f} s, {peak:,.0f} MB")
        assert process.poll() != -9, f"killed at {peak:,.0f} MB"


def field(number, payload):
    size, prefix = len(payload), bytearray([number << 3 | 2])
    while size > 127:
        prefix.append(size & 127 | 128)
        size >>= 7
    return bytes([*prefix, size]) + payload


def with_span_fields(raw):
    """A sound span, and one with these bytes added."""
    spans = field(2, span("sound").SerializeToString()) + field(2, span("bomb").SerializeToString() + raw)
    return field(1, field(2, spans))


def gzip_bomb():
    """10 GiB."""
    return gzip.compress(b" " * (16 << 20)) * 640


def deep_protobuf():
    value = b""
    for _ in range(5000):
        value = field(5, field(1, value))
    return with_span_fields(field(9, field(1, b"deep") + field(2, value)))


def many_attributes():
    return with_span_fields(b"".join(field(9, field(1, b"k%d" % n) + field(2, b"\x18\x01")) for n in range(10**6)))


def many_attributes_in_json():
    pairs = b",".join(b'{"key":"k%d","value":{"intValue":1}}' % n for n in range(10**6))
    sent = as_json(request(span("sound"), span("bomb")))
    return sent.replace(b'"name": "bomb"', b'"name": "bomb", "attributes": [' + pairs + b"]")


def long_line():
    return b'{"resourceSpans": "' + b"x" * 100_000_000 + b'"}\n'


def empty_spans():
    return field(1, field(2, b"\x12\0" * 30 * 10**6))


def framed(*bodies):
    return b"".join(len(body).to_bytes(4) + body for body in bodies)


@pytest.fixture
def server(tmp_path, whole_processes):
    """Memory is measured on the program as users start it."""
    with Serving(tmp_path / "data") as serving:
        yield serving


REQUESTS = {
    "gzip bomb": (gzip_bomb, {"Content_Encoding": "gzip"}, 413, "after decompression"),
    "deep protobuf": (deep_protobuf, {}, 400, "over 100 levels deep"),
    "deep JSON": (lambda: b"[" * 10**6, {"media_type": JSON}, 400, "nested too deeply"),
    "a million attributes": (many_attributes, {}, 200, "1 rejected: it has a list of over 100,000"),
    "a million in JSON": (many_attributes_in_json, {"media_type": JSON}, 200, "1 rejected: it has a list of over"),
    "a 100 MB line": (long_line, {"media_type": JSON}, 413, "may hold 67108864 bytes"),
    "30 million empty spans": (empty_spans, {}, 413, "too many values"),
    "20 million empty lists": (lambda: b"[%s[]]" % (b"[]," * 20 * 10**6), {"media_type": JSON}, 413, "too many values"),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_is_refused_and_the_next_is_stored(server, name):
    make, options, status, cause = REQUESTS[name]
    body = make()
    with capped(server.process):
        response = server.http("/v1/traces", body, **options)
    assert (response.status, cause.encode() in response.data) == (status, True), response.data
    server.export(request(*(span(name, {"text": "x " * 500}, at=at) for at in range(20))))
    assert server.select(f"SELECT countIf(name = '{name}'), countIf(name = 'bomb') FROM events") == [[20, 0]]


@pytest.mark.parametrize("is_json", [False, True])
def test_a_real_request_of_nearly_the_largest_size_is_not_taken_for_a_bomb(server, is_json):
    requests = build_requests(5000 if is_json else 9500, 1)
    body = as_json(ExportTraceServiceRequest.FromString(b"".join(requests))) if is_json else b"".join(requests)
    assert 45 << 20 < len(body) < 64 << 20
    assert server.http("/v1/traces", body, JSON if is_json else "application/x-protobuf").status == 200
    assert server.select("SELECT uniqExact(trace_id) FROM events") == [[5000 if is_json else 9500]]


def test_a_gzip_bomb_over_grpc_is_refused(server):
    body = bytes(1 << 30)
    with capped(server.process), pytest.raises(grpc.RpcError) as refusal:
        server.export(body, compression=grpc.Compression.Gzip)
    assert refusal.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED


SOUND = as_json(request(span("sound"))) + b"\n"
FILES = {
    "gzip bomb": (lambda: gzip.compress(SOUND) + gzip_bomb(), "grows over 300 times"),
    "deep JSON": (lambda: b'{"a":' * 10**6 + b"\n" + SOUND, "nested too deeply"),
    "a million attributes": (many_attributes, "over 100,000 attributes"),
    "a million in JSON": (many_attributes_in_json, "over 100,000 attributes"),
    "a 100 MB line": (lambda: long_line() + SOUND, "line 1: one JSON value may be 64 MiB"),
    "20 million empty lists": (lambda: b'{"a":[%s[]]}\n' % (b"[]," * 20 * 10**6) + SOUND, "5,000,000 opening brackets"),
    "30 million empty spans": (
        lambda: framed(request(span("sound")).SerializeToString(), empty_spans()),
        "too many values",
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_refused_and_what_is_sound_in_it_is_stored(tmp_path, name):
    make, cause = FILES[name]
    (file := tmp_path / "bomb").write_bytes(make())
    importing = command("import", file, "--data", tmp_path / "data")
    process = subprocess.Popen(
        importing, env=environment(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    with capped(process):
        output = process.communicate()[0]
    assert (process.returncode, cause in output) == (2, True), output
    assert [row["name"] for row in rows("search", "--data", tmp_path / "data")] == ["sound"]
