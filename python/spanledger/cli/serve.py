"""`serve`, `demo` and `processor`."""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from spanledger.app.listening import Listen
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.stop_signal import StopSignal
from spanledger.cli.target import FolderAndSettings, LocalTarget, Target
from spanledger.cli.terminal import log_warnings, note
from spanledger.errors import SpanledgerError

if TYPE_CHECKING:
    from spanledger.app.server import Server
    from spanledger.app.workspace import Workspace

app = Typer()
Host = Annotated[str, Option("--host", metavar="ADDRESS", help="Where to listen.")]
_GRPC_PORT = Option("--grpc-port", min=0, max=65535, metavar="PORT", help="For OTLP/gRPC; 0 takes any free port.")
_HTTP_PORT = Option("--http-port", min=0, max=65535, metavar="PORT", help="For OTLP/HTTP, the API and the pages.")


@app.command()
@with_option_groups
def serve(
    *,
    host: Host = "127.0.0.1",
    grpc_port: Annotated[int, _GRPC_PORT] = 4317,
    http_port: Annotated[int, _HTTP_PORT] = 4318,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="A certificate chain in PEM, for both ports.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    allow_anyone: Annotated[bool, Option("--allow-anyone", help="Listen beyond loopback with no tokens.")] = False,
    target: LocalTarget,
) -> None:
    """Receive OTLP, store it as sealed audit events, and run the rules on them."""
    stop = StopSignal()
    with _serving(target, Listen(host, grpc_port, http_port, tls_cert, tls_key, allow_anyone)) as (server, _):
        print(
            f"spanledger is ready: OTLP/gRPC on {server.grpc_address}, OTLP/HTTP and the pages on {server.url}",
            flush=True,
        )
        stop.wait()


@app.command()
@with_option_groups
def demo(
    *,
    then_exit: Annotated[bool, Option("--exit", help="Stop after the example, and do not stay up.")] = False,
    host: Host = "127.0.0.1",
    grpc_port: Annotated[int | None, _GRPC_PORT] = None,
    http_port: Annotated[int | None, _HTTP_PORT] = None,
    target: LocalTarget,
) -> None:
    """Serve, run an example agent against the server, explain the incident that it causes, and hold a second."""
    from spanledger.cli.demo_agent import GuardedRun, run_examples
    from spanledger.cli.demo_output import next_steps, tell, tell_of_the_held
    from spanledger_sdk.redaction.digests import ValueKey

    grpc_port = _if_free(host, 4317) if grpc_port is None else grpc_port
    http_port = _if_free(host, 4318) if http_port is None else http_port
    stop = StopSignal()
    with _serving(target, Listen(host, grpc_port, http_port)) as (server, workspace):
        key = ValueKey(workspace.digest_key.checked()).shared
        runs = run_examples(server.grpc_address, server.tokens.owners_secret, key)
        workspace.analyser.catch_up()
        tell(workspace, runs)
        guarded = GuardedRun(server.grpc_address, server.url, server.tokens.owners_secret, key)
        held = tell_of_the_held(workspace, guarded)
        next_steps(runs[-1].trace_id, held, target.as_options, None if then_exit else server.url)
        if not then_exit:
            stop.wait()
        guarded.close(
            lambda: workspace.guard.inbox.refuse_all(guarded.session, "The demo ended before anyone answered.")
        )


@app.command()
@with_option_groups
def processor(
    *,
    host: Host = "127.0.0.1",
    port: Annotated[
        int, Option("--port", min=0, max=65535, metavar="PORT", help="For OTLP/gRPC from the Collector.")
    ] = 4321,
    forward_to: Annotated[str, Option(metavar="HOST:PORT", help="The Collector's inner port.")] = "127.0.0.1:4319",
    processes: Annotated[int | None, Option(min=1, max=256, metavar="N", help="[default: the cores, up to 8]")] = None,
    target: FolderAndSettings,
) -> None:
    """Redact for a Collector, within its pipeline. Its token is read from SPANLEDGER_PROCESSOR_TOKEN."""
    from spanledger.app.processing import ProcessorServer
    from spanledger.ledger.keys import KeyFolder

    token = os.environ.get("SPANLEDGER_PROCESSOR_TOKEN", "").strip()
    if len(token) < 16 or not (token.isascii() and token.isprintable()):
        raise SpanledgerError(
            "set SPANLEDGER_PROCESSOR_TOKEN to the Collector's PROCESSOR_TOKEN, of 16 characters or more"
        )
    keys, stop = KeyFolder(target.folder.keys), StopSignal()
    if not keys.has_digest_key() and target.folder.path.exists() and not os.access(target.folder.path, os.W_OK):
        note(f"Waiting for the receiver to make digest.key in {keys.path}.")
        while not keys.has_digest_key():
            if stop.wait(0.2):
                return
    elif not keys.has_digest_key():
        note(f"There is no digest.key in {keys.path}, so one is made. The receiver must use the same file.")
    log_warnings()
    processes = processes or min(os.cpu_count() or 1, 8)
    server = ProcessorServer(
        target.settings(target.folder), keys.digest_key(), (host, port), forward_to, token, processes
    )
    print(f"The processor is ready: OTLP/gRPC on {server.address}, passed on to {forward_to}", flush=True)
    stop.wait()
    server.stop()


@contextmanager
def _serving(target: Target, listen: Listen) -> Iterator[tuple["Server", "Workspace"]]:
    log_warnings()
    folder = target.folder
    with target.to_serve(folder) as workspace:
        from spanledger.app.server import Server
        from spanledger.web.app import create_app

        server = Server(workspace, listen, create_app)
        folder.announce(server.url, server.tokens.owners_secret)
        workspace.intake.decoders.start()
        threading.Thread(target=workspace.prices.load, daemon=True).start()
        # Events live briefly and come by the thousand, so by default most of the time would go to collecting.
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        # A thread that comes back from ClickHouse or a socket otherwise waits 5 ms for its turn, many times a batch.
        sys.setswitchinterval(0.001)
        try:
            yield server, workspace
        finally:
            folder.announce("")
            server.stop()


def _if_free(host: str, port: int) -> int:
    from spanledger.app.listening import bind

    try:
        bind(host, port, "").close()
    except SpanledgerError:
        return 0
    return port
