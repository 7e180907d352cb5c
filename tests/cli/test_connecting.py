"""`connect` and `doctor`, against a running server."""

import json
import tomllib
from base64 import b64encode

import grpc
import pytest

from tests.support.otlp import chat, request, root, span, tool
from tests.support.program import Sender, Serving, rows, run
from tests.support.store import picked

URL = "http://127.0.0.1:{}"


@pytest.fixture
def connecting(tmp_path):
    """With a HOME of its own, so that no real client's settings are in reach."""
    elsewhere = dict.fromkeys(("CLAUDE_CONFIG_DIR", "CODEX_HOME", "GEMINI_CLI_HOME", "XDG_DATA_HOME"), "")
    return lambda *words, **more: run("connect", *words, **{"HOME": str(tmp_path)} | elsewhere | more)


def put(file, text):
    file.parent.mkdir()
    file.write_bytes(text.encode())
    return file


def test_it_prints_the_address_of_the_server_that_has_the_folder_and_refuses_its_grpc_port(connecting, tmp_path):
    with Serving(tmp_path / "data") as server:
        done = connecting("claude-code", "--data", tmp_path / "data")
        refused = connecting("codex", "--write", "--url", server.grpc_address, status=2)
    settings = json.loads(done.stdout)["env"]
    assert (settings["OTEL_EXPORTER_OTLP_ENDPOINT"], settings["OTEL_EXPORTER_OTLP_PROTOCOL"]) == (
        server.url,
        "http/protobuf",
    )
    assert "warning" not in done.stderr
    assert "is the gRPC port" in refused.stderr
    assert list(tmp_path.glob(".c*")) == []


def test_write_keeps_the_other_settings_and_a_copy_and_changes_nothing_the_second_time(
    connecting, tmp_path, closed_port
):
    before = '\ufeff{"model": "opus",\r\n "env": {"A": "1", "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT": "http://old"}}'
    file, url = put(tmp_path / ".claude" / "settings.json", before), URL.format(closed_port)
    done = connecting("claude-code", "--write", "--url", url, SPANLEDGER_TOKEN="spl_secret")
    after = json.loads(file.read_text())
    assert (after["model"], after["env"]["A"]) == ("opus", "1")
    assert "http://old" not in file.read_text()
    assert after["env"]["OTEL_EXPORTER_OTLP_HEADERS"] == "Authorization=Bearer spl_secret"
    assert "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT" in done.stderr
    assert "cannot reach" in done.stderr
    assert file.stat().st_mode & 0o777 == 0o600
    assert "already" in connecting("claude-code", "--write", "--url", url, SPANLEDGER_TOKEN="spl_secret").stdout
    assert [copy.read_bytes().decode() for copy in file.parent.glob("*.bak*")] == [before]


@pytest.mark.parametrize(
    "otel",
    [
        "",
        '[otel]\nenvironment = "ci"\nexporter = "none"\n',
        '[otel.exporter.otlp-grpc]\nendpoint = "http://old"\n',
        '[otel]\nenvironment = "ci"\n[tui]\nanimations = false\n[otel.exporter.otlp-grpc]\nendpoint = "http://old"\n',
    ],
)
def test_codex_keeps_its_comments_and_tables(connecting, tmp_path, closed_port, otel):
    file = put(tmp_path / ".codex" / "config.toml", f'# mine\nmodel = "o3"\n{otel}[mcp_servers.db]\ncommand = "db"\n')
    connecting("codex", "--write", "--url", URL.format(closed_port))
    after = tomllib.loads(file.read_text())
    assert after["otel"]["exporter"] == {
        "otlp-http": {"endpoint": f"{URL.format(closed_port)}/v1/logs", "protocol": "binary"}
    }
    assert (after["model"], after["mcp_servers"], after["otel"]["log_user_prompt"]) == (
        "o3",
        {"db": {"command": "db"}},
        True,
    )
    assert file.read_text().startswith("# mine\n")
    assert ("ci" in otel) == ("environment" in after["otel"])


def test_geminis_file_may_have_comments_and_a_broken_one_is_left_alone(connecting, tmp_path, closed_port):
    file = put(
        tmp_path / ".gemini" / "settings.json", '{"ui": {"theme": "a//b"}, // mine\n "telemetry": {"outfile": "x",},}'
    )
    connecting("gemini-cli", "--write", "--url", URL.format(closed_port))
    after = json.loads(file.read_text())
    assert (after["ui"], after["telemetry"]["otlpProtocol"], "outfile" in after["telemetry"]) == (
        {"theme": "a//b"},
        "http",
        False,
    )
    file.write_text('{"ui": ')
    assert "left as it is" in connecting("gemini-cli", "--write", "--url", URL.format(closed_port), status=2).stderr
    assert file.read_text() == '{"ui": '


def test_doctor_tells_of_each_kind_of_refusal_and_the_log_has_each_once(tmp_path):
    data, body = tmp_path / "data", request(root(), chat(), tool("lookup"), span("delete_orders", parent="root"))
    token = run("token", "create", "agent", "--role", "ingest", "--data", data).stdout.strip()
    (tmp_path / "settings.yaml").write_text("receiver: {max_request_bytes: 4096}")
    with Serving(data, "--config", tmp_path / "settings.yaml") as server:
        signed, sent = {"Authorization": f"Bearer {token}"}, body.SerializeToString()
        swapped = Sender(server.url.removeprefix("http://"), f"http://{server.grpc_address}")
        for _ in range(3):
            assert server.http("/v1/traces", sent).status == 401
            assert server.http("/ann@example.com/v1/trace", sent, **signed).status == 404
            assert server.http("/v1/traces", b"x" * 5000, **signed).status == 413
            answer = swapped.http("/v1/logs", sent, User_Agent="claude-code/2")
            assert (answer.status, b"gRPC port" in answer.data) == (400, True)
        with pytest.raises(grpc.RpcError):
            swapped.export(body)
        with pytest.raises(grpc.RpcError):
            server.export(b"x" * 5000, metadata=[("authorization", f"Bearer {token}")])
        server.export(body, metadata=[("authorization", f"Bearer {token}")])
        [found], told = rows("doctor", "--data", data), run("doctor", "--data", data).stdout
    assert picked(found["senders"], "service_name", "model_calls", "tool_calls") == [("shop", 1, 1)]
    refused = [problem for problem in found["problems"] if problem["kind"] == "refused"]
    assert sorted(picked([each for each in refused if each["count"] == 3], "cause")) == [
        "path",
        "protocol",
        "size",
        "token",
    ]
    assert {"gRPC was sent to the HTTP port", "a gRPC request did not arrive "} <= {
        each["detail"][:30] for each in refused
    }
    assert picked(found["problems"][len(refused) :], "cause") == ["vocabulary", "arguments", "messages"]
    assert all(problem["remedy"].split("\n")[0] in told for problem in found["problems"])
    assert "claude-code/2" in told
    assert server.log.read_text().count("Refused a request") == 4
    assert "ann@example.com" not in told + server.log.read_text()
    assert "that needs a running server" in run("doctor", "--data", data).stdout


def test_the_page_and_the_metrics_have_it_too_and_langfuses_own_path_is_taken(receiver):
    assert receiver.http("/traces", b"", User_Agent="<b>x</b>").status == 404
    assert (
        receiver.http("/api/public/otel/v1/traces", request(span("step", {"a.tool": "b"})).SerializeToString()).status
        == 200
    )
    page = receiver.http("/doctor").data.decode()
    assert "nothing is received at /traces" in page
    assert "vocabularies:" in page
    assert "<b>x" not in page
    assert 'spanledger_refusals_total{cause="path"} 1.0' in receiver.http("/metrics").data.decode()


def test_langfuses_secret_key_is_taken_as_the_token_for_sending_only(tmp_path):
    token = run("token", "create", "agent", "--role", "admin", "--data", tmp_path / "data").stdout.strip()
    right, wrong = ({"Authorization": f"Basic {b64encode(f'pk:{key}'.encode()).decode()}"} for key in (token, "sk"))
    path, sent = "/api/public/otel/v1/traces", request(root()).SerializeToString()
    with Serving(tmp_path / "data") as server:
        assert [server.http(path, sent, **keys).status for keys in (wrong, right)] == [401, 200]
        assert server.http("/api/v1/events", **right).status == 401


@pytest.mark.parametrize(
    ("client", "folder", "switch"),
    [
        ("claude-code", ".claude", '{"disableAllHooks": true}'),
        ("gemini-cli", ".gemini", '{"hooksConfig": {"enabled": false}}'),
    ],
)
def test_no_hook_is_added_where_hooks_are_switched_off(connecting, tmp_path, closed_port, client, folder, switch):
    file = put(tmp_path / folder / "settings.json", switch)
    refused = connecting(client, "--guard", "--write", "--url", URL.format(closed_port), status=2)
    assert ("switches the hook off" in refused.stderr, file.read_text()) == (True, switch)


def test_it_says_where_gemini_skips_the_hook_and_what_overrides_its_settings(connecting, closed_port):
    told = connecting(
        "gemini-cli", "--guard", "--url", URL.format(closed_port), OTEL_EXPORTER_OTLP_ENDPOINT="http://other"
    )
    assert "not trusted" in told.stderr
    assert "OTEL_EXPORTER_OTLP_ENDPOINT" in told.stderr
    assert json.loads(told.stdout)["hooks"]["BeforeTool"][0]["hooks"][0]["name"] == "spanledger"
