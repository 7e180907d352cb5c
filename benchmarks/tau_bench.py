"""`compare` on tau-bench's repeated trials: `python -m benchmarks.tau_bench FILE`.

Each successful run is the reference for every other run of its task.
"""

import json
import sys
import tempfile
from collections import Counter
from itertools import permutations
from pathlib import Path

from spanledger.app.settings import Settings
from spanledger.cli.matching import Matching
from spanledger.cli.target import Target
from spanledger.evals.behaviour import behaviour
from spanledger.model.filters import EventFilter

WAYS = [
    ("exact", ""),
    ("in-order", ""),
    ("any-order", ""),
    ("effects", "book_*,cancel_*,update_*,send_*"),
    ("effects", ""),
]


def figures(store, file: Path) -> dict[tuple[str, str], Counter]:
    """By mode, counts of whether the other run succeeded and whether it matched."""
    with file.open("rb") as stream:
        store.import_file(stream)
    tasks = {}
    for start in store.events(EventFilter(event_type="agent_start", limit=10_000))["items"]:
        about = json.loads(start["metadata"])
        calls = behaviour([store.run(start["trace_id"])]).calls
        tasks.setdefault(about["task_id"], []).append((about["reward"] == 1, calls))
    pairs = [(one[1], other) for trials in tasks.values() for one, other in permutations(trials, 2) if one[0]]
    found = {}
    for way in WAYS:
        compare = Matching(*way).matcher(Settings()).compare
        found[way] = Counter((good, not compare(expected, actual).problems) for expected, (good, actual) in pairs)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Target(Path(folder)).backend(writing=True) as backend:
        for (mode, effects), n in figures(backend, Path(sys.argv[1])).items():
            print(
                f"{mode} {effects}: passes {n[True, True]} of {n[True, True] + n[True, False]} successful runs, ",
                end="",
            )
            print(f"and catches {n[False, False]} of {n[False, False] + n[False, True]} failed ones")
