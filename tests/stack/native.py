"""The services of docker-compose.yml as real programs on loopback, each in a sandbox.

All that differs from compose is the addresses: each service's port becomes a free one, wherever it is named.
"""

import json
import os
import re
import socket
import subprocess
import sys
from collections import defaultdict
from contextlib import closing

import urllib3

from spanledger.store.database import Database
from tests.stack import compose, kafka, search_engines
from tests.stack.sandbox import Sandboxed
from tests.support.program import PATIENCE, ROOT, Sender, command, wait_for

READY_AT = {"clickhouse": 8123, "collector": 4318, "jaeger": 16686, "opensearch": 9200, "processor": 4321}
READY_AT |= {"spanledger": 4318, "kafka": 9092}
ADMIN_TOKEN = "lab-admin-token-1"
_ADDRESS = re.compile(rf"\b({'|'.join(READY_AT)}|0\.0\.0\.0):(\d{{4,5}})\b")

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_CANDIDATES = iter(range(10_000 + _WORKER % 2 * 10_000 + os.getpid() % 10 * 1000, 32_000))
"""Below the ports that the system hands out, so that no connection takes one while its program is not running."""


def free_ports(names):
    return {name: next(filter(_is_free, _CANDIDATES)) for name in names}


def _is_free(port):
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def otelcol(*configs, action=None):
    return [
        ROOT / "build" / "collector" / "otelcol",
        *filter(None, [action]),
        *(f"--config={each}" for each in configs),
    ]


def jaeger_trace(query_url, trace_id):
    """Its spans; none if Jaeger does not have it."""
    response = urllib3.request("GET", f"{query_url}/api/v3/traces/{trace_id}", timeout=PATIENCE)
    if response.status == 404:
        return []
    groups = json.loads(response.data)["result"]["resourceSpans"]
    return [
        span | {"around": (each["resource"], scope["scope"])}
        for each in groups
        for scope in each["scopeSpans"]
        for span in scope["spans"]
    ]


class Stack:
    """`dot_env` is what a user would put into `.env`.

    Before a service starts, a test may change `files`, the text of what compose mounts; `commands`; `ports`; and
    `variables`, for what the config files read and compose does not offer.
    """

    def __init__(self, folder, **dot_env):
        self.folder, self.dot_env, self.processes = folder, dot_env, {}
        self.ports = defaultdict(lambda: free_ports("a")["a"])
        self.files, self.commands, self.variables = {}, {}, defaultdict(dict)
        self.variables["collector"] |= {
            "COLLECTOR_METRICS_HOST": "127.0.0.1",
            "COLLECTOR_METRICS_PORT": str(self.ports["collector", 8888]),
        }
        self.variables["jaeger"]["JAEGER_QUERY_GRPC"] = self.at("jaeger", 16685)
        self.collector, self.receiver = (
            Sender(self.at(name, 4317), f"http://{self.at(name, 4318)}") for name in ("collector", "spanledger")
        )
        self.query_url = f"http://{self.at('jaeger', 16686)}"
        self.clickhouse_url = f"http://{self.at('clickhouse', 8123)}"
        """As an administrator, for the tests alone."""
        self.database = Database.at_url(self.clickhouse_url)

    def at(self, service, port):
        return f"127.0.0.1:{self.ports[service, port]}"

    def volume(self, name):
        (path := self.folder / "volumes" / name).mkdir(parents=True, exist_ok=True)
        return path

    def url_of(self, service):
        """Of ClickHouse, with the user that this service is given."""
        return self._environment(service)["SPANLEDGER_CLICKHOUSE"]

    def reader_url(self):
        password = compose.variables("grafana", self.dot_env)["CLICKHOUSE_READER_PASSWORD"]
        return self.clickhouse_url.replace("//", f"//reader:{password}@")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def start(self, *names, wait=True):
        """One after another. A service that is meant to end, such as `migrate`, is run to its end."""
        for name in names:
            if "restart" not in compose.SERVICES.get(name, {"restart": ""}):
                self.run(name)
                continue
            with (self.folder / f"{name}.log").open("a") as output:
                self.processes[name] = self._launch(name, stdout=output, stderr=output)
            if wait:
                self.wait_for(name)

    def wait_for(self, name):
        process = self.processes[name]
        wait_for(
            lambda: process.poll() is not None or name not in READY_AT or listens(self.ports[name, READY_AT[name]])
        )
        assert process.poll() is None, self.log(name)

    def run(self, service, *arguments, status=0):
        """As `docker compose run --rm`."""
        process = self._launch(service, arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        try:
            out, err = process.outer.communicate(timeout=PATIENCE)
        finally:
            ended = process.kill()
        assert (ended, "Traceback" in err) == (status, False), out + err
        return subprocess.CompletedProcess(arguments, ended, out, err)

    def start_kafka(self):
        kafka.format_storage(self.volume("kafka"), self.ports["kafka", 9092], self.ports["kafka", 9093])
        self.start("kafka")
        kafka.make_topics(self.ports["kafka", 9092])

    def mount(self, path):
        """One of the project's files in the Collector, beside those that compose mounts. Returns its place there."""
        self.files[f"./{path}"] = (ROOT / path).read_text()
        return f"/etc/otelcol/{path.rpartition('/')[2]}"

    def kill(self, *names):
        for name in names:
            self.processes.pop(name).kill()

    def close(self):
        with closing(self.database):
            self.kill(*reversed(self.processes))

    def count(self, rows):
        return self.database.rows(f"SELECT count() FROM {rows}")[0][0]

    def in_jaeger(self, trace_id):
        return jaeger_trace(self.query_url, trace_id)

    def _launch(self, name, arguments=(), **streams):
        if name == "kafka":
            folder = self.volume("kafka")
            return Sandboxed(kafka.command(folder), {}, 1000, [(folder, folder, True)], **streams)
        # Kafka's consumer is a second Collector, which compose does not have.
        service = "collector" if name == "consumer" else name
        words = arguments or self.commands.get(name) or compose.command(service, self.dot_env)
        words, variables = [self._moved(str(word), service) for word in words], self._environment(service)
        mounts = list(compose.mounts(service))
        if service == "collector":
            own = (source for source in self.files if source.startswith("./collector/") and "config" not in source)
            mounts += [(source, f"/etc/otelcol/{source.rpartition('/')[2]}", False) for source in own]
        mounts = [(self._source(source, service), place, writes) for source, place, writes in mounts]
        scratch = {"clickhouse": ["/etc/clickhouse-server"], "opensearch": ["/usr/share"]}.get(service, [])
        program = self._program(service, words, variables)
        return Sandboxed(program, variables, compose.user(service), mounts, scratch, **streams)

    def _program(self, service, words, variables):
        if compose.is_ours(service):
            listening = {"serve": {"--grpc-port": 4317, "--http-port": 4318}, "processor": {"--port": 4321}}
            ports = [f"{name}={self.ports[service, port]}" for name, port in listening.get(words[0], {}).items()]
            return command(*words, *ports, *["--host=127.0.0.1"] * bool(ports))
        if service == "opensearch":
            return search_engines.as_in_its_image(variables, self.ports[service, 9200], self.ports[service, 9300])
        if service == "clickhouse":
            return [sys.executable, "-m", "tests.stack.clickhouse", self.ports[service, 8123]]
        return {"collector": otelcol(), "jaeger": [ROOT / "build" / "jaeger"]}.get(service, []) + words

    def _environment(self, service):
        given = compose.variables(service, self.dot_env)
        return {name: self._moved(value, service) for name, value in given.items()} | self.variables[service]

    def _source(self, source, service):
        if not source.startswith("."):
            return self.volume(source)
        (copy := self.folder / "mounted" / service / source).parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(self._moved(self.files.get(source) or (ROOT / source).read_text(), service))
        return copy

    def _moved(self, text, service):
        return _ADDRESS.sub(lambda found: self.at(found[1] if found[1] in READY_AT else service, int(found[2])), text)
