"""What the SDK costs an agent for each tool call, beside a bare OpenTelemetry span."""

import json
import timeit

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult

import spanledger_sdk

CALLS = 5000
ARGUMENTS = {"query": "orders that are waiting to ship from the northern warehouse", "limit": 20}
RESULT = {"rows": [{"id": number, "state": "paid", "note": "packed and ready"} for number in range(5)]}


class Discard(SpanExporter):
    def export(self, spans):
        return SpanExportResult.SUCCESS


def provider() -> TracerProvider:
    made = TracerProvider()
    made.add_span_processor(BatchSpanProcessor(Discard(), max_queue_size=100_000))
    return made


def search(query: str, limit: int) -> dict:
    return RESULT


def main() -> None:
    tracer, audit = provider().get_tracer("bare"), spanledger_sdk.setup(provider=provider())
    audited = audit.tool(search)

    def empty_span() -> None:
        with tracer.start_as_current_span("execute_tool search"):
            search(**ARGUMENTS)

    def span_by_hand() -> None:
        about = {"gen_ai.tool.name": "search", "gen_ai.tool.call.arguments": json.dumps(ARGUMENTS)}
        with tracer.start_as_current_span("execute_tool search", attributes=about) as span:
            span.set_attribute("gen_ai.tool.call.result", json.dumps(search(**ARGUMENTS)))

    cases = {"a bare span": empty_span, "a span with arguments and result": span_by_hand}
    cases["the SDK"] = lambda: audited(**ARGUMENTS)
    with audit.run("agent", session="s", tenant="t", user="u"):
        times = {name: min(timeit.repeat(case, number=CALLS, repeat=7)) / CALLS for name, case in cases.items()}
    for name, seconds in times.items():
        print(f"{name:<36}{seconds * 1e6:6.1f} µs{times['the SDK'] / seconds:8.2f} times this for the SDK")


if __name__ == "__main__":
    main()
