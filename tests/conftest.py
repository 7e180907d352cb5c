import os
import secrets
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from spanledger.data_folder import DataFolder
from spanledger.server import Listen, Server
from spanledger.settings import Settings
from spanledger.store.database import Database
from tests.support.program import Sender
from tests.support.store import Store

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def connect(tmp_path_factory):
    """Opens a database by name: on the server that SPANLEDGER_TEST_CLICKHOUSE names, or else embedded."""
    if url := os.environ.get("SPANLEDGER_TEST_CLICKHOUSE"):
        yield lambda name: Database.at_url(f"{url.rstrip('/')}/{name}")
        return
    path = tmp_path_factory.mktemp("engine")
    # The engine stops with its last client, and takes a while to start again.
    with Database.at_path(path).connect():
        yield lambda name: Database.at_path(path, name)


@pytest.fixture
def open_store(connect, tmp_path):
    """Opens stores. Those with one `name` share a database, and those with one `folder` share keys and logs."""
    prefix = f"test_{secrets.token_hex(6)}"
    names = set()
    with ExitStack() as stack:

        def open_(name="a", folder="data", **sections):
            names.add(f"{prefix}_{name}")
            store = Store(connect(f"{prefix}_{name}"), DataFolder(tmp_path / folder), Settings.model_validate(sections))
            stack.callback(store.close)
            return store

        yield open_
    for name in names:
        with connect(name).connect() as client:
            client.command(f"DROP DATABASE IF EXISTS {name} SYNC")


@pytest.fixture
def store(open_store):
    return open_store()


@pytest.fixture
def listen(open_store):
    """Puts a store behind real sockets, in this process."""
    with ExitStack() as stack:

        def start(store):
            server = Server(store, Listen(grpc_port=0, http_port=0))
            stack.callback(server.stop)
            return Sender(server.grpc_address, server.url)

        yield start


@pytest.fixture
def receiver(store, listen):
    return listen(store)
