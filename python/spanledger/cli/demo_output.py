"""What `demo` prints. All of it is read back from the store."""

import shutil
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from spanledger.app.backend import Backend
from spanledger.cli.approvals import as_text
from spanledger.cli.demo_agent import ExampleRun, GuardedRun
from spanledger.cli.trace_view import print_run
from spanledger.model.guard import ApprovalFilter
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


def tell_of_the_held(backend: Backend, guarded: GuardedRun) -> str:
    """Returns the id of its request. There is none under settings that let the call through, or deny it."""
    while not (waiting := backend.approvals(ApprovalFilter(session=guarded.session))["items"]) and guarded.is_running:
        time.sleep(0.05)
    print("\nThat was found afterwards. Now the agent tries the same deletion again, and asks the guard first.")
    print("The call is held, and has not run:\n" if waiting else "Under these settings, the guard does not hold it.")
    for row in waiting:
        print(as_text(row))
    return "".join(row["approval_id"] for row in waiting[:1])


def next_steps(trace_id: str, held: str, options: str, url: str | None) -> None:
    # `make demo` runs from a virtual environment that is not on the PATH.
    beside_python = Path(sys.executable).with_name("spanledger")
    program = "spanledger" if shutil.which("spanledger") or not beside_python.exists() else str(beside_python)
    print("\nWhat to do next" + (", in another terminal:" if url else ":"))
    answers = [f"approve {held[:8]}", f"deny {held[:8]}"] if held and url else []
    for command in ("search --tool-name delete_records", f"trace {trace_id[:12]}", "findings", "verify", *answers):
        print(f"  {program} {command}{options}")
    print(
        "\nThe example's runs stay in this store, under the tenant example-shop. To keep yours apart, use --data DIR."
    )
    if url:
        print(f"\nOr see it in a browser:\n  {url}/runs/{trace_id}")
        if held:
            print(f"\nThe held call waits for your answer:\n  {url}/approvals")
        print(f"\nTo send your own agent's spans here:\n  export OTEL_EXPORTER_OTLP_ENDPOINT={url}")
        print("  export OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf\n\nServing until Ctrl-C.", flush=True)
    else:
        print(f"\nTo receive your own agent's spans, on ports 4317 (gRPC) and 4318 (HTTP):\n  {program} serve")
