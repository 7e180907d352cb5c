"""Questions and ingest on a store of 10 million events: `python -m benchmarks.scale`. It takes 25 minutes.

Each day has a million events of the reference workload. A second store has only one day.
"""

import argparse
import json
import multiprocessing
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from benchmarks.ingest import our_rate, peak_megabytes, wait_for_analysis
from benchmarks.otlp_load import DAY, SPANS_PER_RUN, build_requests, send_all
from spanledger.app.data_folder import DataFolder
from spanledger.app.settings import Settings
from spanledger.app.workspace import Workspace
from spanledger.otlp import protobuf
from spanledger.store.database import Database
from tests.support.program import Serving, command, environment

_RUNS_A_DAY, _TIMES = 111_112, 11


def requests_of(days_before: int, runs: int, seed: int) -> list[bytes]:
    """Of that many days before yesterday, with sessions of their own."""
    requests = list(map(ExportTraceServiceRequest.FromString, build_requests(runs, seed)))
    for span in (span for request in requests for span in request.resource_spans[0].scope_spans[0].spans):
        span.start_time_unix_nano -= days_before * DAY
        span.end_time_unix_nano -= days_before * DAY
        span.attributes[-1].value.string_value += f"-{seed}"
    return [request.SerializeToString() for request in requests]


def add_a_day(data: Path, days_before: int) -> None:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        requests = pool.apply(requests_of, (days_before, _RUNS_A_DAY, days_before))
    with Serving(data) as server:
        began = time.time()
        send_all(requests, server.grpc_port, 16, 900)
        rate = _RUNS_A_DAY * SPANS_PER_RUN / (wait_for_analysis(server) - began)
        events, memory = ask(server, "status")["events"], peak_megabytes(server.process.pid)
        print(f"up to {events:,} events: {rate:,.0f} spans/s, {memory:,.0f} MB", flush=True)
        server.terminate()


def medians(works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """In milliseconds. They take turns, so that a merge or a sweep of the rules falls on each alike."""
    times: dict[str, list[float]] = {label: [] for label in works}
    for label in [*works] * _TIMES:
        began = time.perf_counter()
        works[label]()
        times[label].append((time.perf_counter() - began) * 1000)
    return {label: statistics.median(each) for label, each in times.items()}


def ask(server: Serving, path: str) -> dict:
    response = server.http(f"/api/v1/{path}")
    answer = json.loads(response.data)
    assert response.status == 200, answer
    assert answer.get("items", True)
    assert answer.get("runs", True)
    return answer


def last_day(server: Serving) -> str:
    [[day, next_day]] = server.select("SELECT toString(toDate(max(started_at)) AS d), toString(d + 1) FROM runs")
    return f"since={day}&until={next_day}"


def questions(server: Serving, data: Path) -> None:
    traces = [row[0] for row in server.select("SELECT trace_id FROM events WHERE log_index % 9973 = 0 LIMIT 99")]
    works = {"one trace": lambda: ask(server, f"runs/{traces.pop()}")}
    for label, path in (
        ("a search by a rare tool and day", f"events?tool_name=delete_records&{last_day(server)}"),
        ("a search by a common tool and day", f"events?tool_name=get_order&{last_day(server)}"),
        ("a search by agent", "events?agent=agent-1"),
        ("cost by tenant, for all time", "cost?by=tenant"),
        ("the findings inbox", "findings?state=open"),
        ("the list of runs", "runs"),
        ("the overview, for all time", "overview"),
    ):
        works[label] = partial(ask, server, path)
    for words in (["--help"], ["search", "--tool-name", "delete_records", "--data", data]):
        options = {"env": environment(), "check": True, "capture_output": True}
        works[f"spanledger {words[0]}"] = partial(subprocess.run, command(*words), **options)
    for label, ms in medians(works).items():
        print(f"{label}: {ms:,.0f} ms", flush=True)


def sweeps(data: Path, days_before: int) -> tuple[float, float]:
    """The milliseconds of the rules that look across runs, after one more run: at first, and from then on."""
    folder, times = DataFolder(data), []
    with closing(Workspace(Database.at_path(folder.clickhouse), folder, Settings())) as workspace:
        for _ in range(_TIMES + 1):
            [request] = requests_of(days_before, 1, time.time_ns())
            workspace.intake.store(protobuf.decode(request))
            workspace.analyser.follow()
            began = time.perf_counter()
            workspace.analyser.cross_run.catch_up()
            times.append((time.perf_counter() - began) * 1000)
    return times[0], statistics.median(times[1:])


def one_day(small: Path, large: Path, days: int) -> None:
    found = {}
    with Serving(small) as one, Serving(large) as other:
        for label, path in (("cost by tenant", "cost?by=tenant&"), ("the overview", "overview?")):
            works = {each.url: partial(ask, each, path + last_day(each)) for each in (one, other)}
            found[label] = tuple(medians(works).values())
        one.terminate()
        other.terminate()
    # A process can have only one embedded store.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        first, later = zip(pool.apply(sweeps, (small, days - 1)), pool.apply(sweeps, (large, 0)), strict=True)
    found |= {"the cross-run rules": later, "the same, just after a start": first}
    for label, (few, many) in found.items():
        print(
            f"{label}, for one day: {few:,.0f} ms with one day stored, {many:,.0f} with {days}: {many / few:.2f} times"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--data", type=Path, help="keep the two stores in this folder, or use those that it holds")
    parser.add_argument("--times", type=int, default=3, help="pairs of ingest runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        small, large = (Path(given.data or folder) / name for name in ("one-day", "all-days"))
        if not large.exists():
            large.parent.mkdir(exist_ok=True)
            add_a_day(small, given.days - 1)
            for days_before in reversed(range(given.days)):
                add_a_day(large, days_before)
        one_day(small, large, given.days)
        with Serving(large) as server:
            questions(server, large)
            for number in range(given.times):
                with Serving(Path(folder) / f"empty-{number}") as empty:
                    on_empty = our_rate(empty, 25_000)
                share = our_rate(server, 25_000, seed=time.time_ns()) / on_empty
                print(f"ingest against an empty store: {share:.2f}")
            server.terminate()


if __name__ == "__main__":
    main()
