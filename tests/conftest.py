import gc
import os
import shutil
import socket
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spanledger.app.listening import Listen
from spanledger.app.server import Server
from spanledger.store.database import Database
from spanledger.web.app import create_app
from tests.support import program
from tests.support.databases import DatabasePool
from tests.support.fork_server import ForkServer
from tests.support.program import Sender
from tests.support.store import Stores

MEMORY = Path("/dev/shm")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Bytes would go into the test's id, and gzip's hold the time, so two workers would collect different tests."""
    if isinstance(val, bytes):
        raise pytest.UsageError(f"the parameter {argname} holds bytes: name its cases with `ids=[…]`")


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not walk it again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _forked_commands():
    """In tests, `run` and `Serving` fork their processes. Benchmarks, which time them, start whole ones."""
    with closing(ForkServer(program.environment())) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "start_python", server.start)
        yield


@pytest.fixture
def whole_processes(monkeypatch):
    """For tests of how the program itself starts and ends."""
    monkeypatch.setattr(program, "start_python", program.start_whole)


@pytest.fixture(scope="session")
def connect():
    """Opens a database by name: on the server that SPANLEDGER_TEST_CLICKHOUSE names, or else embedded."""
    if url := os.environ.get("SPANLEDGER_TEST_CLICKHOUSE"):
        yield lambda name: Database.at_url(f"{url.rstrip('/')}/{name}")
        return
    # Every INSERT syncs its files, which costs less in memory. Commands and servers still write to the disk.
    has_room = MEMORY.is_dir() and shutil.disk_usage(MEMORY).free > 4 << 30
    with (
        tempfile.TemporaryDirectory(prefix="spanledger-tests-", dir=MEMORY if has_room else None) as folder,
        # The engine stops with its last client, and takes a while to start again.
        Database.at_path(Path(folder)).connect(),
    ):
        yield lambda name: Database.at_path(Path(folder), name)


@pytest.fixture(scope="session")
def databases(connect):
    with closing(DatabasePool(connect)) as pool:
        yield pool


@pytest.fixture
def open_store(databases, tmp_path):
    """Opens stores. Those with one `name` share a database, and those with one `folder` share keys and logs."""
    with closing(Stores(databases, tmp_path)) as stores:
        yield stores.open


@pytest.fixture(scope="module")
def open_shared_store(databases, tmp_path_factory):
    """For a module's fixtures. Tests that share a store only read it."""
    with closing(Stores(databases, tmp_path_factory.mktemp("shared"))) as stores:
        yield stores.open


@pytest.fixture
def skip_ahead(monkeypatch):
    """Moves the clock of this process forwards by some seconds, in place of waiting."""

    def skip(seconds):
        before = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: before() + seconds * 10**9)

    return skip


@pytest.fixture
def closed_port():
    """A port that refuses connections. It stays bound, or another test's server could be given it."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


@pytest.fixture
def store(open_store):
    return open_store()


@pytest.fixture
def listen(open_store):
    """Puts a store behind real sockets, in this process."""
    with ExitStack() as stack:

        def start(store):
            server = Server(store, Listen(grpc_port=0, http_port=0), create_app)
            stack.callback(server.stop)
            return Sender(server.grpc_address, server.url)

        yield start


@pytest.fixture
def receiver(store, listen):
    return listen(store)
