"""`kill -9` of the processor, and of a server while it guards, is backed up, rebuilds or forwards."""

import http.client
import json
import os
import random
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

from tests.faults.senders import FEW_ROUNDS, SEED, Senders
from tests.support.fake_index import FakeIndex
from tests.support.guard import ask_over_http, post
from tests.support.otlp import trace_id
from tests.support.processes import children_of
from tests.support.program import Sender, Serving, command, environment, rows, run, wait_for

TOKEN = "the-processors-token"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
CUT_OFF = (OSError, http.client.HTTPException)
BY = ("--by", "ann", "--reason", "a test")


class Processor(Sender):
    def __init__(self, data, receiver):
        words = command("processor", "--data", data, "--port", 0, "--forward-to", receiver.grpc_address)
        env = environment(SPANLEDGER_PROCESSOR_TOKEN=TOKEN)
        self.process = subprocess.Popen([*words, "--processes", "2"], env=env, stdout=subprocess.PIPE, text=True)
        super().__init__(re.search(r"gRPC on (\S+),", self.process.stdout.readline())[1], "")

    def export(self, body):
        return super().export(body, metadata=[("authorization", f"Bearer {TOKEN}")])


def test_the_processor_loses_a_worker_and_is_then_killed(tmp_path):
    data, senders, chance = tmp_path / "data", Senders(), random.Random(SEED)
    with Serving(data) as server:
        for _ in FEW_ROUNDS:
            processor = Processor(data, server)
            with processor.process, senders.sending(processor):
                try:
                    senders.wait_for_more()
                    os.kill(chance.choice(children_of(processor.process.pid)), signal.SIGKILL)
                    senders.wait_for_more()
                    time.sleep(chance.uniform(0, 1))
                finally:
                    processor.process.kill()
                senders.wait_for_refusals()
            senders.check(server)
        senders.finish(server)


def hold_and_answer(server, numbers, told):
    """Until the server is gone. `told` gets each call's request, and then the answer that was acknowledged."""
    with suppress(*CUT_OFF):
        for number in numbers:
            asked = ask_over_http(server, call_id=f"c{number}")
            told[number] = asked["approval_id"], "ask"
            verb, decision = ("approve", "allow") if number % 2 else ("deny", "deny")
            assert post(server, f"approvals/{asked['approval_id']}/{verb}")[0] == 200
            told[number] = asked["approval_id"], decision


def test_the_guard_keeps_every_answer_and_stop_that_it_acknowledged(tmp_path):
    data, chance, numbers, told = tmp_path / "data", random.Random(SEED), count(), {}

    def check(server):
        for number, (approval_id, decision) in told.items():
            again = ask_over_http(server, call_id=f"c{number}")
            # An answer may have been sealed just before the kill, with no word of that.
            unheard = {"ask": ["allow" if number % 2 else "deny"]}.get(decision, [])
            assert (again["approval_id"], again["decision"] in (decision, *unheard)) == (approval_id, True)
        told.clear()

    for round_ in FEW_ROUNDS:
        with ThreadPoolExecutor() as pool, Serving(data) as server:
            check(server)
            agents = [pool.submit(hold_and_answer, server, numbers, told) for _ in range(4)]
            wait_for(lambda: len(told) > 8)
            time.sleep(chance.uniform(0, 1))
            assert post(server, "stop", {"agent": f"runaway-{round_}"})[0] == 200
        assert [agent.result() for agent in agents] == [None] * 4
    with Serving(data) as server:
        check(server)
        for round_ in FEW_ROUNDS:
            assert ask_over_http(server, tool="get_weather", agent=f"runaway-{round_}")["decision"] == "deny"
        answers = "SELECT count() AS n FROM events WHERE name IN ('guard grant', 'guard refusal') GROUP BY span_id"
        assert server.select(f"SELECT max(n) FROM ({answers})") == [[1]]
        assert post(server, "verify")[1]["ok"]


def test_a_backup_that_is_cut_short_is_whole_or_no_store_at_all(tmp_path):
    data, senders, chance = tmp_path / "data", Senders(), random.Random(SEED)
    for number, victim in enumerate(victim for _ in FEW_ROUNDS for victim in ("server", "backup", "neither")):
        copy = tmp_path / f"copy-{number}"
        with Serving(data) as server, senders.sending(server):
            senders.wait_for_more()
            before = set(map(trace_id, senders.acknowledged.copy()))
            with subprocess.Popen(command("backup", copy, "--data", data), env=environment(), **QUIET) as backup:
                wait_for(copy.exists)
                time.sleep(chance.uniform(0, 1.2))
                {"server": server.kill, "backup": backup.kill, "neither": backup.wait}[victim]()
        assert backup.returncode == 0 or victim != "neither"
        if backup.returncode == 0 or (copy / "clickhouse").exists():
            with Serving(copy) as restored:
                assert before <= senders.rows_by_trace(restored, "runs").keys()
                assert post(restored, "verify")[1]["ok"]
    with Serving(data) as server:
        senders.finish(server)
        assert not list(data.rglob("snapshots/*")) + list(data.glob("clickhouse/shadow/snapshot*"))


def test_a_rebuild_that_is_cut_short_loses_no_finding_and_no_mark(tmp_path):
    data, senders, chance = tmp_path / "data", Senders(), random.Random(SEED)
    history = (
        "SELECT finding_id, state, toString(opened_at), reason FROM agent_audit_anomalies WHERE severity = 'critical'"
    )
    with Serving(data) as server:
        with senders.sending(server):
            wait_for(lambda: len(senders.acknowledged) > 1500)
        senders.finish(server)
        run("mark", server.select(history)[0][0], "expected", *BY, "--url", server.url)
        before, began = set(map(tuple, server.select(history))), time.monotonic()
        assert post(server, "rebuild")[0] == 200
        seconds = time.monotonic() - began
    for _ in FEW_ROUNDS:
        with Serving(data) as server, senders.sending(server):
            senders.wait_for_more()
            threading.Timer(chance.uniform(0.1, seconds), server.process.kill).start()
            with suppress(*CUT_OFF):
                post(server, "rebuild")
            server.process.wait()
        with Serving(data) as server:
            senders.check(server)
            assert before <= set(map(tuple, server.select(history)))
    with Serving(data) as server:
        senders.finish(server)
        assert post(server, "rebuild")[1]["mended_runs"] == 0


def test_a_search_index_ends_up_with_every_row_and_no_erased_content(tmp_path):
    data, senders, chance, config = tmp_path / "data", Senders(), random.Random(SEED), tmp_path / "settings.yaml"
    with FakeIndex() as index:
        index.handle_error = lambda *_: None
        config.write_text(f"forward: {{elk: {{url: '{index.url}'}}}}")
        erased = set()
        for _ in FEW_ROUNDS:
            with Serving(data, "--config", config) as server, senders.sending(server):
                senders.wait_for_more()
                sent = len(index.actions)
                wait_for(lambda sent=sent: len(index.actions) > sent)
                erased.add(trace := trace_id(chance.choice(sorted(senders.acknowledged.copy()))))
                erasing = command("erase", "--trace", trace, *BY, "--url", server.url)
                with subprocess.Popen(erasing, env=environment(), **QUIET):
                    blank = f"SELECT 1 FROM events WHERE trace_id = '{trace}' AND content_digest != ''"
                    wait_for(lambda blank=blank, server=server: server.select(blank))
                    time.sleep(chance.uniform(0, 1))
                    server.kill()
        with Serving(data, "--config", config) as server:
            for trace in erased:
                wait_for(
                    lambda trace=trace: not post(server, "erase", {"trace": trace, "reason": "r"})[1].get("unreached")
                )
            senders.finish(server)
            stored = {row["audit_event_id"]: row["result"] for row in rows("search", "--url", server.url)}
            wait_for(lambda: len(index.documents()) >= len(stored))
            assert {name: document["result"] for name, document in index.documents().items()} == stored
            assert erased.isdisjoint(each["trace_id"] for each in index.documents().values() if each["result"])
            critical = json.loads(server.http("/api/v1/findings?severity=critical&limit=10000").data)["items"]
            wait_for(lambda: {each["finding_id"] for each in critical} <= index.documents("findings").keys())
