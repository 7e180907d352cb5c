"""What the agents share: the tools, and OpenTelemetry set up by hand. WITH lists a capture's options."""

import contextlib
import http.client
import importlib
import json
import os

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

WITH = os.environ.get("WITH", "").split()
REQUEST, FAILING_REQUEST = "Clean up old tickets for jane.doe@example.com", "this call fails"
INSTRUCTIONS = "You tidy up tickets."
failing = contextlib.suppress(Exception)


def set_up():
    resource = Resource({"service.name": "tickets"})
    provider = TracerProvider(resource=resource)
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)
    if "logs" in WITH:
        # These names are deprecated, but the frameworks that are pinned to older SDKs have no others.
        exporter = importlib.import_module("opentelemetry.exporter.otlp.proto.http._log_exporter").OTLPLogExporter()
        logs = importlib.import_module("opentelemetry.sdk._logs").LoggerProvider(resource=resource)
        logs.add_log_record_processor(
            importlib.import_module("opentelemetry.sdk._logs.export").BatchLogRecordProcessor(exporter)
        )
        importlib.import_module("opentelemetry._logs").set_logger_provider(logs)
    for module, _, name in (option.partition(":") for option in WITH if ":" in option):
        getattr(importlib.import_module(module), name)().instrument()


def ran(name, status="success"):
    with contextlib.closing(http.client.HTTPConnection(os.environ["MODEL_ADDRESS"])) as connection:
        connection.request("POST", "/ran", json.dumps({"name": name, "status": status}))
        connection.getresponse().read()


def search_tickets(requester: str) -> str:
    """Search tickets.

    Args:
        requester: Who opened them.
    """
    ran("search_tickets")
    return json.dumps({"count": len(requester)})


def delete_tickets(ids: list[int], api_key: str) -> str:
    """Delete tickets.

    Args:
        ids: Which ones.
        api_key: For the ticket system.
    """
    ran("delete_tickets")
    return json.dumps({"deleted": len(ids)})


def notify_owner(channel: str) -> str:
    """Notify the owner.

    Args:
        channel: Where.
    """
    ran("notify_owner", "failure")
    raise RuntimeError("channel not found")


def read_policy(topic: str) -> str:
    """Read the policy.

    Args:
        topic: Which part.
    """
    ran("read_policy")
    return "Closed tickets may go."


TOOLS = [search_tickets, delete_tickets, notify_owner]
