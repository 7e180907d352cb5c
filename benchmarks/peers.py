"""MLflow and Phoenix on the reference workload, each on SQLite as it comes. The clock stops when all is stored.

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

from benchmarks.otlp_load import SPANS_PER_RUN, build_requests
from tests.stack.native import free_ports
from tests.support.program import ROOT, Sender, environment, wait_for

_QUIET = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PHOENIX_TELEMETRY_ENABLED": "false",
    "PHOENIX_ALLOW_EXTERNAL_RESOURCES": "false",
}
_RUNS = {"mlflow": 2560, "phoenix": 512}


def rates() -> Iterator[tuple[str, float]]:
    for name in _RUNS:
        if (program := Path(os.environ.get("PEERS", ROOT / "build" / "peers")) / "bin" / name).exists():
            with tempfile.TemporaryDirectory() as folder:
                yield name, _rate(program, Path(folder))


def _rate(program: Path, folder: Path) -> float:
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
        requests, began = build_requests(_RUNS[name], 1), time.monotonic()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(send, requests))
        wait_for(lambda: stored() >= _RUNS[name] * SPANS_PER_RUN, 600)
        return stored() / (time.monotonic() - began)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
