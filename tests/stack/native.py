"""The stack's real programs on loopback, with the config files that compose mounts."""

import json
import os
import socket
import subprocess
import sys
from contextlib import closing

import urllib3

from spanledger.store.database import Database
from tests.stack import kafka
from tests.support.program import PATIENCE, ROOT, Sender, command, environment, wait_for

PORTS = """
collector_grpc collector_http health metrics jaeger_grpc jaeger_http query query_grpc grpc http clickhouse
kafka kafka_controller inner processor
"""


_CANDIDATES = iter(range(10_000 + os.getpid() % 20 * 1000, 32_000))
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
    """SPANLEDGER_TEST_CLICKHOUSE puts a real server in place of the front. It must be one for tests."""

    def __init__(self, folder, **collector_settings):
        self.folder, self.ports, self.processes = folder, free_ports(PORTS.split()), {}
        at = {name: f"127.0.0.1:{port}" for name, port in self.ports.items()}
        self.real_clickhouse = os.environ.get("SPANLEDGER_TEST_CLICKHOUSE", "").rstrip("/")
        self.clickhouse_url = self.real_clickhouse or f"http://{at['clickhouse']}"
        self.query_url = f"http://{at['query']}"
        self.collector = Sender(at["collector_grpc"], f"http://{at['collector_http']}")
        self.receiver = Sender(at["grpc"], f"http://{at['http']}")
        self.database = Database.at_url(self.clickhouse_url)
        self.collector_configs = [ROOT / "collector" / "config.yaml"]
        self.variables = collector_settings | {
            "COLLECTOR_GRPC": at["collector_grpc"],
            "COLLECTOR_HTTP": at["collector_http"],
            "COLLECTOR_INNER": at["inner"],
            "PROCESSOR_GRPC": at["processor"],
            "SPANLEDGER_PROCESSOR_TOKEN": "lab-processor-token",
            "COLLECTOR_HEALTH": at["health"],
            "COLLECTOR_METRICS_HOST": "127.0.0.1",
            "COLLECTOR_METRICS_PORT": str(self.ports["metrics"]),
            "QUEUE_DIRECTORY": str(folder / "queue"),
            "SPANLEDGER_GRPC": at["grpc"],
            "KAFKA_BROKER": at["kafka"],
            "JAEGER_GRPC": at["jaeger_grpc"],
            "CLICKHOUSE_HTTP": self.clickhouse_url,
            "CLICKHOUSE_COMPRESSION": "none",
            "JAEGER_LISTEN_GRPC": at["jaeger_grpc"],
            "JAEGER_LISTEN_HTTP": at["jaeger_http"],
            "JAEGER_QUERY_HTTP": at["query"],
            "JAEGER_QUERY_GRPC": at["query_grpc"],
            "JAEGER_DIRECTORY": str(folder / "badger"),
            "JAEGER_UI_CONFIG": str(ROOT / "jaeger" / "ui.json"),
            "OTEL_TRACES_SAMPLER": "always_off",
            "JAEGER_OTLP_URL": f"http://{at['jaeger_http']}",
            "JAEGER_QUERY_URL": self.query_url,
            "SPANLEDGER_CLICKHOUSE": self.clickhouse_url,
            "SPANLEDGER_CONFIG": str(ROOT / "spanledger.yaml"),
            "SPANLEDGER_DATA": str(folder / "keys"),
        }

    def start(self, *names):
        ports = self.ports
        programs = {
            "clickhouse": (
                "clickhouse",
                [
                    sys.executable,
                    "-m",
                    "tests.stack.clickhouse_front",
                    self.folder / "clickhouse",
                    str(ports["clickhouse"]),
                ],
            ),
            "jaeger": ("jaeger_http", [ROOT / "build" / "jaeger", "--config", ROOT / "jaeger" / "config.yaml"]),
            "receiver": ("http", command("serve", "--grpc-port", ports["grpc"], "--http-port", ports["http"])),
            "collector": ("collector_http", otelcol(*self.collector_configs)),
            "processor": (
                "processor",
                command("processor", "--port", ports["processor"], "--forward-to", f"127.0.0.1:{ports['inner']}"),
            ),
            "kafka": ("kafka", kafka.command(self.folder)),
            "consumer": ("kafka", otelcol(ROOT / "collector" / "from_kafka.yaml")),
        }
        for name in names:
            if name == "clickhouse" and self.real_clickhouse:
                continue
            port, arguments = programs[name]
            log = self.folder / f"{name}.log"
            with log.open("a") as output:
                process = subprocess.Popen(
                    arguments, cwd=ROOT, env=environment(**self.variables), stdout=output, stderr=output
                )
            self.processes[name] = process
            wait_for(lambda: process.poll() is not None or listens(ports[port]))  # noqa: B023
            assert process.poll() is None, log.read_text()

    def start_kafka(self):
        kafka.format_storage(self.folder, self.ports["kafka"], self.ports["kafka_controller"])
        self.start("kafka")
        kafka.make_topics(self.ports["kafka"])

    def kill(self, *names):
        for name in names:
            process = self.processes.pop(name)
            process.kill()
            process.wait()

    def close(self):
        with closing(self.database):
            self.kill(*reversed(self.processes))

    def count(self, rows):
        return self.database.rows(f"SELECT count() FROM {rows}")[0][0]

    def in_jaeger(self, trace_id):
        return jaeger_trace(self.query_url, trace_id)
