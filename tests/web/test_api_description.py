"""schemathesis makes requests from the API's own description, and holds the answers against it."""

import subprocess
import sys
from pathlib import Path

from spanledger.app.tokens import Holder, Tokens
from spanledger.cli.demo_agent import run_examples
from tests.support.program import environment


def test_no_request_causes_a_server_error_and_answers_are_as_described(store, receiver, tmp_path, monkeypatch):
    run_examples(receiver.grpc_address)
    store.analyser.catch_up()
    # Each of 1,500 requests would wait for the analysis of the last one's record, which doubles the time.
    monkeypatch.setattr(store.analyser, "catch_up", lambda patience=None: None)
    # With a token, `archive` can write nowhere that a request names.
    secret = Tokens(store.keys.path).create(Holder("fuzzer", "admin"))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{receiver.url}/api/v1/openapi.json"]
    command += ["--header", f"Authorization: Bearer {secret}", "--seed", "1", "--max-examples", "15"]
    command += ["--checks", "not_a_server_error,status_code_conformance,response_schema_conformance"]
    command += ["--phases", "coverage,fuzzing", "--generation-database", "none", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
