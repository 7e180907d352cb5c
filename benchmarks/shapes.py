"""Ingest of other traffic than the reference workload: `python -m benchmarks.shapes [NAME…]`."""

import random
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from benchmarks.ingest import peak_megabytes, wait_for_analysis
from benchmarks.otlp_load import build_requests, send_all
from tests.stack.native import Stack
from tests.support.processes import cpu_seconds
from tests.support.program import ROOT, Sender, Serving, wait_for


def rate(server: Serving, requests: list[bytes], spans: int, senders: int) -> str:
    began = time.time()
    retries = send_all(requests, server.grpc_port, senders, 600)
    speed, size = spans / (wait_for_analysis(server) - began), sum(map(len, requests)) / spans
    return f"{speed:,.0f} spans/s of {size:,.0f} B, {retries:,} retries, {peak_megabytes(server.process.pid):,.0f} MB"


def copies_of_captures(least_spans: int, vary: bool = False) -> tuple[list[bytes], int]:
    """Requests, and the spans in them. Each copy has ids and an hour of its own, or all would be taken for one run.

    With `vary`, each copy's long texts end in white space of their own, so that none has been seen before.
    """
    folders = [
        [file.read_bytes() for file in sorted(folder.glob("traces-*.binpb"))]
        for folder in ROOT.glob("tests/captures/*")
    ]
    chance, requests, spans = random.Random(1), [], 0
    while spans < least_spans:
        request = ExportTraceServiceRequest()
        for bodies in folders:
            copy, salt = ExportTraceServiceRequest.FromString(b"".join(bodies)), chance.randbytes(8)
            for span in (span for each in copy.resource_spans for scope in each.scope_spans for span in scope.spans):
                span.trace_id, spans = salt + span.trace_id[8:], spans + 1
                span.start_time_unix_nano -= (shift := len(requests) * 3600 * 10**9)
                span.end_time_unix_nano -= shift
                for event in span.events:
                    event.time_unix_nano -= shift
                for pair in span.attributes:
                    if pair.key.endswith((".id", "_id")) and pair.value.string_value:
                        pair.value.string_value += salt.hex()
                for pair in (pair for each in (span, *span.events) for pair in each.attributes) if vary else ():
                    if len(pair.value.string_value) > 200:
                        pair.value.string_value += f"{len(requests):08b}".translate({48: " ", 49: "\n"})
            request.MergeFrom(copy)
        requests.append(request.SerializeToString())
    return requests, spans


def captures(server: Serving) -> str:
    return rate(server, *copies_of_captures(40_000), 16)


def small(server: Serving) -> str:
    """64 senders, with 1 to 8 spans in a request."""
    chance, requests, most, done = random.Random(1), [], 0, threading.Event()
    for whole in map(ExportTraceServiceRequest.FromString, build_requests(6000, 1)):
        [each] = whole.resource_spans
        spans = list(each.scope_spans[0].spans)
        while piece := spans[: chance.randint(1, 8)]:
            del spans[: len(piece)]
            group = {"resource": each.resource, "scope_spans": [{"spans": piece}]}
            requests.append(ExportTraceServiceRequest(resource_spans=[group]).SerializeToString())
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(rate, server, requests, 48_000, 64)
        sending.add_done_callback(lambda _: done.set())
        while not done.wait(2):
            [[parts]] = server.select(
                "SELECT max(n) FROM (SELECT count() AS n FROM system.parts WHERE active GROUP BY table)"
            )
            most = max(most, parts)
    [[inserts]] = server.select("SELECT count() FROM events WHERE checkpoint != ''")
    return f"{sending.result()}; {len(requests):,} requests in {inserts} INSERTs; at most {most} parts in a table"


def overload(server: Serving) -> str:
    """256 senders, far more than are admitted."""
    return rate(server, build_requests(75_000, 1), 600_000, 256)


@contextmanager
def stack_before(server: Serving) -> Iterator[Stack]:
    """The shipped config, with the processor and Jaeger, on the same cores."""
    with closing(Stack(server.log.parent, SAMPLE_PERCENT="10")) as stack:
        stack.ports["spanledger", 4317] = server.grpc_port
        shutil.copytree(server.log.parent / "data" / "keys", stack.volume("keys") / "keys")
        stack.start("clickhouse", "migrate", "jaeger", "processor", "collector")
        yield stack


def stored(server: Serving) -> int:
    found = re.search(rb'outcome="stored"} (\S+)', server.http("/metrics").data)
    return int(float(found[1])) if found else 0


def is_queued(stack: Stack) -> bool:
    """Asked of the Collector, since the receiver's own metrics cost it queries."""
    metrics = Sender("unused:0", f"http://{stack.at('collector', 8888)}").http("/metrics").data
    return any(map(float, re.findall(rb"otelcol_exporter_queue_size\{[^}]*/spanledger[^}]*} (\S+)", metrics)))


def against_directly(server: Serving, requests: list[bytes], spans: int) -> str:
    """The same requests go to this server directly, and then through the stack to a new one."""
    began = time.time()
    send_all(requests, server.grpc_port, 16, 600)
    directly, events = spans / (wait_for_analysis(server) - began), stored(server)
    server.kill()
    with (
        tempfile.TemporaryDirectory() as folder,
        Serving(Path(folder) / "data") as behind,
        stack_before(behind) as stack,
    ):
        pids = {name: stack.processes[name].pid for name in ("collector", "processor", "jaeger")}
        pids["receiver"] = behind.process.pid
        before, began = {name: cpu_seconds(pid) for name, pid in pids.items()}, time.time()
        send_all(requests, stack.collector.grpc_port, 16, 600)
        acknowledged = spans / (time.time() - began)
        wait_for(lambda: time.sleep(0.5) or not is_queued(stack), 600)
        speed = spans / (wait_for_analysis(behind) - began)
        assert stored(behind) == events
        spent = ", ".join(
            f"{name} {(cpu_seconds(pid) - before[name]) * 1e6 / spans:,.0f}" for name, pid in pids.items()
        )
    return (
        f"{speed:,.0f} spans/s stored and analysed, {speed / directly:.2f} of the {directly:,.0f} directly; "
        f"acknowledged at {acknowledged:,.0f}; µs of CPU a span: {spent}"
    )


def collector(server: Serving) -> str:
    return against_directly(server, build_requests(12_500, 1), 100_000)


def collector_captures(server: Serving) -> str:
    return against_directly(server, *copies_of_captures(40_000))


def collector_new_texts(server: Serving) -> str:
    return against_directly(server, *copies_of_captures(40_000, vary=True))


def main() -> None:
    shapes = {
        shape.__name__: shape
        for shape in (captures, small, overload, collector, collector_captures, collector_new_texts)
    }
    for name in sys.argv[1:] or shapes:
        if name.startswith("collector") and not all(
            (ROOT / "build" / each).exists() for each in ("jaeger", "clickhouse")
        ):
            print(f"{name}: not run, as it needs `make build/collector/otelcol build/jaeger build/clickhouse`")
            continue
        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
            print(f"{name}: {shapes[name](server)}", flush=True)


if __name__ == "__main__":
    main()
