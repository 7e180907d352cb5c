"""MLflow and Phoenix on the same workloads, each on SQLite as it comes. The clock stops when all is stored.

They are looked for in the virtual environment that PEERS names, as their pins do not agree with ours.
"""

import os
import signal
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from benchmarks import chat_load, otlp_load
from tests.stack.native import free_ports
from tests.support.program import ROOT, Sender, environment, wait_for

_QUIET = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PHOENIX_TELEMETRY_ENABLED": "false",
    "PHOENIX_ALLOW_EXTERNAL_RESOURCES": "false",
}
_REQUESTS = {"mlflow": 40, "phoenix": 8}
"""Of about 1 MB for conversations, and half of that for the reference workload."""
_WORKLOADS = {
    "conversations": lambda count: chat_load.build_requests(2, 1)[0][:count],
    "reference": lambda count: otlp_load.build_requests(count * otlp_load.RUNS_PER_REQUEST, 1),
}


def rates(workload: str) -> Iterator[tuple[str, float]]:
    for name, count in _REQUESTS.items():
        if (program := Path(os.environ.get("PEERS", ROOT / "build" / "peers")) / "bin" / name).exists():
            with tempfile.TemporaryDirectory() as folder:
                yield name, _rate(program, Path(folder), _WORKLOADS[workload](count))


def _spans_in(requests: list[bytes]) -> int:
    groups = ExportTraceServiceRequest.FromString(b"".join(requests)).resource_spans
    return sum(len(scope.spans) for group in groups for scope in group.scope_spans)


def _rate(program: Path, folder: Path, requests: list[bytes]) -> float:
    name, ports = program.name, free_ports(["http", "grpc"])
    database, server = folder / f"{name}.db", Sender("127.0.0.1:0", f"http://127.0.0.1:{ports['http']}")
    mlflow = f"server --backend-store-uri sqlite:///{database} --host 127.0.0.1 --port {ports['http']} --workers 2"
    options = mlflow.split() if name == "mlflow" else ["serve"]
    places = {"HOST": "127.0.0.1", "PORT": ports["http"], "GRPC_PORT": ports["grpc"], "WORKING_DIR": folder}
    env = environment(**_QUIET, **{f"PHOENIX_{key}": str(value) for key, value in places.items()})
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([program, *options], cwd=folder, env=env, start_new_session=True, **silent)

    def is_up() -> bool:
        with suppress(OSError):
            return server.http("/health" if name == "mlflow" else "/healthz").status == 200
        return False

    def send(body: bytes) -> None:
        wait_for(lambda: server.http("/v1/traces", body, x_mlflow_experiment_id="0").status == 200, 300)

    def stored() -> int:
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            return connection.execute("SELECT count(*) FROM spans").fetchone()[0]

    try:
        wait_for(is_up, 180)
        # So that the last workers and jobs have loaded.
        time.sleep(20)
        spans, began = _spans_in(requests), time.monotonic()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(send, requests))
        wait_for(lambda: stored() >= spans, 600)
        return stored() / (time.monotonic() - began)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
