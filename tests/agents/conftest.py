import socket
from types import SimpleNamespace

import pytest

from tests.agents import scenario
from tests.agents.clients import CLIENTS
from tests.agents.model import Model
from tests.support.program import Serving, run


@pytest.fixture(scope="session", autouse=True)
def _only_loopback():
    others = [name for _, name in socket.if_nameindex() if name != "lo"]
    if others:
        pytest.fail(f"the clients could reach a network through {', '.join(others)}: use `make test-agents`")


@pytest.fixture(scope="session", params=CLIENTS, ids=lambda client: client.name)
def played(request, tmp_path_factory):
    """One client after the scenario, with the model that it spoke to and the data folder that it exported to."""
    folder = tmp_path_factory.mktemp(request.param.name)
    client, data = request.param(folder), folder / "data"
    scenario.furnish(client.work)
    with Model(client.api, scenario.scripts(client)) as model, Serving(data) as server:
        client.set_up(model.url)
        client.connect(server.url)
        scenario.play(client)
        assert server.terminate() == 0
    return SimpleNamespace(client=client, model=model, data=data, log=server.log)


@pytest.fixture(scope="session")
def imported(played):
    """A second data folder, made from the client's transcripts alone."""
    data = played.data.with_name("imported")
    run("import", played.client.home / played.client.transcripts, "--data", data)
    return data
