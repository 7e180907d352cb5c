from contextlib import closing

import pytest

from tests.stack.native import Stack


@pytest.fixture
def stack(tmp_path):
    """With only its ClickHouse running, in a process that can be killed."""
    with closing(Stack(tmp_path)) as running:
        running.start("clickhouse", "migrate")
        yield running
