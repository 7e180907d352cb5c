"""Questions and ingest on a store of 10 million events: `python -m benchmarks.scale`. It takes 20 minutes."""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.ingest import our_rate, peak_megabytes
from tests.support.program import Serving, command, environment


def timed(works: dict[str, Callable[[], object]]) -> None:
    """In turns, so that a merge or a sweep of the rules falls on each alike."""
    times: dict[str, list[float]] = {label: [] for label in works}
    for label in [*works] * 11:
        began = time.perf_counter()
        works[label]()
        times[label].append((time.perf_counter() - began) * 1000)
    for label, each in times.items():
        print(f"{label}: {statistics.median(each):,.0f} ms, and {max(each):,.0f} at worst", flush=True)


def ask(server: Serving, path: str) -> dict:
    response = server.http(f"/api/v1/{path}")
    answer = json.loads(response.data)
    assert response.status == 200, answer
    assert answer.get("items", True)
    return answer


def questions(server: Serving, data: Path) -> None:
    traces = [row[0] for row in server.select("SELECT trace_id FROM events WHERE log_index % 99991 = 0 LIMIT 99")]
    [[day, next_day]] = server.select("SELECT toString(toDate(min(timestamp)) AS d), toString(d + 1) FROM events")
    works = {"one trace": lambda: ask(server, f"runs/{traces.pop()}")}
    for label, path in (
        ("a search by a rare tool and day", f"events?tool_name=delete_records&since={day}&until={next_day}"),
        ("a search by a common tool and day", f"events?tool_name=get_order&since={day}&until={next_day}"),
        ("a search by agent", "events?agent=agent-1"),
        ("cost by tenant", "cost?by=tenant"),
        ("the findings inbox", "findings?state=open"),
        ("the list of runs", "runs"),
        ("the overview", "overview"),
    ):
        works[label] = partial(ask, server, path)
    for words in (["--help"], ["search", "--tool-name", "delete_records", "--data", data]):
        options = {"env": environment(), "check": True, "capture_output": True}
        works[f"spanledger {words[0]}"] = partial(subprocess.run, command(*words), **options)
    timed(works)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--data", type=Path, help="keep the store here, and go on from what it holds")
    parser.add_argument("--times", type=int, default=3, help="pairs of ingest runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Serving(data := given.data or Path(folder) / "data") as server:
        while (events := ask(server, "status")["events"]) < given.events:
            rate = our_rate(server, min(100_000, (given.events - events) // 9 + 1), seed=events)
            print(
                f"after {events:,} events: {rate:,.0f} spans/s, {peak_megabytes(server.process.pid):,.0f} MB",
                flush=True,
            )
        questions(server, data)
        for number in range(given.times):
            with Serving(Path(folder) / f"empty-{number}") as empty:
                on_empty = our_rate(empty, 25_000)
            share = our_rate(server, 25_000, seed=events + number) / on_empty
            print(f"ingest against an empty store: {share:.2f}")
        print(f"memory at peak: {peak_megabytes(server.process.pid):,.0f} MB")
        server.terminate()


if __name__ == "__main__":
    main()
