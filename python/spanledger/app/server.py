"""The running receiver: both ports, and the analysis behind them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from urllib.parse import urlsplit

import uvicorn
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector
from starlette.types import ASGIApp

from spanledger.app import retention
from spanledger.app.authorisation import AuthorisedBackend
from spanledger.app.listening import DRAIN_SECONDS, Listen, bind, is_loopback, tls_pair
from spanledger.app.metrics import AgentMetrics
from spanledger.app.tokens import Holder, Tokens
from spanledger.app.workspace import Workspace
from spanledger.custody.checkpoints import Publisher
from spanledger.errors import ForbiddenError, SpanledgerError, UnauthenticatedError, UnavailableError
from spanledger.guard.request_cache import FRESH_SECONDS
from spanledger.guard.service import Guard
from spanledger.model.requests import RetentionRequest, ScanRequest
from spanledger.outbound.alerts import Alerter
from spanledger.outbound.held_calls import HeldCalls
from spanledger.outbound.jaeger import JaegerForwarder
from spanledger.outbound.webhooks import Webhook
from spanledger.periodic import PeriodicTask
from spanledger.receiver.admission import Exports
from spanledger.receiver.door import Door
from spanledger.receiver.grpc_server import GrpcReceiver

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """What the server hands to the HTTP application, which is built in the layer above."""

    backend_for: Callable[[Holder], AuthorisedBackend]
    tokens: Tokens
    exports: Exports
    guard: Guard
    metrics: CollectorRegistry
    signing_key: bytes
    """For cookies and forms."""
    jaeger_url: str
    """Of Jaeger's UI, or empty."""
    on_loopback: bool


class Server:
    """Serves from when it is made until `stop`."""

    def __init__(self, workspace: Workspace, listen: Listen, create_app: Callable[[Services], ASGIApp]) -> None:
        self._workspace = workspace
        workspace.put_settings_in_force()
        self.tokens, tls = workspace.settings.token_list(workspace.keys.path), tls_pair(listen)
        if not (is_loopback(listen.host) or self.tokens.on or listen.allow_anyone):
            raise SpanledgerError(
                f"on {listen.host} anyone could read and write: "
                "run `spanledger token create` first, or pass --allow-anyone"
            )

        # Before a port is taken, as a bad `ca_file` is found here.
        workspace.forwarding.make_feeds()
        grpc = bind(listen.host, listen.grpc_port, "--grpc-port")
        try:
            http = bind(listen.host, listen.http_port, "--http-port")
        except SpanledgerError:
            grpc.close()
            raise
        metrics = CollectorRegistry()
        ProcessCollector(registry=metrics)
        metrics.register(AgentMetrics(workspace.database, workspace.analyser, workspace.intake))
        limits = workspace.settings.receiver.max_request_bytes, workspace.settings.receiver.max_pending_bytes
        exports = Exports(workspace.intake, self._tenant_of, *limits, metrics, workspace.redactor.redact)
        workspace.refusals = exports.refusals
        self._grpc = GrpcReceiver(exports, "127.0.0.1:0", tls)
        self._door = Door(grpc, self._grpc.port, http.getsockname()[1], exports.refusals, is_tls=tls is not None)
        host = f"[{listen.host}]" if ":" in listen.host else listen.host
        host = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)  # noqa: S104
        self.grpc_address = f"{host}:{grpc.getsockname()[1]}"
        self.url = f"http{'s' if tls else ''}://{host}:{http.getsockname()[1]}"

        jaeger = workspace.settings.jaeger
        services = Services(
            backend_for=partial(AuthorisedBackend, workspace),
            tokens=self.tokens,
            exports=exports,
            guard=workspace.guard,
            metrics=metrics,
            signing_key=workspace.digest_key.checked(),
            jaeger_url=str(jaeger.ui_url or jaeger.query_url).rstrip("/") if jaeger else "",
            on_loopback=is_loopback(listen.host),
        )
        config = uvicorn.Config(
            create_app(services),
            log_config=None,
            access_log=False,
            lifespan="off",
            ssl_certfile=listen.tls_cert,
            ssl_keyfile=listen.tls_key,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        self._http = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._http.run, args=([http],), name="http", daemon=True)
        self._tasks = list(self._start_tasks(metrics))
        workspace.serving = True
        self._grpc.start()
        self._door.start()
        self._thread.start()
        workspace.analyser.start()
        while not self._http.started and self._thread.is_alive():
            time.sleep(0.01)

    def stop(self) -> None:
        """Take no more requests, and answer those under way."""
        self._http.should_exit = True
        self._workspace.guard.stop_waiting()
        self._door.shut()
        self._grpc.stop(DRAIN_SECONDS).wait()
        self._door.stop()
        self._thread.join()
        for task in self._tasks:
            task.stop()

    def _tenant_of(self, authorization: str) -> str:
        """Of a sender's token."""
        try:
            holder = self.tokens.holder(authorization)
            holder.require("ingest")
        except (UnauthenticatedError, ForbiddenError) as error:
            if self._workspace.settings.receiver.retry_bad_tokens:
                raise UnavailableError(str(error)) from None
            raise
        return holder.tenant and self._workspace.as_stored(holder.tenant)

    def _start_tasks(self, metrics: CollectorRegistry) -> Iterator[PeriodicTask]:
        workspace = self._workspace
        settings, outbox = workspace.settings, workspace.outbox
        waiting = Gauge("spanledger_alerts_waiting", "Findings not yet sent.", ["destination"], registry=metrics)
        public_url = str(settings.public_url or self.url)
        guard = workspace.guard
        guard.serve_at(*(urlsplit(url).netloc for url in (self.url, public_url)))
        yield PeriodicTask("The guard", guard.tend, every=FRESH_SECONDS)
        held = Gauge("spanledger_approvals_waiting", "Calls that wait for a person.", registry=metrics)
        held.set_function(lambda: len(guard.cache.unanswered()))
        for name, alert in settings.alerts.items():
            if alert.warning:
                logger.warning("alerts.%s: %s.", name, alert.warning)
            about = alert.format == "slack", alert.secret, alert.severity, alert.group_for, public_url
            alerter = Alerter(outbox, webhook := Webhook(name, str(alert.url), *about))
            if alert.approvals:
                teller = HeldCalls(outbox, webhook, guard.inbox.waiting_ids, guard.inbox.waiting)
                yield (task := PeriodicTask(f"Telling {name} of held calls", teller.send_due, every=1, rest=0.5))
                guard.cache.on_ask.append(task.wake)
            waiting.labels(name).set_function(partial(getattr, alerter, "waiting"))
            task = PeriodicTask(f"Alerting {name}", alerter.send_due, every=1, rest=0.1)
            workspace.analyser.derivation.on_findings.append(task.wake)
            yield task
        metrics.register(workspace.forwarding)
        yield from workspace.forwarding.start(public_url)
        if jaeger := settings.jaeger:
            urls = str(jaeger.otlp_url), str(jaeger.query_url)
            forwarder = JaegerForwarder(workspace.facts, outbox, *urls, jaeger.delay)
            yield PeriodicTask("Sending flagged runs to Jaeger", forwarder.send_due, every=2)
        for place in settings.checkpoints.to:
            publisher = Publisher(workspace.facts, workspace.keys, place)
            yield PeriodicTask("Publishing checkpoints", publisher.publish, settings.checkpoints.every)
        if settings.retention.is_set:
            yield from self._start_retention()
        if settings.scan_every:
            yield PeriodicTask(
                "The scan for leaked values", partial(workspace.scan, ScanRequest()), settings.scan_every
            )

    def _start_retention(self) -> Iterator[PeriodicTask]:
        workspace = self._workspace
        workspace.outbox.began(retention.ROUNDS)
        try:
            workspace.custody.check_rights()
        except ForbiddenError:
            logger.warning("This user may not change rows, so retention is left to `spanledger retention --scheduled`.")
        else:
            apply = partial(workspace.retention, RetentionRequest())
            yield PeriodicTask("Retention", apply, workspace.settings.retention.every)
