"""How long `spanledger dataset` takes on 100,000 runs of the reference workload: `python -m benchmarks.dataset`."""

import tempfile
import time
from pathlib import Path

from benchmarks.ingest import our_rate
from tests.support.program import Serving, rows

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
        our_rate(server, 100_000)
        for limit in (100, 2000):
            began = time.perf_counter()
            [counts] = rows("dataset", "--url", server.url, "--limit", limit, "-o", Path(folder) / "cases.jsonl")
            print(f"{counts['cases']:,} cases from {counts['runs']:,} runs in {time.perf_counter() - began:.1f} s")
