"""From a span's acknowledgement to its `secret_exfiltration` webhook, under load, with the run's root not yet sent.

`python -m benchmarks.alert_latency`
"""

import json
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.otlp_load import RUNS_PER_REQUEST, SPANS_PER_RUN, build_requests
from tests.support.otlp import request, tool, trace_id
from tests.support.program import Serving, wait_for
from tests.support.webhooks import Hook

SPANS_PER_SECOND, SECONDS, PROBES = 5000, 40, 200


def paced(count: int, send) -> None:
    """Evenly over the whole time, whether or not earlier calls have been answered."""
    start = time.monotonic()
    with ThreadPoolExecutor(32) as pool:
        calls = []
        for number in range(count):
            time.sleep(max(start + number * SECONDS / count - time.monotonic(), 0))
            calls.append(pool.submit(send, number))
    for call in calls:
        call.result()


def main() -> None:
    load = build_requests(SPANS_PER_SECOND * SECONDS // SPANS_PER_RUN, seed=1)
    acknowledged = {}
    with tempfile.TemporaryDirectory() as folder, Hook() as hook:
        config = Path(folder) / "settings.yaml"
        config.write_text(f"alerts: {{pager: {{url: '{hook.url}', severity: critical}}}}")
        with Serving(Path(folder) / "data", "--config", config) as server:

            def probe(number: int) -> None:
                about = {"trace": number, "attributes": {"agent.id": f"probe-{number}"}}
                server.export(request(tool("fetch_secrets", **about), tool("outbound_http", at=200, **about)))
                acknowledged[trace_id(number)] = time.time()

            def alerted() -> dict[str, float]:
                found = ((at, each) for at, _, body in hook.received for each in json.loads(body)["findings"])
                return {each["trace_id"]: at for at, each in found if each["rule"] == "secret_exfiltration"}

            began = time.monotonic()
            probing = threading.Thread(target=paced, args=(PROBES, probe))
            probing.start()
            paced(len(load), lambda number: server.export(load[number]))
            rate = len(load) * RUNS_PER_REQUEST * SPANS_PER_RUN / (time.monotonic() - began)
            probing.join()
            wait_for(lambda: len(alerted()) == PROBES)
    delays = sorted(at - acknowledged[trace] for trace, at in alerted().items())
    p50, p99 = delays[PROBES // 2], delays[PROBES * 99 // 100 - 1]
    print(f"at {rate:,.0f} spans/s: p50 {p50:.2f} s, p99 {p99:.2f} s, worst {delays[-1]:.2f} s, of {PROBES} alerts")


if __name__ == "__main__":
    main()
