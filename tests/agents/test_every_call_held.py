"""With every call held and granted, each is joined to its grant, though a hook and telemetry tell it in two ways."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.agents import scenario
from tests.agents.clients import CLIENTS, write
from tests.agents.model import Model
from tests.agents.script import Turn
from tests.support.guard import post
from tests.support.program import Serving, rows, run, wait_for
from tests.support.store import picked

NOTES = "".join(f"Line {number} is for ann@example.com, and says “nothing”.\n" for number in range(400))


@pytest.mark.parametrize("kind", CLIENTS, ids=lambda client: client.name)
def test_each_call_that_ran_is_approved(kind, tmp_path):
    client, data, config = kind(tmp_path), tmp_path / "data", tmp_path / "settings.yaml"
    scenario.furnish(client.work)
    write(config, "guard: {policy: [{decision: ask}]}")
    scripts = scenario.scripts(client)
    notes = [client.create("short.txt", "One line.\n"), client.create("long.txt", NOTES)]
    scripts[scenario.SECOND][:0] = [Turn("I will take notes.", notes)]
    with Model(client.api, scripts) as model, Serving(data, "--config", config) as server, ThreadPoolExecutor() as pool:
        client.set_up(model.url)
        client.connect(server.url, "--guard")
        played = pool.submit(scenario.play, client)

        def waiting():
            return json.loads(server.http("/api/v1/approvals").data)["items"]

        while wait_for(lambda: played.done() or waiting()) and not played.done():
            for request in waiting():
                post(server, f"approvals/{request['approval_id']}/approve")
        played.result()
        assert server.terminate() == 0
    assert (client.work / "long.txt").read_text() == NOTES
    calls = rows("search", "--event-type", "tool_call", "--data", data)
    assert len(calls) == sum(call.status != "rejected" for call in model.calls)
    assert [call for call in picked(calls, "tool_name", "authorisation") if call[1] != "approved"] == []
    assert {finding["rule"] for finding in rows("findings", "--data", data)} <= {"tool_failure"}
    run("verify", "--data", data)
