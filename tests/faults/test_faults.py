"""What senders were told is held against what is stored. FAULT_ROUNDS and FAULT_SEED set how long and which way."""

import errno
import json
import random
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.proxy import Proxy
from tests.faults.senders import EVENTS_PER_RUN, FEW_ROUNDS, ROUNDS, SEED, Senders
from tests.support.guard import ROWS, ask_over_http, now, post
from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import PATIENCE, Serving, command, environment, rows, wait_for
from tests.support.store import picked
from tests.support.webhooks import Hook


def test_kill_9_at_random_moments_under_load(tmp_path):
    data, senders, chance = tmp_path / "data", Senders(), random.Random(SEED)
    for _ in range(ROUNDS):
        with Serving(data) as server:
            senders.check(server)
            with senders.sending(server):
                senders.wait_for_more()
                time.sleep(chance.uniform(0, 1))
                server.kill()
    with Serving(data) as server:
        senders.check(server)
        assert len(senders.finish(server)["logs"]) == 1


def test_kill_9_while_a_new_store_is_being_made(tmp_path):
    chance = random.Random(SEED)
    for number in FEW_ROUNDS:
        data, senders = tmp_path / f"data-{number}", Senders()
        serve = command("serve", "--data", data, "--grpc-port", 0, "--http-port", 0)
        with subprocess.Popen(serve, env=environment(), stdout=subprocess.DEVNULL) as process:
            wait_for((data / "clickhouse" / "metadata" / "audit_logs.sql").exists)
            time.sleep(chance.uniform(0, 0.2))
            process.kill()
        with Serving(data) as server:
            assert senders.send(server)
            senders.finish(server)


def test_the_store_is_killed_and_comes_back(stack):
    senders, chance = Senders(), random.Random(SEED)
    with Serving(stack.folder / "data", "--clickhouse", stack.url_of("spanledger")) as server:
        for _ in FEW_ROUNDS:
            with senders.sending(server):
                senders.wait_for_more()
                time.sleep(chance.uniform(0, 1))
                stack.kill("clickhouse")
                senders.wait_for_refusals()
                assert server.http("/readyz").status == 503
            stack.start("clickhouse")
            senders.check(server)
        senders.finish(server)


@pytest.mark.parametrize("fault", ["reply lost", "late"])
def test_an_insert_succeeds_though_its_connection_breaks(stack, fault):
    senders = Senders()
    with (
        Proxy(stack.url_of("spanledger")) as proxy,
        Serving(stack.folder / "data", "--clickhouse", proxy.url) as server,
    ):
        for _ in FEW_ROUNDS:
            with senders.sending(server):
                senders.wait_for_more()
                proxy.faults.append(fault)
                wait_for(lambda: not proxy.faults)
                senders.wait_for_more()
            senders.check(server)
        assert senders.refusals
        assert len(senders.finish(server)["logs"]) == 1


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a full disk needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(ballast):
    with ballast.open("ab", buffering=0) as file, pytest.raises(OSError, check=lambda e: e.errno == errno.ENOSPC):
        file.writelines(bytes(1 << 20) for _ in range(257))


def test_the_disk_fills_up_and_is_cleared(small_disk):
    senders, ballast, log = Senders(), small_disk / "ballast", small_disk.parent / "serve.log"
    with Serving(small_disk / "data", log=log) as server:
        for _ in FEW_ROUNDS:
            with senders.sending(server):
                senders.wait_for_more()
                # ClickHouse frees a little as it drops old parts.
                before = len(senders.refusals)
                wait_for(lambda before=before: fill(ballast) or len(senders.refusals) > before + 20)
            ballast.unlink()
            # Once something new is stored, no failed write is left to be undone.
            wait_for(lambda: senders.send(server, new=True))
            senders.check(server)
        senders.finish(server)
    assert "space" in log.read_text()
    assert "Traceback" not in log.read_text()
    with Serving(small_disk / "data", log=log) as server:
        senders.check(server)


def test_a_store_on_a_full_disk_can_be_read_and_verified(small_disk):
    data, senders, log = small_disk / "data", Senders(), small_disk.parent / "serve.log"
    with Serving(data, log=log) as server:
        assert senders.send(server)
        fill(small_disk / "ballast")
        assert not senders.send(server)
        wait_for(lambda: server.http("/api/v1/events").status == 200)
        senders.check(server)
    fill(small_disk / "ballast")
    assert len(rows("search", "--data", data, "--limit", 1000)) == len(senders.acknowledged) * EVENTS_PER_RUN
    assert picked(rows("verify", "--data", data), "ok") == [True]


def test_a_stalled_webhook_holds_up_neither_ingest_nor_analysis_and_loses_no_alert(tmp_path):
    senders, config = Senders(), tmp_path / "settings.yaml"
    with Hook() as hook:
        config.write_text(f"alerts: {{pager: {{url: '{hook.url}', severity: critical, group_for: 1s}}}}")
        hook.answering.clear()
        with Serving(tmp_path / "data", "--config", config) as server:
            with senders.sending(server):
                for _ in range(5):
                    senders.wait_for_more()
            senders.finish(server)
            assert (senders.refusals, hook.received) == ([], [])
            hook.answering.set()
            [[critical]] = server.select("SELECT count() FROM agent_audit_anomalies WHERE severity = 'critical'")

            def alerted():
                by_id = {headers["webhook-id"]: body for _, headers, body in hook.received}
                return sum(json.loads(body)["count"] for body in by_id.values())

            wait_for(lambda: alerted() >= critical > 0)
            wait_for(
                lambda: 'spanledger_alerts_waiting{destination="pager"} 0.0' in server.http("/metrics").data.decode()
            )


def test_two_receivers_share_a_store_and_a_run_and_one_is_killed(stack):
    # A resend can reach the survivor while the victim's last INSERT is still running. Both logs then have it.
    senders, chance, store = (
        Senders("agent_audit_log"),
        random.Random(SEED),
        ("--clickhouse", stack.url_of("spanledger")),
    )
    # They share the keys, and each claims a log of its own.
    data = stack.folder / "data"
    with Serving(data, *store) as survivor:
        for _ in FEW_ROUNDS:
            with Serving(data, *store) as victim, senders.sending(survivor, victim):
                senders.wait_for_more(victim)
                time.sleep(chance.uniform(0.5, 1.5))
                victim.kill()
                senders.wait_for_more(survivor)
            senders.check(survivor)
        assert len(senders.finish(survivor)["logs"]) == 2

        approved, unapproved = 10**9 + 1, 10**9 + 2
        with Serving(data, *store) as victim:
            survivor.export(request(tool("drop_db", trace=approved), root(trace=approved), root(trace=unapproved)))
            half = request(approval("drop_db", trace=approved), tool("drop_db", trace=unapproved))
            victim.export(half)
        survivor.export(half)
        split = f"trace_id IN ('{trace_id(approved)}', '{trace_id(unapproved)}')"
        found = f"SELECT trace_id FROM agent_audit_anomalies WHERE {split} AND state = 'open'"
        # Straight from ClickHouse, as a read through a receiver would do the analysis itself.
        wait_for(lambda: stack.database.rows(found) == [(trace_id(unapproved),)])
        assert survivor.select(f"SELECT count(), uniqExact(log_id) FROM events WHERE {split}") == [[7, 2]]
        assert picked(rows("verify", "--url", survivor.url), "ok") == [True, True]


def test_two_receivers_share_the_guard_and_the_one_that_an_agent_waits_at_is_killed(stack):
    data, store = stack.folder / "data", ("--clickhouse", stack.url_of("spanledger"))
    with Serving(data, *store) as survivor, ThreadPoolExecutor() as pool:
        with Serving(data, *store) as victim:
            for number in range(10):
                asked = ask_over_http(victim, call_id=f"c{number}")
                waiting = pool.submit(ask_over_http, victim, call_id=f"c{number}", wait=PATIENCE)
                paths = (f"approvals/{asked['approval_id']}/{verb}" for verb in ("approve", "deny"))
                statuses = [status for status, _ in pool.map(post, (survivor, victim), paths)]
                assert (statuses, waiting.result()["decision"]) in (([200, 409], "allow"), ([409, 200], "deny"))
            assert ask_over_http(victim, tool="get_weather", agent="runaway")["decision"] == "allow"
            post(survivor, "stop", {"agent": "runaway"})
            assert ask_over_http(victim, tool="get_weather", agent="runaway")["decision"] == "deny"
            asked = ask_over_http(victim, call_id="last")
        assert post(survivor, f"approvals/{asked['approval_id']}/approve")[0] == 200
        assert ask_over_http(survivor, call_id="last")["decision"] == "allow"
        survivor.export(request(root(at=now(-5000)), tool("delete_records", ROWS, call="last", at=now())))
        assert survivor.select("SELECT authorisation FROM agent_audit_log WHERE event_type = 'tool_call'") == [
            ["approved"]
        ]
        assert survivor.select("SELECT count() FROM events WHERE origin = 'guard' AND approver_kind = 'person'") == [
            [11]
        ]
        assert picked(rows("verify", "--url", survivor.url), "ok") == [True, True]
