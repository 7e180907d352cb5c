"""What `demo` prints. All of it is read back from the store."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from spanledger.app.backend import Backend
from spanledger.cli.demo_agent import ExampleRun
from spanledger.cli.trace_view import print_run
from spanledger.text.terminal_text import counted, printable


def tell(backend: Backend, runs: Sequence[ExampleRun]) -> None:
    views = [backend.run(run.trace_id) for run in runs]
    print(f"An example agent made {len(runs)} runs, exported through the OpenTelemetry SDK over gRPC:\n")
    for run, view in zip(runs, views, strict=True):
        print(f"  {run.trace_id[:12]}  {run.title:<28}{counted(len(view['findings']), 'finding')}")
    for view in views:
        for finding in (each for each in view["findings"] if each["rule"] == "injected_action"):
            print(f"\nIn {finding['trace_id'][:12]}, {printable(finding['message'])}")
    print("\nThis is what happened in the last one.\n")
    print_run(views[-1])


def next_steps(trace_id: str, options: str, url: str | None) -> None:
    # `make demo` runs from a virtual environment that is not on the PATH.
    beside_python = Path(sys.executable).with_name("spanledger")
    program = "spanledger" if shutil.which("spanledger") or not beside_python.exists() else str(beside_python)
    print("\nWhat to do next" + (", in another terminal:" if url else ":"))
    for command in ("search --tool-name delete_records", f"trace {trace_id[:12]}", "findings", "verify"):
        print(f"  {program} {command}{options}")
    print(
        "\nThe example's runs stay in this store, under the tenant example-shop. To keep yours apart, use --data DIR."
    )
    if url:
        print(f"\nOr see it in a browser:\n  {url}/runs/{trace_id}")
        print(f"\nTo send your own agent's spans here:\n  export OTEL_EXPORTER_OTLP_ENDPOINT={url}")
        print("  export OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf\n\nServing until Ctrl-C.", flush=True)
    else:
        print(f"\nTo receive your own agent's spans, on ports 4317 (gRPC) and 4318 (HTTP):\n  {program} serve")
