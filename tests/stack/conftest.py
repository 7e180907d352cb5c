from contextlib import closing

import pytest

from spanledger.store.database import Database
from tests.stack.native import Stack
from tests.stack.smoke import smoke


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    # Logs expire by their own time, and the tests' records have a fixed one.
    with closing(
        Stack(tmp_path_factory.mktemp("stack"), SAMPLE_WAIT="5s", SAMPLE_PERCENT="10", LOGS_TTL="0s")
    ) as running:
        running.variables["collector"]["SAMPLE_WAIT_AFTER_ROOT"] = "3s"
        running.start("clickhouse", "migrate", "spanledger", "jaeger", "processor", "collector")
        yield running


@pytest.fixture
def own_stack(tmp_path):
    """With nothing started."""
    with closing(Stack(tmp_path, LOGS_TTL="0s")) as own:
        yield own


@pytest.fixture(scope="session")
def demo(stack):
    """The store as the reader sees it, once the demo has come through the Collector."""
    smoke(stack.collector.grpc_address, stack.reader_url(), stack.query_url)
    with closing(Database.at_url(stack.reader_url())) as database:
        yield database
