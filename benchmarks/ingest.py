"""Ingest with everything on, beside the bare pipeline and the peers: `python -m benchmarks.ingest`.

The clock runs from the first request until the last span is both stored and analysed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import peers
from tests.stack.native import free_ports
from tests.support.processes import megabytes
from tests.support.program import Serving, rows

HERE = Path(__file__).parent


def load(port: int, runs: int, seed: int = 1, senders: int = 16) -> dict:
    options = f"--port {port} --runs {runs} --seed {seed} --senders {senders}".split()
    return json.loads(subprocess.check_output([sys.executable, HERE / "otlp_load.py", *options]))


def wait_for_analysis(server: Serving) -> float:
    """Returns when it ended. A read waits for analysis, for up to 10 s at a time."""
    query = "SELECT (SELECT count() FROM events) - (SELECT sum(next_index) FROM cursors FINAL WHERE log_id != 'sweep')"
    for _ in range(360):
        if server.select(query)[0][0] <= 0:
            return time.time()
    raise TimeoutError


def peak_megabytes(process: int) -> float:
    return megabytes(process, "VmHWM")


def bare_rate(runs: int) -> float:
    port = free_ports(["grpc"])["grpc"]
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, HERE / "bare_pipeline.py", folder, str(port)], stdout=subprocess.PIPE
        )
        try:
            process.stdout.readline()
            return load(port, runs)["acked_spans_per_second"]
        finally:
            process.kill()
            process.wait()


def our_rate(server: Serving, runs: int, seed: int = 1, senders: int = 16) -> float:
    sent = load(server.grpc_port, runs, seed, senders)
    return sent["spans"] / (wait_for_analysis(server) - sent["started"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25_000)
    parser.add_argument("--senders", type=int, default=16)
    parser.add_argument("--times", type=int, default=3)
    given = parser.parse_args()
    shares, rates = [], []
    for _ in range(given.times):
        bare = bare_rate(given.runs)
        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
            ours, memory = our_rate(server, given.runs, senders=given.senders), peak_megabytes(server.process.pid)
            [disk] = rows(
                "sql", "SELECT sum(bytes_on_disk) AS bytes FROM system.parts WHERE active", "--url", server.url
            )
        shares.append(ours / bare)
        rates.append(ours)
        print(f"bare {bare:,.0f} spans/s; spanledger {ours:,.0f} ({ours / bare:.2f}), ", end="")
        print(f"{memory:,.0f} MB at peak, {disk['bytes'] / given.runs / 8:.0f} B a span on disk", flush=True)
    print(f"median share of the bare pipeline: {statistics.median(shares):.2f}")
    for name, rate in peers.rates():
        print(
            f"{name} {rate:,.0f} spans/s; spanledger is {statistics.median(rates) / rate:.1f} times as fast", flush=True
        )


if __name__ == "__main__":
    main()
