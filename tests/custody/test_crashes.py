import signal

import pytest
from pyarrow import parquet

from tests.custody.samples import ANN, HERS, HIS
from tests.support.otlp import request, root, tool
from tests.support.program import python, rows, run


def in_archives(folder):
    return "".join(
        str(parquet.read_table(file, columns=["parameters", "result", "user_id"]).to_pylist())
        for file in folder.rglob("*.parquet")
    )


DIES = """
import os, sys
from spanledger.cli.main import main
from spanledger.custody import archive_storage
from spanledger.store.database import Database
from spanledger.custody.admin_log import AdminLog
left = [int(sys.argv.pop(1))]
def then_perhaps_die(step):
    def run(*arguments, **named):
        step(*arguments, **named)
        left[0] -= 1
        left[0] or os.kill(os.getpid(), 9)
    return run
for owner, name in ((archive_storage, "write"), (Database, "mutate"), (AdminLog, "record")):
    setattr(owner, name, then_perhaps_die(getattr(owner, name)))
main()
"""


@pytest.mark.parametrize("job", ["archive", "erase"])
def test_kill_9_after_each_step_loses_nothing_and_running_again_finishes(tmp_path, job):
    data, old, file = tmp_path / "data", tmp_path / "old", tmp_path / "spans.binpb"
    archive = "archive", "--before", "0s", "--to", old, "--data", data

    def send(*spans):
        file.write_bytes(request(*spans).SerializeToString())
        run("import", file, "--data", data)

    send(*HERS, *HIS)
    if job == "erase":
        run(*archive)
        send(root(ANN, trace=3), tool("lookup", result="Zanzibar", trace=3))
    command = archive if job == "archive" else ("erase", "--user", "annabel", "--reason", "asked", "--data", data)
    for steps in range(1, 20):
        done = python("-c", DIES, steps, *command)
        run("verify", "--data", data)
        if done.returncode != -signal.SIGKILL:
            break
    assert (done.returncode, steps > 3) == (0, True)
    live = str(rows("sql", "SELECT * FROM events", "--data", data))
    assert ("Zanzibar" in live, "Zanzibar" in in_archives(old), "Timbuktu" in in_archives(old)) == (
        False,
        job == "archive",
        True,
    )
