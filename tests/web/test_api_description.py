"""The API's answers are held against its own description, and against the types that it is made from."""

import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from spanledger.app.tokens import Holder, Tokens
from spanledger.cli.demo_agent import run_examples
from spanledger.web import api
from tests.interface.surface import BODIES, try_route
from tests.support.otlp import approval, chat, root, tool
from tests.support.program import environment


@pytest.mark.parametrize(
    ("phases", "examples"), [("fuzzing", "5"), pytest.param("coverage,fuzzing", "15", marks=pytest.mark.exhaustive)]
)
def test_no_request_causes_a_server_error_and_answers_are_as_described(store, receiver, tmp_path, phases, examples):
    run_examples(receiver.grpc_address)
    # With a token, `archive` can write nowhere that a request names.
    secret = Tokens(store.keys.path).create(Holder("fuzzer", "admin"))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{receiver.url}/api/v1/openapi.json"]
    command += ["--header", f"Authorization: Bearer {secret}", "--seed", "1", "--max-examples", examples]
    command += ["--checks", "not_a_server_error,status_code_conformance,response_schema_conformance"]
    command += ["--phases", phases, "--generation-database", "none", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


def test_every_answer_has_exactly_the_keys_and_types_that_are_declared(open_store, listen, tmp_path):
    store = open_store(retention={"notable_content": "9999d"})
    one, two = ({"agent.session_id": "s", "agent.version": version} for version in "12")
    store.send(root(one), chat(), approval("drop_db"), tool("lookup", {"q": 1}, result="for B-12"))
    store.send(root(two, trace=2, at=2000), tool("drop_db", trace=2, at=2001), tool("drop_all", trace=2, at=2002))
    receiver = listen(store)
    bodies = BODIES | {"hold": {"user": "ann", "reason": "a"}, "archive": {"before": "0s", "to": str(tmp_path / "old")}}
    assert receiver.http("/api/v1/verify", "{}", "application/json").status == 200
    in_json = [route for route in api.router.routes if route.response_model]
    assert {route.name for route in api.router.routes if route not in in_json} == {"export", "evidence"}
    [finding, *_] = store.found()
    for route in in_json:
        answer = try_route(receiver, min(route.methods), route.path_format, finding, bodies)
        assert answer.status == 200, (route.path, answer.data)
        TypeAdapter(route.response_model).validate_json(answer.data, strict=True, extra="forbid")
