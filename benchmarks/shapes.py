"""Ingest of other traffic than the reference workload: `python -m benchmarks.shapes [NAME…]`."""

import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from benchmarks.ingest import load, peak_megabytes, wait_for_analysis
from benchmarks.otlp_load import build_requests, send_all
from tests.stack.native import Stack
from tests.support.program import ROOT, Serving, wait_for


def rate(server: Serving, requests: list[bytes], spans: int, senders: int) -> str:
    began = time.time()
    retries = send_all(requests, server.grpc_port, senders, 600)
    speed, size = spans / (wait_for_analysis(server) - began), sum(map(len, requests)) / spans
    return f"{speed:,.0f} spans/s of {size:,.0f} B, {retries:,} retries, {peak_megabytes(server.process.pid):,.0f} MB"


def copies_of_captures(least_spans: int) -> tuple[list[bytes], int]:
    """Requests, and the spans in them. Each copy has ids and an hour of its own, or all would be taken for one run."""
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
def collector_before(server: Serving) -> Iterator[tuple[int, int]]:
    """The port and the process id of the shipped config, with Jaeger behind it, on the same cores."""
    with closing(Stack(server.log.parent)) as stack:
        stack.variables["SPANLEDGER_GRPC"] = server.grpc_address
        stack.start("clickhouse", "jaeger", "collector")
        yield stack.collector.grpc_port, stack.processes["collector"].pid


def spent(pid: int, spans: int) -> str:
    ticks = sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))
    return f"{ticks * 10_000 / spans:,.0f} µs of CPU a span and {peak_megabytes(pid):,.0f} MB"


def collector(server: Serving) -> str:
    with collector_before(server) as (port, pid):
        sent = load(port, 12_500)
        wait_for(lambda: time.sleep(0.5) or b'outcome="stored"} 112500' in server.http("/metrics").data, 600)
        speed = sent["spans"] / (wait_for_analysis(server) - sent["started"])
        return (
            f"{speed:,.0f} spans/s stored and analysed; the Collector acknowledged {sent['acked_spans_per_second']:,}, "
            f"with {spent(pid, sent['spans'])}"
        )


def collector_captures(server: Serving) -> str:
    requests, spans = copies_of_captures(20_000)
    with collector_before(server) as (port, pid):
        began = time.time()
        send_all(requests, port, 4, 600)
        return f"the Collector acknowledged {spans / (time.time() - began):,.0f} spans/s, with {spent(pid, spans)}"


def main() -> None:
    shapes = {shape.__name__: shape for shape in (captures, small, overload, collector, collector_captures)}
    for name in sys.argv[1:] or shapes:
        if name.startswith("collector") and not (ROOT / "build" / "jaeger").exists():
            print(f"{name}: not run, as it needs `make build/collector/otelcol build/jaeger`")
            continue
        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
            print(f"{name}: {shapes[name](server)}", flush=True)


if __name__ == "__main__":
    main()
