import random
import re
import string
import subprocess
import sys
import xml.etree.ElementTree as ET
from contextlib import suppress

import grpc
import pytest
import yaml

from spanledger.ledger.keys import KeyFolder
from tests.stack.compose import SERVICES
from tests.stack.native import otelcol
from tests.support.otlp import chat, record, request, root, tool
from tests.support.program import PATIENCE, ROOT, environment, wait_for

CONFIGS = ROOT / "collector"


def validate(folder, *configs):
    env = environment(QUEUE_DIRECTORY=str(folder))
    return subprocess.run(otelcol(*configs, action="validate"), env=env, capture_output=True, text=True)


@pytest.mark.parametrize("names", [("config.yaml", "to_kafka.yaml"), ("from_kafka.yaml",)])
def test_the_collector_accepts_the_kafka_configs(tmp_path, names):
    done = validate(tmp_path, *(CONFIGS / name for name in names))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("level", ["outer", "inner"])
def test_the_collector_accepts_the_settings_that_the_balancer_shares_with_its_otlp_exporter(tmp_path, level):
    """Our build has no load-balancing exporter, so `routing_key` and `resolver` go unchecked."""
    config = yaml.safe_load((CONFIGS / "balanced.yaml").read_text().replace("load_balancing", "otlp_grpc"))
    outer = config["exporters"]["otlp_grpc"]
    inner, _, _ = outer.pop("protocol")["otlp"], outer.pop("routing_key"), outer.pop("resolver")
    config["exporters"]["otlp_grpc"] = {"outer": outer, "inner": inner}[level] | {"endpoint": "127.0.0.1:1"}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    done = validate(tmp_path, CONFIGS / "config.yaml", tmp_path / "config.yaml")
    assert done.returncode == 0, done.stderr


@pytest.fixture
def buffered(own_stack):
    """All of the stack with Kafka in it, but for the receiver."""
    stack = own_stack
    stack.commands["collector"] = [
        *SERVICES["collector"]["command"],
        f"--config={stack.mount('collector/to_kafka.yaml')}",
    ]
    stack.commands["consumer"] = [f"--config={stack.mount('collector/from_kafka.yaml')}"]
    KeyFolder(stack.volume("keys") / "keys").digest_key()
    stack.start_kafka()
    stack.start("clickhouse", "migrate", "jaeger", "processor", "collector", "consumer")
    return stack


def assert_stored_once(stack, events):
    with suppress(AssertionError):
        wait_for(lambda: stack.count("events") >= events)
    logs = "".join(stack.log(name)[-2000:] for name in ("consumer", "spanledger"))
    assert stack.count("events") == stack.count("(SELECT DISTINCT audit_event_id FROM events)") == events, logs


def test_what_kafka_acknowledged_arrives_once_though_its_consumer_is_killed_while_the_receiver_is_down(buffered):
    for start in range(0, 2000, 100):
        buffered.collector.export(request(*(each(trace=start + n) for n in range(100) for each in (chat, root))))
    buffered.collector.export(request(record("agent.warning")), "logs")
    wait_for(lambda: "connection refused" in buffered.log("consumer"))
    buffered.kill("collector", "consumer")
    buffered.start("spanledger", "consumer")
    assert_stored_once(buffered, 6001)
    assert buffered.count("events WHERE checkpoint != ''") < 100


def test_kafka_carries_a_large_trace_and_acknowledges_nothing_while_it_is_down(buffered):
    buffered.start("spanledger")
    noise = random.Random(1)
    texts = ("".join(noise.choices(string.ascii_lowercase + "    ", k=30_000)) for _ in range(150))
    buffered.collector.export(request(*(tool("read", result=text, at=n) for n, text in enumerate(texts))))
    assert_stored_once(buffered, 150)
    buffered.kill("kafka")
    late = request(tool("read", trace=2))
    with pytest.raises(grpc.RpcError) as refusal:
        buffered.collector.export(late, timeout=3)
    assert refusal.value.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED), refusal.value
    buffered.start("kafka")
    buffered.collector.export(late)
    assert_stored_once(buffered, 151)


REPLICATED = """
import os, sys, clickhouse_connect
from spanledger.store import schema
from spanledger.store.database import Database
options = {"config-file": sys.argv[1] + "/config.xml"}
connect = lambda: clickhouse_connect.get_client(interface="chdb", path=sys.argv[1] + "/engine", chdb_options=options)
database = Database(connect, "audit_logs")
database.is_replicated, database.insert = lambda: True, lambda *_: None
first = schema.migrations()[:1]
schema.migrations = lambda: first
schema.migrate(database)
print(*(row[0] for row in database.rows("SELECT engine FROM system.tables WHERE database = 'audit_logs'")), flush=True)
# Closing would wait half a minute for the replicas.
os._exit(0)
"""


def test_the_engine_accepts_every_table_as_a_replicated_one(tmp_path):
    """The embedded engine can make such tables, on a Keeper in its memory, but cannot write to them or alter them.

    So this runs only the first migration, which is the one that makes them.
    """
    config = ET.parse(ROOT / "clickhouse" / "cluster.xml").getroot()
    config.remove(config.find("remote_servers"))
    config.find("zookeeper")[:] = [ET.fromstring("<implementation>testkeeper</implementation>")]
    config.append(ET.fromstring("<default_replica_path>/{database}/{table}</default_replica_path>"))
    (tmp_path / "config.xml").write_bytes(ET.tostring(config))
    run = [sys.executable, "-c", REPLICATED, tmp_path]
    done = subprocess.run(run, env=environment(HOSTNAME="a"), capture_output=True, text=True, timeout=PATIENCE)
    tables = re.findall("CREATE TABLE", (ROOT / "python/spanledger/store/migrations/0001_initial.sql").read_text())
    assert set(done.stdout.split()) == {"ReplicatedMergeTree", "ReplicatedReplacingMergeTree", "View"}, done.stderr
    assert done.stdout.count("Replicated") == len(tables) + 1
