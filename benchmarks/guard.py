"""What it costs to ask the guard: against `/healthz` on one connection, and the hook against `python -c pass`.

`python -m benchmarks.guard`. The commands in its questions are only judged, and never run.
"""

import http.client
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tests.support.guard import IN_SESSION, ask_over_http, now, post
from tests.support.otlp import chat, request, root, tool, trace_id
from tests.support.program import Serving, command, environment, wait_for

LIMIT = 5
WAITING = 200
Step = Callable[[int], object]


def medians(count: int, *steps: Step, before: Step = bool) -> list[float]:
    """In milliseconds. The steps take turns, so that a change in the machine's load falls on all alike."""
    times: list[list[float]] = [[] for _ in steps]
    for number in range(count):
        before(number)
        for taken, step in zip(times, steps, strict=True):
            began = time.perf_counter()
            step(number)
            taken.append(1000 * (time.perf_counter() - began))
    return [statistics.median(each) for each in times]


def report(what: str, took: float, against: float, base: str = "/healthz") -> bool:
    print(f"{what:<62}{took:7.2f} ms, {took / against:5.1f} times {base} ({against:.2f} ms)")
    return took <= LIMIT * against


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server:
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"))

        def alive(number: int) -> None:
            connection.request("GET", "/healthz")
            connection.getresponse().read()

        def allow(name: str, key: str, text: str, number: int, session: str = "s") -> None:
            about = {
                "call_id": f"c{number}",
                "session": session,
                "trace_id": trace_id() if session == "s" else session,
                "agent": "helper",
            }
            body = json.dumps({"tool": name, "arguments": {key: text.format(number)}} | about).encode()
            connection.request("POST", "/api/v1/guard", body, {"Content-Type": "application/json"})
            assert json.loads(connection.getresponse().read())["decision"] == "allow"

        def one_more_turn(number: int) -> None:
            read = tool("read_file", {"path": f"src/{number}.py"}, result=f"def f{number}(): pass\n" * 40, at=now())
            server.export(request(chat(at=now(), attributes=IN_SESSION), read))

        server.export(request(root(IN_SESSION | {"agent.parameters": "Mend the tests."}, at=now())))
        one_more_turn(0)
        server.select("SELECT count() FROM runs")
        read = partial(allow, "get_weather", "city", "City {}")
        edit = partial(allow, "write_file", "path", "src/new.py")

        def first_edit(number: int) -> None:
            allow("write_file", "path", "src/new.py", number, f"new {number}")

        cases = {
            "allow: a named tool that reads": read,
            "allow: a shell command that reads": partial(allow, "Bash", "command", "git log -n {} | grep fix"),
            "allow: a write, in a run with nothing new": edit,
        }
        are_met = [report(what, *medians(500, step, alive)) for what, step in cases.items()]
        after_a_turn = medians(50, edit, alive, before=one_more_turn)
        are_met.append(report("allow: a write, after each new turn of a run of up to 50", *after_a_turn))
        # This one has to read the store, and is not held to the limit.

        report("allow: the first write of a session", *medians(50, first_edit, alive))

        given = json.dumps({"session_id": "s", "tool_name": "Bash", "tool_input": {"command": "ls -la"}}).encode()
        start = partial(subprocess.run, input=given, env=environment(), capture_output=True, check=True)
        hook, bare = command("hook", "claude-code", "--url", server.url), [sys.executable, "-c", "pass"]
        assert start(hook).stdout == b"{}\n"
        times = medians(40, lambda number: start(hook), lambda number: start(bare))
        are_met.append(report("the hook's whole process", *times, base="python -c pass"))

        with ThreadPoolExecutor(WAITING) as pool:
            began, ask = time.perf_counter(), partial(ask_over_http, server, trace_id="", wait=280)
            agents = [pool.submit(ask, session=f"waiting {number}") for number in range(WAITING)]
            wait_for(lambda: f"spanledger_approvals_waiting {WAITING}.0" in server.http("/metrics").data.decode())
            print(f"{WAITING} agents that ask at once are all held after {time.perf_counter() - began:.1f} s")
            connection.close()
            are_met.append(report(f"allow: a read, while {WAITING} wait", *medians(500, read, alive)))
            held = {each["session_id"]: each for each in json.loads(server.http("/api/v1/approvals").data)["items"]}

            def release(number: int) -> None:
                post(server, f"approvals/{held[f'waiting {number}']['approval_id']}/approve")
                assert agents[number].result()["decision"] == "allow"

            print(f"from Approve until the agent has its answer: {medians(WAITING, release)[0]:.0f} ms")
    sys.exit(0 if all(are_met) else f"a figure is above {LIMIT} times")


if __name__ == "__main__":
    main()
