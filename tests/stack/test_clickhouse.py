import json
import re
import subprocess
import sys
import time
import xml.etree.ElementTree as ET
from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.errors import UnavailableError
from spanledger.store.facts import Facts
from tests.stack.smoke import smoke
from tests.support.otlp import request, root, tool
from tests.support.program import PATIENCE, ROOT, environment, rows, run, wait_for

DASHBOARDS = {file.stem: json.loads(file.read_text()) for file in sorted(ROOT.glob("grafana/dashboards/*.json"))}
PANELS = {f"{name}: {panel['title']}": panel for name, board in DASHBOARDS.items() for panel in board["panels"]}


@pytest.fixture(scope="module")
def demo(stack):
    smoke(stack.collector.grpc_address, stack.clickhouse_url, stack.query_url)
    return stack.database


def expanded(sql, tenant):
    """As grafana-clickhouse-datasource 4.20 expands its macros."""
    now = int(time.time())
    sql = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 >= toDateTime({now - 3600}) AND \1 <= toDateTime({now + 60})", sql)
    sql = re.sub(r"\$__timeInterval\((\w+)\)", r"toStartOfInterval(toDateTime(\1), INTERVAL 60 second)", sql)
    sql = re.sub(r"\$__conditionalAll\((.*?), \$tenant\)", r"\1" if tenant else "1=1", sql)
    return sql.replace("${tenant:singlequote}", f"'{tenant}'")


@pytest.mark.parametrize("name", PANELS)
def test_every_panel_has_data_on_the_demo(demo, name):
    for tenant in ("", "example-shop"):
        rows = demo.rows(expanded(PANELS[name]["targets"][0]["rawSql"], tenant))
        assert rows
        assert rows[0][-1] is not None


def test_every_example_query_and_dashboard_variable_gives_rows(demo):
    queries = [file.read_text() for file in ROOT.glob("clickhouse/queries/*.sql")]
    queries += [variable["query"] for board in DASHBOARDS.values() for variable in board["templating"]["list"]]
    assert len(queries) > 4
    assert [query for query in queries if not demo.rows(query)] == []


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
    tests = ["tests/store", "tests/ledger/test_seals.py"]
    env = environment(SPANLEDGER_TEST_CLICKHOUSE=stack.clickhouse_url)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-qx", *tests], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-5000:]


AS_USER = """
import sys, clickhouse_connect
from pathlib import Path
from spanledger.app.data_folder import DataFolder
from spanledger.app.settings import Settings
from spanledger.store.database import Database
from tests.support.otlp import root, tool
from tests.support.store import Store
folder = Path(sys.argv[1])
options = {"config-file": str(folder / "as_user.xml")}
connect = lambda: clickhouse_connect.get_client(interface="chdb", path=str(folder / "engine"), chdb_options=options)
store = Store(Database(connect, "audit_logs"), DataFolder(folder), Settings())
eval(sys.argv[2])
store.close()
"""


def test_each_users_grants_allow_its_job_and_no_more(tmp_path):
    """The embedded engine has one user, so it is given each user's grants in turn."""

    def as_user(name, code):
        config = ET.parse(ROOT / "python" / "spanledger" / "store" / "embedded.xml")
        config.find("user_directories/users_xml/path").text = "as_user.xml"
        config.find("users/default/grants")[:] = ET.parse(ROOT / "clickhouse" / "users.xml").find(
            f"users/{name}/grants"
        )
        config.write(tmp_path / "as_user.xml")
        return subprocess.run([sys.executable, "-c", AS_USER, tmp_path, code], cwd=ROOT, capture_output=True, text=True)

    for name, code in [
        ("migrator", "None"),
        ("writer", "store.send(root(), tool('drop_db')), store.verify()"),
        ("reader", "store.search()[0], store.found()[0], store.query('SELECT * FROM runs'), store.verify()"),
    ]:
        done = as_user(name, code)
        assert done.returncode == 0, done.stderr
    assert "ACCESS_DENIED" in as_user("writer", "store.tamper('ALTER TABLE events DELETE WHERE 1')").stderr
    assert "ACCESS_DENIED" in as_user("reader", "store.send(root(trace=2))").stderr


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
