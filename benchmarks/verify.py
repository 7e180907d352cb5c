"""The speed and memory of `verify`, at two sizes of store: `python -m benchmarks.verify`."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.ingest import our_rate
from tests.support.program import Serving, command, environment

RUNS = 25_000


def verify(data: Path) -> tuple[float, float]:
    """Seconds and megabytes, of the whole process."""
    began = time.perf_counter()
    process = subprocess.Popen(command("verify", "--data", data), stdout=subprocess.DEVNULL, env=environment())
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, used.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, events = Path(folder) / "data", 0
        for seeds in ([1], [2, 3, 4]):
            with Serving(data) as server:
                for seed in seeds:
                    our_rate(server, RUNS, seed)
                    events += RUNS * 9
                server.terminate()
            seconds, memory = verify(data)
            print(
                f"{events:,} events: {events / seconds:,.0f} a second, start-up included, in {memory:,.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
