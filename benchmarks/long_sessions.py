"""The CPU for one more risky call, late in a session of log records: `python -m benchmarks.long_sessions [SENDER…]`.

It is of the whole process, with ClickHouse's threads, to store the call and to analyse it.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from spanledger.app.data_folder import DataFolder
from spanledger.app.settings import Settings
from spanledger.app.workspace import Workspace
from spanledger.store.database import Database
from tests.support.long_sessions import first_risky_call, plain_turns, turns_of

SENDERS = {client: partial(turns_of, client) for client in ("claude-code", "codex", "gemini-cli")}
SENDERS["plain"] = plain_turns
_SIZES, _TIMES = (1800, 18_000), 7


def take(workspace: Workspace, records: list) -> float:
    began = time.process_time()
    workspace.intake.store(records)
    workspace.analyser.follow()
    spent = time.process_time() - began
    workspace.analyser.catch_up()
    return spent


def seconds_for_a_call(turns: Iterator[list], size: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = DataFolder(Path(name))
        with closing(Workspace(Database.at_path(folder.clickhouse), folder, Settings())) as workspace:
            earlier, spent = [], []
            while len(earlier) < size:
                earlier += next(turns)
            take(workspace, earlier)
            for _ in range(_TIMES):
                place = first_risky_call(turn := next(turns))
                take(workspace, turn[:place])
                # So that no merge of what came before is counted.
                time.sleep(1)
                spent.append(take(workspace, turn[place : place + 1]))
                take(workspace, turn[place + 1 :])
            return statistics.median(spent)


def main() -> None:
    for sender in sys.argv[1:] or SENDERS:
        short, long = (seconds_for_a_call(SENDERS[sender](), size) for size in _SIZES)
        print(f"{sender}: {short:.3f} s after 1,800 records, {long:.3f} s after 18,000: {long / short:.1f} times")


if __name__ == "__main__":
    main()
