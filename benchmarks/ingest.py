"""Ingest with everything on, beside the bare pipeline and the peers: `python -m benchmarks.ingest [WORKLOAD…]`.

The clock runs from the first request until the last span is both stored and analysed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import chat_load, peers
from tests.stack.native import free_ports
from tests.support.processes import megabytes
from tests.support.program import ROOT, Serving, rows

HERE = Path(__file__).parent
Load = Callable[[int], dict]
"""Sends a workload to a port, and returns what the sender reports."""


def _sent_by(module: str, options: str) -> dict:
    command = [sys.executable, "-m", f"benchmarks.{module}", *options.split()]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def load(port: int, runs: int = 25_000, seed: int = 1, senders: int = 16) -> dict:
    return _sent_by("otlp_load", f"--port {port} --runs {runs} --seed {seed} --senders {senders}")


def conversations(port: int) -> dict:
    return _sent_by("chat_load", f"--port {port}")


WORKLOADS: dict[str, Load] = {"conversations": conversations, "reference": load}


def wait_for_analysis(server: Serving) -> float:
    """Returns when it ended. A read waits for analysis, for up to 10 s at a time."""
    query = "SELECT (SELECT count() FROM events) - (SELECT sum(next_index) FROM cursors FINAL WHERE log_id != 'sweep')"
    for _ in range(360):
        if server.select(query)[0][0] <= 0:
            return time.time()
    raise TimeoutError


def peak_megabytes(process: int) -> float:
    return megabytes(process, "VmHWM")


def bare_rate(send: Load) -> float:
    port = free_ports(["grpc"])["grpc"]
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, HERE / "bare_pipeline.py", folder, str(port)], stdout=subprocess.PIPE
        )
        try:
            process.stdout.readline()
            return send(port)["acked_spans_per_second"]
        finally:
            process.kill()
            process.wait()


def analysed(server: Serving, send: Load) -> tuple[float, int]:
    """Spans a second, and spans."""
    sent = send(server.grpc_port)
    return sent["spans"] / (wait_for_analysis(server) - sent["started"]), sent["spans"]


def our_rate(server: Serving, runs: int, seed: int = 1, senders: int = 16) -> float:
    return analysed(server, partial(load, runs=runs, seed=seed, senders=senders))[0]


def measure(workload: str, times: int) -> None:
    shares, rates = [], []
    for _ in range(times):
        bare = bare_rate(WORKLOADS[workload])
        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
            (ours, spans), memory = analysed(server, WORKLOADS[workload]), peak_megabytes(server.process.pid)
            [disk] = rows(
                "sql", "SELECT sum(bytes_on_disk) AS bytes FROM system.parts WHERE active", "--url", server.url
            )
        shares.append(ours / bare)
        rates.append(ours)
        print(f"{workload}: bare {bare:,.0f} spans/s; spanledger {ours:,.0f} ({ours / bare:.2f}), ", end="")
        print(f"{memory:,.0f} MB at peak, {disk['bytes'] / spans:.0f} B a span on disk", flush=True)
    ours = statistics.median(rates)
    print(f"{workload}: medians {ours:,.0f} spans/s, and {statistics.median(shares):.2f} of the bare pipeline")
    for name, rate in peers.rates(workload):
        print(f"{workload}: {name} {rate:,.0f} spans/s; spanledger is {ours / rate:.1f} times as fast", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=" or ".join(WORKLOADS))
    parser.add_argument("--times", type=int, default=3)
    given = parser.parse_args()
    for workload in given.workloads or WORKLOADS:
        if workload not in WORKLOADS:
            parser.error(f"there is no workload {workload}")
        if workload == "conversations" and not chat_load.RUNS.exists():
            print(f"conversations: not run, as it needs {chat_load.RUNS}; SPANLEDGER_PUBLIC_DATA names the folder")
        else:
            measure(workload, given.times)


if __name__ == "__main__":
    main()
