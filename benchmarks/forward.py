"""What `forward` costs ingest, and how soon a real OpenSearch has the rows. Needs `make build/search`."""

import argparse
import re
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.ingest import load, peak_megabytes, wait_for_analysis
from benchmarks.shapes import cpu_seconds
from tests.stack.native import Stack, free_ports
from tests.stack.search_engines import UNAPPROVED_DELETIONS, Cluster
from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import Serving, wait_for


def waiting(server: Serving) -> float:
    return float(re.search(rb"\nspanledger_forward_waiting\S+ (\S+)", server.http("/metrics").data)[1])


def seconds_until(condition) -> float:
    began = time.time()
    wait_for(lambda: condition() or time.sleep(0.2), 900)
    return time.time() - began


def describe_the_feed(server: Serving, cluster: Cluster, started: float) -> None:
    seconds_until(lambda: time.sleep(2) or not waiting(server))
    took, [[events]] = time.time() - started, server.select("SELECT count() FROM agent_audit_log")
    cluster.ask("POST", "audit-*/_refresh")
    assert cluster.ask("GET", "audit-logs-*/_count")["count"] == events
    print(f"  {events / took:,.0f} rows/s into the index; {peak_megabytes(server.process.pid):,.0f} MB at peak")
    query = {"bool": {"filter": [UNAPPROVED_DELETIONS, {"term": {"trace_id": trace_id()}}]}}
    server.export(request(root(), tool("delete_records")))
    listed = seconds_until(lambda: cluster.search("audit-logs-*", query))
    server.export(request(approval("delete_records")))
    cleared = seconds_until(lambda: not cluster.search("audit-logs-*", query))
    print(f"  a deletion is listed after {listed:.1f} s, and goes {cleared:.1f} s after its approval")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25_000)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder, closing(Stack(Path(folder))) as stack:
        stack.start("opensearch")
        wait_for((cluster := Cluster(f"http://{stack.at('opensearch', 9200)}")).is_ready)
        for name, url in {"off": "", "down": f"http://127.0.0.1:{free_ports('a')['a']}", "up": cluster.url}.items():
            (config := Path(folder) / "settings.yaml").write_text(f"forward: {{search: {{url: '{url}'}}}}")
            with Serving(Path(folder) / name, "--config", config) as server:
                sent = load(server.grpc_port, runs)
                print(f"{name}: {sent['spans'] / (wait_for_analysis(server) - sent['started']):,.0f} spans/s analysed")
                if name == "up":
                    describe_the_feed(server, cluster, sent["started"])
                time.sleep(20)
                before = cpu_seconds(server.process.pid)
                time.sleep(20)
                print(f"  idle, {(cpu_seconds(server.process.pid) - before) / 20:.0%} of a core", flush=True)


if __name__ == "__main__":
    main()
