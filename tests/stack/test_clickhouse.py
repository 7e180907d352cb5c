"""ClickHouse's own HTTP interface, with the users of clickhouse/users.xml."""

import logging
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from playwright.sync_api import expect

from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.store import schema
from spanledger.store.database import Database, StoreError
from spanledger.store.facts import Facts
from tests.browser.chromium import chromium
from tests.support.otlp import request, root, tool
from tests.support.program import PATIENCE, ROOT, environment, rows, run, wait_for


def test_every_example_query_gives_rows_to_the_reader(demo):
    queries = [file.read_text() for file in ROOT.glob("clickhouse/queries/*.sql")]
    assert len(queries) > 3
    assert [query for query in queries if not demo.rows(query)] == []


def test_the_reader_runs_the_readmes_query_in_play(stack, demo):
    readme = (ROOT / "README.md").read_text()
    path, password, query = re.search(r"(?s)localhost:8123(/play\S*)\).*?`(.*?)`.*?```sql\n(.*?)```", readme).groups()
    with chromium() as browser, browser.new_page() as page:
        page.goto(stack.clickhouse_url + path)
        page.fill("#password", password)
        page.fill("#query", query)
        page.click("#run")
        expect(page.get_by_role("cell", name="delete_records").first).to_be_visible(timeout=PATIENCE * 1000)
        page.fill("#query", "ALTER TABLE audit_logs.events DELETE WHERE 1")
        page.click("#run")
        expect(page.get_by_text("ACCESS_DENIED")).to_be_visible(timeout=PATIENCE * 1000)


def denied(url, statement):
    with closing(Database.at_url(url)) as database, pytest.raises(StoreError) as refusal:
        database.command(statement)
    return str(refusal.value)


CHANGES = ("ALTER TABLE events DELETE WHERE 0", "ALTER TABLE events UPDATE name = '' WHERE 0", "TRUNCATE TABLE marks")
REACHING_OUT = (
    "SELECT * FROM file('a.csv', 'CSV', 'a String')",
    "SELECT * FROM url('http://127.0.0.1:1', 'CSV', 'a String')",
)


def test_no_user_may_do_more_than_its_job(stack):
    collector = stack.clickhouse_url.replace("//", "//collector:lab-collector@")
    forbidden = {
        stack.url_of("migrate"): [*REACHING_OUT, "CREATE DATABASE other"],
        stack.url_of("spanledger"): [*REACHING_OUT, *CHANGES, "DROP VIEW runs"],
        stack.reader_url(): [*REACHING_OUT, *CHANGES, "INSERT INTO cursors VALUES ('a', 1)"],
        collector: [*CHANGES, "SELECT * FROM events", "SELECT * FROM otel_logs", "INSERT INTO cursors VALUES ('a', 1)"],
    }
    for url, statements in forbidden.items():
        assert [each for each in statements if "Not enough privileges" not in denied(url, each)] == [], url


@pytest.mark.parametrize(
    "lifted",
    [
        "max_memory_usage = 0",
        "max_memory_usage = 2000000000",
        "max_execution_time = 0",
        "max_execution_time = 601",
        "max_untracked_memory = 9000000000",
    ],
)
def test_the_reader_cannot_lift_its_limits(stack, lifted):
    assert "SETTING_CONSTRAINT_VIOLATION" in denied(stack.reader_url(), f"SELECT 1 SETTINGS {lifted}")


def test_the_reader_may_set_a_time_limit_as_grafana_does_and_use_our_commands(stack, demo, tmp_path):
    assert demo.rows("SELECT getSetting('max_execution_time')", settings={"max_execution_time": 64}) == [(64,)]
    reader = ("--clickhouse", stack.reader_url(), "--data", tmp_path)
    assert rows("sql", "SELECT count() > 0 AS some FROM runs", *reader) == [{"some": 1}]
    assert rows("findings", "--rule", "missing_approval", *reader)


def test_migrate_owns_otel_logs_and_its_expiry(own_stack):
    stack = own_stack
    stack.start("clickhouse", "migrate")
    # As an exporter of release 0.1 made it.
    stack.database.command("ALTER TABLE otel_logs MODIFY COLUMN EventName REMOVE DEFAULT")
    days = "SELECT now() - INTERVAL arrayJoin([0, 3, 10]) DAY, map('event.name', 'a')"
    stack.database.command(f"INSERT INTO otel_logs (Timestamp, LogAttributes) {days}")

    def kept_with(ttl):
        stack.dot_env["LOGS_TTL"] = ttl
        stack.run("migrate")
        return stack.count("otel_logs")

    assert [kept_with(ttl) for ttl in ("36500d", "168h", "24h30m")] == [3, 2, 1]
    changes = stack.count("system.mutations")
    assert (kept_with("1470m"), stack.count("system.mutations")) == (1, changes)
    kept_with("0")
    stack.database.command(f"INSERT INTO otel_logs (Timestamp, LogAttributes) {days}")
    assert (kept_with("0s"), stack.count("otel_logs WHERE EventName = 'a'") >= 3) == (4, True)
    stack.dot_env["LOGS_TTL"] = "a month"
    assert "720h or 30d" in stack.run("migrate", status=2).stderr


def test_a_server_that_is_too_old_is_refused(stack, monkeypatch):
    monkeypatch.setattr("spanledger.store.servers.LEAST_VERSION", (26, 10))
    with pytest.raises(SpanledgerError, match=r"is version 26\.\d\.\d.* needs 26\.10 or later"):
        schema.migrate(stack.database)


def test_clickhouse_cloud_is_read_and_not_written_to(stack, tmp_path):
    url = stack.clickhouse_url.replace("//", "//in_the_cloud@")
    for words in (
        ("serve", "--grpc-port", 0, "--http-port", 0, "--clickhouse", url),
        ("migrate", "--clickhouse", f"{url}/new"),
    ):
        assert "does not write to ClickHouse Cloud" in run(*words, "--data", tmp_path, status=2).stderr
    run("search", "--clickhouse", url, "--data", tmp_path)


def test_a_mutation_is_waited_for_past_the_time_of_a_query_with_its_progress(stack, monkeypatch, caplog):
    monkeypatch.setattr("spanledger.store.database.ANSWER_SECONDS", 1)
    monkeypatch.setattr("spanledger.store.database.PROGRESS_SECONDS", 0.2)
    stack.database.command("CREATE TABLE slow ENGINE = MergeTree ORDER BY a AS SELECT 1 AS a, 'text' AS b")
    stack.database.command("SYSTEM STOP MERGES slow")
    with closing(Database.at_url(stack.url_of("custody"))) as migrator, ThreadPoolExecutor(1) as pool:
        try:
            with caplog.at_level(logging.WARNING):
                changing = pool.submit(migrator.mutate, "slow", "UPDATE b = '' WHERE 1")
                told = "ClickHouse is still rewriting slow: 1 part to go."
                wait_for(lambda: caplog.messages.count(told) > 15 or changing.done())
            assert not changing.done()
        finally:
            stack.database.command("SYSTEM START MERGES slow")
        changing.result(PATIENCE)
    assert stack.database.rows("SELECT b FROM slow") == [("",)]
    stack.database.command("DROP TABLE slow")


def test_the_head_of_a_log_is_not_read_while_its_insert_is_still_running(stack):
    with ThreadPoolExecutor(1) as pool:
        endless = f"SELECT sum(sleep(0.1)) FROM numbers({10 * PATIENCE}) SETTINGS max_block_size = 1"
        slow = pool.submit(stack.database.rows, endless, None, {"query_id": "spanledger-late-0"})
        running = "startsWith(query, 'SELECT sum(sleep')"
        wait_for(lambda: stack.count(f"system.processes WHERE {running}"))
        with pytest.raises(UnavailableError, match="already running"):
            Facts(stack.database).head("late")
        stack.database.command(f"KILL QUERY WHERE {running}")
        wait_for(slow.done)
    assert Facts(stack.database).head("late") == (0, "", "")


def test_the_stores_tests_pass_over_http(stack):
    tests = ["tests/store", "tests/ledger/test_seals.py", "tests/outbound/test_forward.py"]
    env = environment(SPANLEDGER_TEST_CLICKHOUSE=stack.clickhouse_url)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-qx", *tests], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-5000:]


def test_an_embedded_store_moves_to_a_server_with_its_seals_holds_and_marks(stack, tmp_path):
    data, file, by = tmp_path / "data", tmp_path / "spans.binpb", ("--reason", "a case", "--by", "sam")
    file.write_bytes(request(root({"agent.user_id": "ann@example.com"}), tool("drop_db")).SerializeToString())
    run("import", file, "--data", data)
    run("hold", "--user", "ann@example.com", *by, "--data", data)
    run("mark", rows("findings", "--data", data)[0]["finding_id"], "expected", *by, "--data", data)
    (tmp_path / "old.checkpoint").write_text(run("checkpoint", "--data", data).stdout)
    server = ("--clickhouse", f"{stack.clickhouse_url}/moved", "--data", tmp_path / "receiver")
    assert "Copied 5 events and verified" in run("migrate", "--from", data, *server).stdout
    for question in ("search", "findings", "hold"):
        assert rows(question, *server) == rows(question, "--data", data)
    assert "legal hold" in run("erase", "--user", "ann@example.com", *by, *server, status=1).stderr
    file.write_bytes(request(root(trace=2), tool("drop_db", trace=2)).SerializeToString())
    run("import", file, *server)
    (tmp_path / "other.yaml").write_text("rules: {tool_loop: false}")
    assert "another rules.tool_loop" in run("rebuild", "--config", tmp_path / "other.yaml", *server, status=2).stderr
    run("rebuild", *server)
    assert len(rows("verify", "--checkpoint", tmp_path / "old.checkpoint", *server)) == 2
    run("evidence", "--complete", "-o", tmp_path / "all.zip", *server)
    assert "lists 2 calls" in run("verify", tmp_path / "all.zip", "--data", data).stderr
