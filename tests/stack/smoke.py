"""Sends the demo through a running stack, and looks for it in ClickHouse and Jaeger: `make smoke`."""

import argparse
import os
from contextlib import closing

from spanledger.cli.demo_agent import run_examples
from spanledger.store.database import Database
from tests.stack.native import jaeger_trace
from tests.support.program import ROOT, wait_for


def smoke(collector, clickhouse_url, query_url):
    """Returns the incident's trace id."""
    incident = run_examples(collector)[-1].trace_id
    with closing(Database.at_url(clickhouse_url)) as database:
        query = "SELECT 1 FROM agent_audit_anomalies WHERE trace_id = {id:String} AND rule = 'missing_approval'"
        wait_for(lambda: database.rows(query, {"id": incident}))
    wait_for(lambda: jaeger_trace(query_url, incident))
    return incident


def reader_password():
    name, file = "CLICKHOUSE_READER_PASSWORD", ROOT / ".env"
    lines = file.read_text(encoding="utf-8-sig").splitlines() if file.exists() else []
    given = {key.strip(): value.strip(" \"'") for key, _, value in (line.partition("=") for line in lines)}
    return os.environ.get(name) or given.get(name) or "lab-reader"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collector", default="127.0.0.1:4317")
    parser.add_argument("--clickhouse", default=f"http://reader:{reader_password()}@127.0.0.1:8123")
    parser.add_argument("--jaeger", default="http://127.0.0.1:16686")
    given = parser.parse_args()
    trace_id = smoke(given.collector, given.clickhouse, given.jaeger)
    print(f"OK: trace {trace_id} has its finding in ClickHouse, and is at {given.jaeger}/trace/{trace_id}")
