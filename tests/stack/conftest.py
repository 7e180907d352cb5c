from contextlib import closing

import pytest

from tests.stack.native import Stack


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    # The exporter expires logs by their own time, and the tests' records have a fixed one.
    settings = {"SAMPLE_WAIT": "5s", "SAMPLE_WAIT_AFTER_ROOT": "3s", "LOGS_TTL": "0s"}
    with closing(Stack(tmp_path_factory.mktemp("stack"), **settings)) as running:
        running.start("clickhouse", "jaeger", "receiver", "processor", "collector")
        yield running
