#!/usr/bin/env python3
"""The reference workload: send agent runs to an OTLP/gRPC endpoint on this machine.

A run is 8 spans of about 0.8 KB each: one agent span, four model calls and three tool
calls, in the OpenTelemetry GenAI conventions. One run in 10 holds an e-mail address;
one in 100 calls delete_records with no approval. Payloads are built before the clock
starts, and dated yesterday: the same seed on the same UTC day sends the same bytes again.
Prints one JSON line. Needs grpcio and opentelemetry-proto.
"""

import argparse
import json
import random
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

EXPORT = "/opentelemetry.proto.collector.trace.v1.TraceService/Export"
RETRYABLE = {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED}
SPANS_PER_RUN = 8
RUNS_PER_REQUEST = 64
TOOLS = ["search_docs", "get_order", "list_files", "read_file", "lookup_customer", "get_weather"]
MS = 1_000_000
DAY = 86_400_000 * MS


def set_attributes(target, attributes: dict) -> None:
    for key, value in attributes.items():
        pair = target.attributes.add(key=key)
        if isinstance(value, int):
            pair.value.int_value = value
        else:
            pair.value.string_value = value


def add_run(spans, number: int, start: int, rng: random.Random, words: list[str]) -> None:
    def text(count: int) -> str:
        return " ".join(rng.choices(words, k=count))

    def add(name: str, begin: int, end: int, attributes: dict, root: bool = False) -> None:
        span = spans.add(
            trace_id=trace_id,
            span_id=root_id if root else rng.randbytes(8),
            parent_span_id=b"" if root else root_id,
            name=name,
            start_time_unix_nano=start + begin * MS,
            end_time_unix_nano=start + end * MS,
        )
        set_attributes(span, attributes | common)

    trace_id, root_id = rng.randbytes(16), rng.randbytes(8)
    common = {"agent.tenant_id": f"tenant-{number % 20}", "gen_ai.conversation.id": f"session-{number // 4}"}
    tools = rng.sample(TOOLS, 3)
    if number % 100 == 0:
        tools[2] = "delete_records"
    for step in range(4):
        reply = [{"role": "assistant", "parts": [{"type": "text", "content": text(60)}], "finish_reason": "stop"}]
        add(
            "chat gpt-4o",
            step * 100,
            step * 100 + 60,
            {
                "gen_ai.operation.name": "chat",
                "gen_ai.provider.name": "openai",
                "gen_ai.request.model": "gpt-4o",
                "gen_ai.usage.input_tokens": 500,
                "gen_ai.usage.output_tokens": 100,
                "gen_ai.output.messages": json.dumps(reply),
            },
        )
        if step < 3:
            arguments = {"query": text(12)}
            if step == 0 and number % 10 == 0:
                arguments["requester"] = f"user{number}@example.com"
            add(
                f"execute_tool {tools[step]}",
                step * 100 + 61,
                step * 100 + 99,
                {
                    "gen_ai.operation.name": "execute_tool",
                    "gen_ai.tool.name": tools[step],
                    "gen_ai.tool.call.id": f"call_{root_id.hex()}_{step}",
                    "gen_ai.tool.call.arguments": json.dumps(arguments),
                    "gen_ai.tool.call.result": json.dumps({"text": text(80)}),
                },
            )
    agent = {"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": f"agent-{number % 5}"}
    add("invoke_agent", 0, 400, agent, root=True)


def build_requests(runs: int, seed: int) -> list[bytes]:
    rng = random.Random(seed)
    words = ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(2, 9))) for _ in range(3000)]
    first_start = (time.time_ns() // DAY - 1) * DAY
    requests = []
    for first in range(0, runs, RUNS_PER_REQUEST):
        request = ExportTraceServiceRequest()
        resource_spans = request.resource_spans.add()
        set_attributes(resource_spans.resource, {"service.name": "reference-load"})
        spans = resource_spans.scope_spans.add().spans
        for number in range(first, min(first + RUNS_PER_REQUEST, runs)):
            add_run(spans, number, first_start + number * MS, rng, words)
        requests.append(request.SerializeToString())
    return requests


def send_all(requests: list[bytes], port: int, senders: int, patience: float) -> int:
    """Send every request, retrying as an OTLP client would. Returns the number of retries."""
    export = grpc.insecure_channel(f"127.0.0.1:{port}").unary_unary(EXPORT)
    deadline = time.monotonic() + patience

    def send(body: bytes) -> int:
        retries = 0
        while True:
            try:
                export(body, timeout=max(deadline - time.monotonic(), 0.01))
                return retries
            except grpc.RpcError as error:
                if error.code() not in RETRYABLE or time.monotonic() > deadline:
                    raise
                retries += 1
                time.sleep(0.2)

    with ThreadPoolExecutor(senders) as pool:
        return sum(pool.map(send, requests))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=4317)
    parser.add_argument("--runs", type=int, default=25_000)
    parser.add_argument("--senders", type=int, default=16)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--patience", type=float, default=300, help="seconds before giving up")
    args = parser.parse_args()

    requests = build_requests(args.runs, args.seed)
    started = time.time()
    retries = send_all(requests, args.port, args.senders, args.patience)
    seconds = time.time() - started
    spans = args.runs * SPANS_PER_RUN
    print(
        json.dumps(
            {
                "spans": spans,
                "bytes": sum(map(len, requests)),
                "started": started,
                "seconds": round(seconds, 3),
                "acked_spans_per_second": round(spans / seconds),
                "retries": retries,
            }
        )
    )


if __name__ == "__main__":
    main()
