import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile

import pytest

from tests.support.otlp import request, root, span, tool, trace_id
from tests.support.program import ROOT, Serving, command, environment, rows, run, wait_for


@pytest.fixture
def data(tmp_path):
    return tmp_path / "my data"


def test_the_demo_explains_its_incident_and_leaves_it_to_be_searched(data, whole_processes):
    shown = run("demo", "--exit", "--data", data, "--grpc-port", 0, "--http-port", 0).stdout
    for expected in ("have not logged in since 2023", "nobody approved it", "[REDACTED:password]", "What to do next"):
        assert expected in shown
    assert "The call is held, and has not run" in shown
    held, *calls = rows(
        "search", "--tool-name", "delete_records", "--event-type", "tool_call", "--since", "10m", "--data", data
    )
    assert [call["approver"] for call in calls] == ["", "dba-on-call@example.com"]
    assert (held["authorisation"], held["parameters"]) == ("not_run", calls[0]["parameters"])
    deletion, hijacking = rows("findings", SPANLEDGER_DATA=str(data))
    assert (deletion["trace_id"], hijacking["rule"]) == (calls[0]["trace_id"], "injected_action")
    assert f"In {hijacking['trace_id'][:12]}, send_email followed an instruction" in shown
    by_value = run("search", "--value", "ops@example.com", "--value", "dba-on-call@example.com", "--data", data)
    assert ("agent_start" in by_value.stdout, "approval" in by_value.stdout) == (True, True)
    assert "could not be searched" not in by_value.stderr


def test_a_name_stands_alone_only_for_a_grant(data):
    asked = {"type": "human_approval", "tool": "drop_table", "approver": "dana"}
    lines = [
        {"run_id": answer} | line
        for answer in ("approved", "timeout")
        for line in (asked | {"decision": answer}, {"type": "tool_call", "tool": "drop_table"})
    ]
    run("import", "-", "--data", data, stdin="\n".join(map(json.dumps, lines)))
    shown = run("search", "--data", data).stdout
    assert (shown.count(" dana"), shown.count("unknown (dana)")) == (2, 2)


def test_the_first_token_comes_with_a_warning(data):
    said = [run("token", "create", name, "--role", "read", "--data", data).stderr for name in ("ann", "bob")]
    assert ["every request needs a token" in each for each in said] == [True, False]


def test_while_the_demo_serves_its_held_call_waits_for_the_user(data):
    words = command("demo", "--data", data, "--grpc-port", 0, "--http-port", 0)
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment()) as demo:
        try:
            shown = "".join(takewhile(lambda line: "Serving until" not in line, demo.stdout))
            [request] = rows("approvals", "--data", data)
            assert f"approve {request['approval_id'][:8]}" in shown
            run("approve", request["approval_id"], "--data", data)
            approved = "search", "--event-type", "tool_call", "--has-approval", "--trace", request["trace_id"]
            [call] = wait_for(lambda: rows(*approved, "--data", data))
            assert (call["authorisation"], call["result"]) == ("approved", '{"deleted": 12000}')
        finally:
            demo.terminate()
    assert demo.returncode == 0


def test_acknowledged_spans_survive_kill_9_and_a_resend_changes_nothing(data):
    def load(server):
        script = ROOT / "benchmarks" / "otlp_load.py"
        subprocess.run([sys.executable, script, "--runs", "4000", "--port", str(server.grpc_port)], check=True)

    def state():
        calls = rows("sql", "SELECT count() AS n FROM agent_audit_log WHERE event_type = 'tool_call'", "--data", data)
        found = rows("findings", "--rule", "missing_approval", "--state", "open", "--data", data)
        return calls[0]["n"], len(found), [(log["events"], log["ok"]) for log in rows("verify", "--data", data)]

    with Serving(data) as server:
        load(server)
    with Serving(data) as server:
        wait_for(lambda: state()[1] == 40)
        assert state() == (12_000, 40, [(36_000, True)])
        load(server)
        assert state() == (12_000, 40, [(36_000, True)])
    assert len(rows("search", "--event-type", "tool_call", "--data", data)) == 12_000


def test_commands_answer_the_same_with_the_server_up_and_down(data, tmp_path):
    file = tmp_path / "more.binpb"
    file.write_bytes(request(root(trace=2), tool("drop_table", trace=2)).SerializeToString())
    commands = [("search",), ("search", "--json"), ("findings", "--json"), ("trace", "A1"), ("verify",)]
    commands += [("sql", "SELECT * FROM runs ORDER BY trace_id"), ("search", "--agent", "nobody")]
    with Serving(data) as server:
        server.export(request(root(), tool("delete_rows", {"n": 1})))
        assert "3 events stored" in run("import", file, "--data", data).stdout
        up = [run(*command, "--data", data).stdout for command in commands]
        assert run("search", "--url", server.url).stdout == up[0]
        assert "no trace has the id" in run("trace", "ff", "--data", data, status=1).stderr
        assert server.terminate() == 0
    assert [run(*command, "--data", data).stdout for command in commands] == up
    assert "drop_table" in up[0]


def test_sigterm_answers_what_is_under_way(data, whole_processes):
    with Serving(data) as server, ThreadPoolExecutor(1) as pool:
        call = pool.submit(server.export, request(*(span("s", at=n) for n in range(20_000))))
        wait_for(lambda: call.done() or b"spanledger_pending_bytes 0.0" not in server.http("/metrics").data)
        assert server.terminate() == 0
        assert call.result() == b""
    assert rows("verify", "--data", data)[0]["events"] == 20_000


def test_a_port_or_a_folder_in_use_gets_one_line(data, tmp_path):
    with Serving(data) as server, socket.create_server(("127.0.0.1", 0)) as taken:
        for folder, grpc_port, http_port, cause in [
            (data, 0, 0, "in use by the server at"),
            (tmp_path / "b", server.grpc_port, 0, "--grpc-port"),
            (tmp_path / "b", 0, taken.getsockname()[1], "--http-port"),
        ]:
            said = run("serve", "--data", folder, "--grpc-port", grpc_port, "--http-port", http_port, status=2).stderr
            assert (said.count("\n"), cause in said) == (1, True), said


def test_an_empty_result_says_what_to_try_and_creates_nothing(data):
    done = run("search", "--json", "--data", data)
    assert (done.stdout, "spanledger demo" in done.stderr, data.exists()) == ("", True, False)
    assert "no store" in run("verify", "--data", data, status=2).stderr


def test_import_reports_bad_lines_and_exits_with_2(data):
    done = run("import", "-", "--data", data, stdin='{"resourceSpans": []}\n{oops\n', status=2)
    assert "-, line 2: this is not JSON" in done.stderr
    assert "no such file" in run("import", "absent.json", "--data", data, status=2).stderr


def test_agents_text_stays_text_in_the_terminal_and_trace_writes_files(data, tmp_path):
    sly = "\x1b[2J[bold]x[/bold]\u202e:smile:"
    with Serving(data) as server:
        server.export(request(root({"agent.id": sly}), tool(f"delete_{sly}", result=sly, error=sly)))
        for words in (["search"], ["findings"], ["trace", "a1"], ["sql", "SELECT result FROM events"]):
            shown = run(*words, "--data", data).stdout
            assert "\\x1b[2J[bold]x[/bold]\\u202e:smile:" in shown
            assert "\x1b" not in shown
        for name in ("run.json", "run.txt"):
            run("trace", "a1", "-o", tmp_path / name, "--data", data)
    assert json.loads((tmp_path / "run.json").read_text())["run"]["trace_id"] == trace_id()
    assert "missing_approval" in (tmp_path / "run.txt").read_text()


def test_redact_applies_the_settings(tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text("redaction:\n  patterns:\n    badge: 'B-\\d+'\n  keys:\n", encoding="utf-16")
    shown = run("redact", "--config", config, stdin='B-12 a@example.com\n{"token": 1}\n').stdout
    assert shown == '[REDACTED:badge] [REDACTED:email]\n{"token": "[REDACTED:token]"}\n'


def test_a_server_that_is_not_there_gets_one_line_without_the_password(data, closed_port):
    for option in ("--url", "--clickhouse"):
        said = run("search", option, f"http://ann:hunter2@127.0.0.1:{closed_port}", "--data", data, status=2).stderr
        assert (said.count("\n"), "hunter2" in said) == (1, False), said
