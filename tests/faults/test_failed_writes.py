"""A cap on the size of files makes the embedded engine's writes fail at a chosen statement."""

import os
import resource
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from spanledger.errors import DiskError
from tests.support.otlp import root, trace_id
from tests.support.program import wait_for
from tests.support.store import Stores, picked

ONE_SMALL_INSERT = 3500
"""Bytes. The file in which the driver stages one span fits, and a part's list of streams does not."""


@contextmanager
def files_cut_at(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def store(databases, tmp_path):
    """Its files get damaged, so no other test is given its database."""
    with closing(Stores(databases, tmp_path, reuse=False)) as stores:
        store = stores.open()
        if not store.database.embedded:
            pytest.skip("a server reports a failed write itself")
        store.send(root(trace=1))
        store.send(root(trace=2))
        yield store


def merge_unwatched(store):
    with store.database.connect() as client:
        client.command(f"OPTIMIZE TABLE {store.database.name}.events FINAL")


def assert_whole(store, runs):
    assert len(store.search()) == 2 * runs
    assert store.one("SELECT count() FROM runs") == runs
    assert len(list(store.facts.of_traces([trace_id(1)]))) == 2
    assert picked(store.verify()["logs"], "ok") == [True]
    assert store.one("SELECT count() FROM system.detached_parts WHERE database = currentDatabase()") == 0


def test_an_insert_with_a_short_file_is_refused_and_its_resend_goes_into_the_same_log(store):
    with files_cut_at(ONE_SMALL_INSERT), pytest.raises(DiskError, match="a write to the store's disk failed"):
        store.send(root(trace=3))
    assert_whole(store, 2)
    assert store.send(root(trace=3)).repeated == 0
    assert_whole(store, 3)


@pytest.mark.parametrize("size", [0, 100, ONE_SMALL_INSERT])
def test_a_merge_with_short_files_is_undone(store, size):
    with files_cut_at(size), pytest.raises(DiskError):
        store.database.command("OPTIMIZE TABLE events FINAL")
    assert_whole(store, 2)


def test_the_parts_under_a_broken_merge_stay_however_long_it_goes_unnoticed(store, caplog):
    store.database.close()
    assert_whole(store, 2)
    with store.database._watch._turn:
        with files_cut_at(0):
            merge_unwatched(store)
        time.sleep(6)
    wait_for(lambda: "failed, and was undone" in caplog.text)
    assert_whole(store, 2)


def test_a_part_that_lost_both_its_index_and_its_checksums_is_not_taken_for_good(store):
    merge_unwatched(store)
    folder = store.one(
        "SELECT path FROM system.parts WHERE database = currentDatabase() AND table = 'events' AND active"
    )
    for name in ("skp_idx.packed", "checksums.txt"):
        os.truncate(Path(folder, name), 0)
    with files_cut_at(0), pytest.raises(DiskError):
        store.database.command("OPTIMIZE TABLE cursors FINAL")
    assert_whole(store, 2)


def test_a_mutation_with_short_files_is_undone(store):
    log_id = store.one("SELECT any(log_id) FROM events")
    with files_cut_at(0), pytest.raises(DiskError):
        store.custody.remove(log_id, 0, 1)
    assert_whole(store, 2)


def test_a_long_read_delays_the_repair_and_is_told_to_try_again(store):
    rows = store.database.stream("SELECT trace_id, number FROM events, numbers(5000000) AS n")
    next(rows)
    with files_cut_at(0), pytest.raises(DiskError):
        store.database.command("OPTIMIZE TABLE events FINAL")
    with pytest.raises(DiskError, match="not yet undone"):
        store.search()
    rows.close()
    assert_whole(store, 2)
