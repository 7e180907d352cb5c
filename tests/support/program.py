"""Runs the real program in processes of its own."""

import http.client
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlencode

import grpc
import pytest

ROOT = Path(__file__).parents[2]
PUBLIC_DATA = Path(os.environ.get("SPANLEDGER_PUBLIC_DATA", ROOT.parent / "shared" / "public"))
PATIENCE = 180
"""Seconds to wait for what is sure to come. It is long, so that a busy machine fails no test."""
SERVICES = {"traces": "trace.v1.Trace", "logs": "logs.v1.Logs", "metrics": "metrics.v1.Metrics"}


def public_data(name):
    """Other people's data is not in this repository."""
    path = PUBLIC_DATA / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not here; SPANLEDGER_PUBLIC_DATA names its folder")
    return path


def environment(**extra):
    return {name: value for name, value in os.environ.items() if not name.startswith(("SPANLEDGER_", "OTEL_"))} | extra


def command(*arguments):
    return [sys.executable, "-m", "spanledger", *map(str, arguments)]


def start_whole(arguments, env, stdin, stdout, stderr):
    return subprocess.Popen([sys.executable, *arguments], env=env, stdin=stdin, stdout=stdout, stderr=stderr)


start_python = start_whole
"""Under pytest, conftest.py puts a fork server in its place."""


def python(*arguments, stdin=None, **env):
    """Runs `-m MODULE …` or `-c CODE …` to its end."""
    with ExitStack() as stack:
        given, out, err = (stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3))
        given.write(stdin or "")
        given.seek(0)
        process = start_python(list(map(str, arguments)), environment(**env), given, out, err)
        stack.callback(process.kill)
        status = process.wait(PATIENCE)
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(arguments, status, out.read(), err.read())


def run(*arguments, status=0, stdin=None, **env):
    done = python("-m", "spanledger", *arguments, stdin=stdin, **env)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def rows(*arguments, **options):
    return [json.loads(line) for line in run(*arguments, "--json", **options).stdout.splitlines()]


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(0.05)
    return result


class Sender:
    """Talks to a receiver's two ports."""

    def __init__(self, grpc_address, url):
        self.grpc_address, self.url = grpc_address, url
        self.grpc_port = int(grpc_address.rpartition(":")[2])

    def export(self, body, signal="traces", **options):
        body = body if isinstance(body, bytes) else body.SerializeToString()
        with grpc.insecure_channel(self.grpc_address, [("grpc.enable_http_proxy", 0)]) as channel:
            call = channel.unary_unary(f"/opentelemetry.proto.collector.{SERVICES[signal]}Service/Export")
            return call(body, **{"timeout": PATIENCE} | options)

    def http(self, path, body=None, media_type="application/x-protobuf", method=None, **headers):
        """The response, with its body read into `data`."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()} | {"Content-Type": media_type}
        with closing(http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=PATIENCE)) as connection:
            connection.request(method or ("GET" if body is None else "POST"), path, body, headers)
            response = connection.getresponse()
            response.data = response.read()
            return response

    def select(self, query):
        response = self.http("/api/v1/sql", json.dumps({"query": query}), "application/json")
        assert response.status == 200, response.data
        return json.loads(response.data)["rows"]


def post_form(sender, path, fields, **headers):
    return sender.http(path, urlencode(fields), "application/x-www-form-urlencoded", **headers)


def csrf_of(sender, **headers):
    return re.search(r'name="csrf" value="(\w+)"', sender.http("/sign-in", **headers).data.decode())[1]


class Serving(Sender):
    """`spanledger serve`, on free ports unless the arguments name others."""

    def __init__(self, data, *arguments, log=None, **env):
        self.log = log or Path(f"{data}.log")
        words = ("-m", "spanledger", "serve", "--data", data, "--grpc-port", 0, "--http-port", 0, *arguments)
        reading, writing = os.pipe()
        self._output = os.fdopen(reading)
        with Path(os.devnull).open() as nothing, os.fdopen(writing, "w") as output, self.log.open("a") as errors:
            self.process = start_python(list(map(str, words)), environment(**env), nothing, output, errors)
        ready = re.search(r"gRPC on (\S+),.* on (http\S+)", self._output.readline())
        assert ready, self.log.read_text()
        super().__init__(*ready.groups())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self._output.close()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)
