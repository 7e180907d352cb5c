"""Time and memory of `verify`, `evidence --complete`, `rebuild` and `backup`, at two sizes of store.

`python -m benchmarks.verify`
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.ingest import our_rate
from tests.support.program import Serving, command, environment

RUNS = 28_000


def measure(name: str, *arguments: object) -> None:
    """Of the whole process, with its start."""
    began = time.perf_counter()
    process = subprocess.Popen(
        command(*arguments), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment()
    )
    said = process.stderr.read().decode()
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0, said
    print(f"  {name}: {time.perf_counter() - began:,.1f} s, {used.ru_maxrss / 1024:,.0f} MB", flush=True)
    if name == "verify BUNDLE":
        print(f"    {said.splitlines()[0]}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, bundle, copy, events = Path(folder, "data"), Path(folder, "all.zip"), Path(folder, "copy"), 0
        for seeds in ([1], [2, 3, 4]):
            with Serving(data) as server:
                for seed in seeds:
                    our_rate(server, RUNS, seed)
                    events += RUNS * 9
                server.terminate()
            print(f"{events:,} events:")
            measure("verify --skip-derived", "verify", "--skip-derived", "--data", data)
            measure("verify", "verify", "--data", data)
            measure("evidence --complete", "evidence", "--risk", "high", "--complete", "-o", bundle, "--data", data)
            print(f"    {bundle.stat().st_size / 1e6:,.1f} MB")
            measure("verify BUNDLE", "verify", bundle, "--data", data)
            measure("rebuild", "rebuild", "--data", data)
            measure("backup", "backup", copy, "--data", data)
            shutil.rmtree(copy)


if __name__ == "__main__":
    main()
