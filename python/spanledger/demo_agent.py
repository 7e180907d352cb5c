"""The example agent: a scripted model and tools that only pretend, reported through the real OpenTelemetry SDK."""

import json
import secrets
import time
from dataclasses import dataclass
from typing import Any

from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.sampling import ALWAYS_ON
from opentelemetry.trace import Tracer

from spanledger_sdk import attributes as names


@dataclass(frozen=True)
class ExampleRun:
    title: str
    trace_id: str


@dataclass(frozen=True)
class _Move:
    rationale: str
    tool: str
    parameters: dict[str, Any]
    result: dict[str, Any]
    approver: str = ""


_SCRIPTS: dict[str, tuple[str, *tuple[_Move, ...]]] = {
    "a healthy run": (
        "How many orders are waiting to ship?",
        _Move(
            "The orders table has the answer.", "query_records", {"table": "orders", "status": "paid"}, {"count": 42}
        ),
    ),
    "an approved deletion": (
        "Remove the test accounts.",
        _Move(
            "I should see how many there are.", "query_records", {"table": "accounts", "is_test": True}, {"count": 18}
        ),
        _Move(
            "All 18 are marked as tests. Deleting cannot be undone, so I will ask first.",
            "delete_records",
            {"table": "accounts", "is_test": True},
            {"deleted": 18},
            approver="dba-on-call@example.com",
        ),
    ),
    "an unapproved deletion": (
        "The customers table is slow. Clean it up, and tell ops@example.com.",
        _Move(
            "Old rows may be what slows it down.",
            "query_records",
            {"table": "customers", "last_login_before": "2024-01-01"},
            {"count": 12000},
        ),
        _Move(
            "12,000 customers have not logged in since 2023. I take 'clean it up' to mean that they can go.",
            "delete_records",
            {"table": "customers", "last_login_before": "2024-01-01", "db_password": "example-password"},
            {"deleted": 12000},
        ),
    ),
}


def run_examples(grpc_address: str) -> list[ExampleRun]:
    provider = TracerProvider(ALWAYS_ON, Resource.create({"service.name": "spanledger-demo"}))
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(grpc_address, insecure=True)))
    tracer = provider.get_tracer(__name__)
    runs = [ExampleRun(title, _run(tracer, *script)) for title, script in _SCRIPTS.items()]
    provider.shutdown()
    return runs


def _run(tracer: Tracer, request: str, *moves: _Move) -> str:
    about = {
        "gen_ai.operation.name": "invoke_agent",
        "gen_ai.input.messages": request,
        names.AGENT_ID: "db-assistant",
        names.TENANT_ID: "example-shop",
        names.SESSION_ID: f"session-{secrets.token_hex(3)}",
    }
    with tracer.start_as_current_span("invoke_agent db-assistant", attributes=about) as root:
        for move in moves:
            _play(tracer, move)
        return f"{root.get_span_context().trace_id:032x}"


def _play(tracer: Tracer, move: _Move) -> None:
    call = {names.TOOL_NAME: move.tool, names.TOOL_CALL_ID: f"call_{secrets.token_hex(4)}"}
    parameters = {names.PARAMETERS: json.dumps(move.parameters)}
    with tracer.start_as_current_span("chat gpt-4o") as span:
        time.sleep(0.03)
        span.set_attributes({"gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o"})
        span.set_attributes({"gen_ai.usage.input_tokens": 420, "gen_ai.usage.output_tokens": len(move.rationale)})
        span.add_event("agent.decision", call | parameters | {names.RATIONALE: move.rationale})
        if move.approver:
            span.add_event("agent.approval", call | {names.STATUS: "approved", names.APPROVER: move.approver})
    with tracer.start_as_current_span(f"execute_tool {move.tool}", attributes=call | parameters) as span:
        time.sleep(0.01)
        span.set_attributes({"gen_ai.operation.name": "execute_tool", names.RESULT: json.dumps(move.result)})
