"""The one call that sets the SDK up."""

import atexit
import os
import secrets
from pathlib import Path

from opentelemetry import trace
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter
from opentelemetry.sdk.trace.sampling import ALWAYS_ON

from spanledger_sdk import context, exporting, replaying, timeouts
from spanledger_sdk.audit import Audit
from spanledger_sdk.guard_client import Guard
from spanledger_sdk.guarding import Asking
from spanledger_sdk.redaction import Policy, digests
from spanledger_sdk.spans import logger, quietly

_EXIT_SECONDS = 3
"""How long the process's exit waits for the last spans, should the endpoint be down."""


def setup(
    service_name: str | None = None,
    *,
    endpoint: str | None = None,
    file: str | os.PathLike[str] | None = None,
    provider: TracerProvider | None = None,
    policy: Policy | None = None,
    fingerprint_key: str | bytes | None = None,
    tenant: str | None = None,
    require_tenant: bool = False,
    threads: bool = True,
    guard: str | bool | Guard | None = None,
) -> Audit:
    """Joins `provider`, or the global one if the application has set one; or else makes the global one.

    Spans go to `endpoint` or `file`. With neither, a joined provider's own exporters get them, and a new provider
    sends to where the `OTEL_EXPORTER_OTLP_*` variables say, or writes to `SPANLEDGER_FILE`, or else sends to the
    guard's server.

    With `guard`, which is a server's URL, True for the default one or a `Guard`, tools ask before they run.
    """
    policy = policy or Policy()
    if private := os.environ.get(replaying.ENDPOINT_VARIABLE):
        # A replay's spans must not reach production, whatever the code says.
        endpoint, file = private, None
    if guard == "":
        raise ValueError("the guard's URL is empty; give None for no guard")
    asked = _guard_of(guard) if guard and not (private or os.environ.get(replaying.CASE_VARIABLE)) else None
    key = fingerprint_key or os.environ.get(digests.KEY_VARIABLE) or secrets.token_bytes(32)
    key = key.encode() if isinstance(key, str) else key
    current = provider or trace.get_tracer_provider()
    provider = current if isinstance(current, TracerProvider) else _new_provider(service_name)
    provider.add_span_processor(context.InheritRun())
    if provider is not current or endpoint or file:
        _export(provider, endpoint, file, policy, key, asked)
    if "Ratio" in provider.sampler.get_description():
        logger.warning(
            "The TracerProvider samples, so the audit trail will have gaps. Sample in the Collector instead."
        )
    if threads:
        context.carry_into_threads()
    return Audit(provider, policy, key, tenant, require_tenant, Asking(asked, provider, policy, key) if asked else None)


def _guard_of(given: str | bool | Guard) -> Guard:
    guard = given if isinstance(given, Guard) else Guard(given if isinstance(given, str) else None)
    guard.token = guard.token or exporting.token_for(guard.url)
    return guard


def _new_provider(service_name: str | None) -> TracerProvider:
    # The default sampler follows its caller, and a caller's sampling must not thin the audit trail.
    sampler = None if os.environ.get("OTEL_TRACES_SAMPLER") else ALWAYS_ON
    named = {"service.name": service_name} if service_name and not os.environ.get("OTEL_SERVICE_NAME") else {}
    provider = TracerProvider(sampler, Resource.create(named), shutdown_on_exit=False)
    trace.set_tracer_provider(provider)
    atexit.register(timeouts.for_exit(_EXIT_SECONDS, provider.shutdown))
    return provider


@quietly
def _export(
    provider: TracerProvider,
    endpoint: str | None,
    file: str | os.PathLike[str] | None,
    policy: Policy,
    key: bytes,
    guard: Guard | None,
) -> None:
    if not (endpoint or file):
        if os.environ.get("OTEL_TRACES_EXPORTER") == "none":
            return
        file = None if exporting.variable("ENDPOINT") else os.environ.get("SPANLEDGER_FILE")
    exporter: SpanExporter
    if file and not endpoint:
        exporter = exporting.FileExporter(Path(file))
    elif guard and (endpoint or exporting.variable("ENDPOINT") or guard.url).rstrip("/") == guard.url:
        exporter = exporting.to_the_guards_server(guard.url, guard.token)
    else:
        exporter = exporting.otlp_exporter(endpoint)
    # The defaults would hold a decision back for 5 s, and drop spans after a burst of 2,048.
    delay = None if "OTEL_BSP_SCHEDULE_DELAY" in os.environ else 100
    queue = None if "OTEL_BSP_MAX_QUEUE_SIZE" in os.environ else 32_768
    provider.add_span_processor(BatchSpanProcessor(exporting.RedactingExporter(exporter, policy, key), queue, delay))
