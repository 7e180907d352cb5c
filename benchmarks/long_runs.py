"""The analysis of a run that arrives 50 spans at a time, with a turn after each: `python -m benchmarks.long_runs`."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from spanledger.app.data_folder import DataFolder
from spanledger.app.settings import Settings
from spanledger.app.workspace import Workspace
from spanledger.otlp import protobuf
from spanledger.store.database import Database
from tests.support.otlp import chat, request, root, tool


def seconds_of_analysis(workspace: Workspace, trace: int, spans: int) -> float:
    steps = [
        chat(trace=trace, at=n) if n % 2 else tool("lookup", {"id": n}, trace=trace, at=n) for n in range(spans - 1)
    ]
    steps.append(root(trace=trace, ms=spans))
    spent = 0.0
    for start in range(0, spans, 50):
        workspace.intake.store(protobuf.decode(request(*steps[start : start + 50]).SerializeToString()))
        began = time.perf_counter()
        workspace.analyser.follow()
        spent += time.perf_counter() - began
    return spent


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = DataFolder(Path(name))
        with closing(Workspace(Database.at_path(folder.clickhouse), folder, Settings())) as workspace:
            _, small, large = (seconds_of_analysis(workspace, *run) for run in enumerate((100, 1000, 10_000)))
    print(f"1,000 spans in 20 pieces: {small:.2f} s; 10,000 in 200: {large:.2f} s; {large / small:.1f} times")


if __name__ == "__main__":
    main()
