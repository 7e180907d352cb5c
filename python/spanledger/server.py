"""The running receiver: both ports, and the analysis behind them."""

import errno
import socket
import ssl
import threading
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector

from spanledger.access import Holder, Tokens
from spanledger.chores import Chore
from spanledger.custody.archives import apply_retention
from spanledger.custody.verification import Publisher
from spanledger.errors import ForbiddenError, SpanledgerError, UnauthenticatedError, UnavailableError
from spanledger.outbound.alerts import Alerter, Webhook
from spanledger.outbound.jaeger import JaegerForwarder
from spanledger.receiver.exports import Exports
from spanledger.receiver.grpc_server import GrpcReceiver
from spanledger.store.outbox import Outbox
from spanledger.web.app import create_app
from spanledger.web.metrics import AgentMetrics
from spanledger.web.origins import is_loopback
from spanledger.workspace import Workspace

DRAIN_SECONDS = 20


@dataclass(frozen=True)
class Listen:
    host: str = "127.0.0.1"
    grpc_port: int = 4317
    http_port: int = 4318
    """For either, 0 takes any free port."""
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_anyone: bool = False


class Server:
    """Serves from when it is made until `stop`."""

    def __init__(self, workspace: Workspace, listen: Listen) -> None:
        given = {
            token.secret: Holder(name, token.role, token.tenant) for name, token in workspace.settings.tokens.items()
        }
        self.tokens, tls = Tokens(workspace.keys.path, given), _tls(listen)
        if not (is_loopback(listen.host) or self.tokens.on or listen.allow_anyone):
            raise SpanledgerError(
                f"on {listen.host} anyone could read and write: "
                "run `spanledger token create` first, or pass --allow-anyone"
            )

        # grpc would log a failure to bind in several lines of its own, so the port is tried first.
        _bind(listen.host, listen.grpc_port, "--grpc-port").close()
        metrics = CollectorRegistry()
        ProcessCollector(registry=metrics)
        metrics.register(AgentMetrics(workspace))
        limits = workspace.settings.receiver
        sender = partial(_tenant_of, workspace, self.tokens)
        exports = Exports(workspace.intake, sender, limits.max_request_bytes, limits.max_pending_bytes, metrics)
        host = f"[{listen.host}]" if ":" in listen.host else listen.host
        self._grpc = GrpcReceiver(exports, f"{host}:{listen.grpc_port}", tls)
        try:
            http = _bind(listen.host, listen.http_port, "--http-port")
        except SpanledgerError:
            self._grpc.stop(0)
            raise
        host = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)  # noqa: S104
        self.grpc_address = f"{host}:{self._grpc.port}"
        self.url = f"http{'s' if tls else ''}://{host}:{http.getsockname()[1]}"

        app = create_app(workspace, self.tokens, exports, metrics, is_loopback(listen.host))
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ssl_certfile=listen.tls_cert,
            ssl_keyfile=listen.tls_key,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        self._http = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._http.run, args=([http],), name="http", daemon=True)
        self._chores = _chores(workspace, self.url, metrics)
        workspace.serving = True
        self._grpc.start()
        self._thread.start()
        workspace.analyser.start()
        while not self._http.started and self._thread.is_alive():
            time.sleep(0.01)

    def stop(self) -> None:
        """Take no more requests, and answer those under way."""
        self._http.should_exit = True
        self._grpc.stop(DRAIN_SECONDS).wait()
        self._thread.join()
        for chore in self._chores:
            chore.stop()


def _tenant_of(workspace: Workspace, tokens: Tokens, authorization: str) -> str:
    try:
        holder = tokens.holder(authorization)
        holder.require("ingest")
    except (UnauthenticatedError, ForbiddenError) as error:
        if workspace.settings.receiver.retry_bad_tokens:
            raise UnavailableError(str(error)) from None
        raise
    return holder.tenant and workspace.as_stored(holder.tenant)


def _chores(workspace: Workspace, url: str, metrics: CollectorRegistry) -> list[Chore]:
    settings, outbox, chores = workspace.settings, Outbox(workspace.database), []
    waiting = Gauge("spanledger_alerts_waiting", "Findings not yet sent.", ["destination"], registry=metrics)
    for name, alert in settings.alerts.items():
        about = alert.format == "slack", alert.secret, alert.severity, alert.group_for, str(settings.public_url or url)
        alerter = Alerter(outbox, Webhook(name, str(alert.url), *about))
        waiting.labels(name).set_function(partial(getattr, alerter, "waiting"))
        chores.append(Chore(f"Alerting {name}", alerter.send_due, every=1, rest=0.1))
        workspace.analyser.conclusions.on_findings.append(chores[-1].wake)
    if jaeger := settings.jaeger:
        forwarder = JaegerForwarder(workspace.facts, outbox, str(jaeger.otlp_url), str(jaeger.query_url), jaeger.delay)
        chores.append(Chore("Sending flagged runs to Jaeger", forwarder.send_due, every=2))
    for place in settings.checkpoints.to:
        chores.append(Chore("Publishing checkpoints", Publisher(workspace, place).publish, settings.checkpoints.every))
    if settings.retention.is_set:
        chores.append(Chore("Retention", partial(apply_retention, workspace, False), settings.retention.every))
    if settings.scan_every:
        chores.append(Chore("The scan for leaked values", workspace.scan, settings.scan_every))
    return chores


def _tls(listen: Listen) -> tuple[bytes, bytes] | None:
    if listen.tls_cert is None and listen.tls_key is None:
        return None
    if listen.tls_cert is None or listen.tls_key is None:
        raise SpanledgerError("--tls-cert and --tls-key go together")
    pair = listen.tls_key.read_bytes(), listen.tls_cert.read_bytes()
    try:
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(listen.tls_cert, listen.tls_key, "")
    except ssl.SSLError:
        raise SpanledgerError(
            "--tls-cert and --tls-key must be a certificate and its unencrypted key, in PEM"
        ) from None
    return pair


def _bind(host: str, port: int, option: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        bound = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SpanledgerError(
                f"port {port} is in use: stop what listens there, or choose another with {option}"
            ) from None
        raise SpanledgerError(f"cannot listen on {host} port {port}: {error.strerror}") from None
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound
