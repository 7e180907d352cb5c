"""`spanledger processor` on a socket, with a receiver in place of the Collector's inner port."""

import re
import subprocess
from contextlib import contextmanager

import grpc
import pytest

from tests.support.otlp import request, tool
from tests.support.program import PATIENCE, Sender, command, environment, python, run

TOKEN = "the-processors-token"
SHOWN = [("authorization", f"Bearer {TOKEN}")]


@contextmanager
def processor(folder, forward_to):
    words = command("processor", "--data", folder, "--port", 0, "--forward-to", forward_to, "--processes", 2)
    with subprocess.Popen(
        words, env=environment(SPANLEDGER_PROCESSOR_TOKEN=TOKEN), stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield Sender(re.search(r"gRPC on (\S+),", process.stdout.readline())[1], "")
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0


def refusal(sender, body, **options):
    with pytest.raises(grpc.RpcError) as refused:
        sender.export(body, **options)
    return refused.value.code()


def test_it_answers_once_what_it_redacted_is_stored_and_takes_only_its_token(store, receiver):
    sent = request(tool("mail", {"to": "ann@example.com"}))
    with processor(store.keys.path.parent, receiver.grpc_address) as sender:
        assert refusal(sender, sent) == grpc.StatusCode.UNAVAILABLE
        assert refusal(sender, b"\xff", metadata=SHOWN) == grpc.StatusCode.INVALID_ARGUMENT
        assert store.search() == []
        sender.export(sent, metadata=SHOWN)
    assert len(store.search(value=("ann@example.com",))) == 1


def test_with_nothing_behind_it_senders_are_told_to_retry(tmp_path, closed_port):
    with processor(tmp_path, f"127.0.0.1:{closed_port}") as sender:
        assert refusal(sender, request(tool("mail")), metadata=SHOWN) == grpc.StatusCode.UNAVAILABLE


def test_it_needs_a_token_and_loads_no_clickhouse(tmp_path, whole_processes):
    assert "SPANLEDGER_PROCESSOR_TOKEN" in run("processor", "--data", tmp_path, status=2).stderr
    loaded = python("-c", "import sys, spanledger.cli.main, spanledger.app.processing; print(*sys.modules)").stdout
    assert ("spanledger.processor.requests" in loaded, re.findall("clickhouse_connect|chdb", loaded)) == (True, [])
