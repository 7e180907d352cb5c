import asyncio
import inspect
import json
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import pytest
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor, SpanExportResult
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

import spanledger_sdk
from spanledger_sdk.exporting import RedactingExporter, otlp_exporter
from spanledger_sdk.testing import capture
from tests.capturing.make import HERE, run_agent
from tests.capturing.model import Model
from tests.support.program import PATIENCE, ROOT, environment, wait_for
from tests.support.store import picked


def new_audit(**options):
    return spanledger_sdk.setup(provider=TracerProvider(shutdown_on_exit=False), fingerprint_key="key", **options)


@pytest.fixture
def audit():
    return new_audit()


@pytest.fixture
def live(receiver):
    audit = new_audit(endpoint=receiver.url)
    yield audit
    audit.provider.shutdown()


def python(script, **env):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=environment() | env,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_everything_that_the_sdk_records_is_understood_by_the_receiver(store, live):
    @live.tool
    def delete_rows(table, password):
        return {"deleted": 3}

    with live.run("helper", session="s", tenant="acme", user=7, request="tidy up") as run:
        live.guardrail_check("tone", allowed=True)
        live.memory("search", store="notes", query="tables", records=["t"])
        live.context_observation("readme", "keep t", tokens=2)
        with live.model_call("gpt-4o", messages=[{"role": "user", "content": "tidy up"}]) as call:
            call.set_response("I will.", input_tokens=10, output_tokens=2)
        live.decision("delete_rows", {"table": "t"}, why="stale")
        live.policy_check("writes", allowed=True, tool="delete_rows")
        live.approval("delete_rows", approved=None)
        live.approval("delete_rows", approved=True, approver="ann@example.com")
        delete_rows("t", "hunter2")
        live.budget_stop("steps", limit=1, used=1)
        run.set_result("done")
    assert live.flush(PATIENCE)
    store.analyser.catch_up()
    events = store.search(agent="helper", session="s", tenant="acme")
    assert " ".join(picked(events, "event_type")) == (
        "agent_start guardrail_check memory_op context_observation model_call decision policy_check "
        "approval approval tool_call policy_violation agent_finish"
    )
    assert picked(events[2:6], "parameters", "result", "rationale") == [
        ("tables", '["t"]', ""),
        ("", "keep t", ""),
        ('[{"role":"user","content":"tidy up"}]', "I will.", ""),
        ('{"table": "t"}', "", "stale"),
    ]
    assert picked(events[9:10], "parameters", "approver", "approver_kind", "user_id") == [
        ('{"password": "[REDACTED:password]", "table": "t"}', "ann@example.com", "person", "7")
    ]
    assert picked(store.search(fingerprint=live.fingerprint("keep t")), "event_type") == ["context_observation"]


def test_decisions_leave_while_their_run_is_open_and_past_the_limit_on_events(store, live):
    with live.run("helper"):
        for number in range(300):
            live.decision("lookup", {"n": number})
        wait_for(lambda: store.one("SELECT countIf(event_type = 'decision') FROM events") == 300)


@pytest.mark.parametrize(("mode", "kept"), [("redacted", "[REDACTED:email]"), ("shape", "[SHAPE:"), ("none", "lookup")])
def test_nothing_sensitive_is_exported_from_our_spans_or_third_parties(store, tmp_path, mode, kept):
    file = tmp_path / "new" / "spans.jsonl"
    audit, secret = new_audit(file=file, policy=spanledger_sdk.Policy(content=mode)), "Annabel at ann@example.com"
    with suppress(KeyError), audit.run("helper", user="ann@example.com", request=secret):
        about = {
            "gen_ai.operation.name": "execute_tool",
            "gen_ai.tool.name": "lookup",
            "input": secret,
            "list": [secret],
        }
        with audit.provider.get_tracer("theirs").start_as_current_span("to ann@example.com", attributes=about):
            audit.decision("lookup", {"q": secret}, why=secret)
            raise KeyError(secret)
    audit.provider.shutdown()
    text = file.read_text()
    assert ("ann@" in text, "Annabel" in text, kept in text) == (False, mode == "redacted", True)
    assert store.load(text)["problems"] == []
    assert picked(store.search(event_type="tool_call"), "tool_name", "status", "agent_id") == [
        ("lookup", "failure", "helper")
    ]


class Hostile:
    def __repr__(self):
        raise RuntimeError

    def __getattr__(self, name):
        raise RuntimeError


@dataclass
class Point:
    x: int


def test_no_argument_or_result_changes_what_a_tool_does(audit):
    loop = []
    loop.append(loop)
    numbers = iter([1, 2])
    odd = [
        Hostile(),
        loop,
        {1: 2, "a": 3, (1,): 4},
        float("nan"),
        b"\xff",
        "\ud800",
        numbers,
        Point(1),
        {2, 1},
        10**5000,
    ]
    same = audit.tool(name="same")(lambda value: value)
    with capture(audit) as recorded:
        assert all(same(value) is value for value in odd)
    assert list(numbers) == [1, 2]
    shown = [json.loads(event.parameters)["value"] for event in recorded]
    assert (len(shown), shown[0], shown[7], shown[8]) == (len(odd), "<unprintable Hostile>", {"x": 1}, [1, 2])


def test_a_tool_keeps_its_signature_and_raises_what_it_raised(audit):
    error = ValueError("password=hunter2")

    @audit.tool
    async def fetch(url: str, retries: int = 0) -> str:
        """Fetch it."""
        raise error

    assert (str(inspect.signature(fetch)), fetch.__doc__) == ("(url: str, retries: int = 0) -> str", "Fetch it.")
    with capture(audit) as recorded, pytest.raises(ValueError, match="hunter2") as caught:
        asyncio.run(fetch("u"))
    assert caught.value is error
    assert [(event.tool_name, event.status, event.parameters) for event in recorded] == [
        ("fetch", "failure", '{"url": "u"}')
    ]


def test_a_broken_span_processor_does_not_break_the_agent(audit):
    class Broken(SpanProcessor):
        def on_start(self, span, parent_context=None):
            raise RuntimeError

    audit.provider.add_span_processor(Broken())
    with audit.run("helper"):
        audit.decision("double")
        assert audit.tool(lambda x: 2 * x)(2) == 4


@pytest.mark.parametrize("protocol", ["grpc", "http/protobuf"])
def test_with_the_endpoint_down_the_result_is_the_same(protocol, closed_port):
    endpoint = f"http://127.0.0.1:{closed_port}"
    script = """
        import spanledger_sdk
        audit = spanledger_sdk.setup()
        with audit.run("helper"):
            print(sum(audit.tool(abs)(-n) for n in range(1000)))
    """
    assert python(script, OTEL_EXPORTER_OTLP_ENDPOINT=endpoint, OTEL_EXPORTER_OTLP_PROTOCOL=protocol) == "499500\n"


def test_a_tenant_can_be_made_mandatory():
    audit = new_audit(require_tenant=True)
    with pytest.raises(spanledger_sdk.MissingTenantError):
        audit.run("helper")
    with capture(audit) as recorded, audit.run("helper", tenant="acme"), audit.run("specialist"):
        pass
    assert [(each.attributes["agent.id"], each.attributes["agent.tenant_id"]) for each in recorded] == [
        ("specialist", "acme"),
        ("helper", "acme"),
    ]


def test_fingerprints_go_by_value_and_key(audit):
    assert audit.fingerprint({"a": 1, "b": 2}) == audit.fingerprint({"b": 2, "a": 1}) != audit.fingerprint({"a": 1})
    other = spanledger_sdk.setup(provider=audit.provider, fingerprint_key="other")
    assert other.fingerprint("x") != audit.fingerprint("x")


def test_the_run_crosses_threads_tasks_and_http_and_stays_out_of_later_work(audit):
    def work(name):
        audit.provider.get_tracer("theirs").start_span("s", attributes={"gen_ai.tool.name": name}).end()

    async def in_a_task():
        await asyncio.create_task(asyncio.to_thread(work, "task"))

    with capture(audit) as recorded, ThreadPoolExecutor(1) as pool:
        with audit.run("helper", tenant="a b,ü") as run:
            thread = threading.Thread(target=work, args=["thread"])
            thread.start()
            thread.join()
            pool.submit(work, "pool").result()
            asyncio.run(in_a_task())
            headers = {name.title(): value for name, value in audit.headers().items()}
        with audit.resume(headers):
            work("http")
        pool.submit(work, "later").result()
    seen = {
        each.tool_name: (each.trace_id == run.trace_id, each.attributes.get("agent.tenant_id")) for each in recorded
    }
    assert seen == dict.fromkeys(("thread", "pool", "task", "http", ""), (True, "a b,ü")) | {"later": (False, None)}


def test_the_run_crosses_into_a_subprocess_which_follows_the_otel_variables(store, receiver, audit):
    with audit.run("helper", tenant="acme") as run:
        env = audit.environment()
    script = "import spanledger_sdk; spanledger_sdk.setup('named in code').tool(abs)(-1)"
    env |= {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{receiver.grpc_address}", "OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}
    python(script, **env, OTEL_SERVICE_NAME="child")
    assert picked(wait_for(store.search), "trace_id", "tenant_id", "service_name") == [(run.trace_id, "acme", "child")]


def test_a_real_mcp_client_and_server_give_each_call_once_in_the_clients_run(store, receiver):
    query = "SELECT count() FROM events WHERE service_name = 'database-tools' AND event_type = 'tool_call'"
    script = f"""
        import asyncio, sys, urllib3, spanledger_sdk
        from mcp import Client, StdioServerParameters
        audit = spanledger_sdk.setup("client")
        program = {str(ROOT / "examples" / "mcp_server.py")!r}
        server = StdioServerParameters(command=sys.executable, args=[program], env=audit.environment())

        def stored():
            asked = {{"query": {query!r}}}
            return urllib3.request("POST", "{receiver.url}/api/v1/sql", json=asked, timeout={PATIENCE}).json()["rows"]

        async def main():
            async with Client(server) as client:
                with audit.run("helper", tenant="acme"):
                    for table in ("old", "missing"):
                        await client.call_tool("delete_records", {{"table": table, "api_key": "hunter2"}})
                # Leaving kills the server, so its two spans of each call must have arrived.
                while stored() != [[4]]:
                    await asyncio.sleep(0.1)
        asyncio.run(main())
        audit.flush({PATIENCE})
    """
    python(script, OTEL_EXPORTER_OTLP_ENDPOINT=receiver.url)
    store.analyser.catch_up()
    calls = store.search(event_type="tool_call")
    assert picked(calls, "tool_name", "status", "tenant_id") == [
        ("delete_records", status, "acme") for status in ("success", "failure")
    ]
    assert (calls[0]["parameters"], calls[0]["result"]) == ('{"api_key": "[REDACTED:api_key]", "table": "old"}', "3")
    assert len(store.found(rule="missing_approval")) == 2


def test_the_receiver_gets_the_end_of_a_long_command_and_an_mcp_tools_annotations(store, receiver):
    script = f"""
        import asyncio, spanledger_sdk
        from mcp import Client
        from mcp.server.mcpserver import MCPServer
        from mcp.types import ToolAnnotations
        audit, server = spanledger_sdk.setup("helper"), MCPServer("tools")
        server.tool(name="tidy", annotations=ToolAnnotations(destructive_hint=True))(lambda: "done")
        audit.mcp_server(server)

        async def main():
            async with Client(server) as client:
                await client.call_tool("tidy", {{}})

        with audit.run("helper"):
            with audit.tool_call("Bash", {{"command": "echo step; " * 2000 + "rm -rf ~/Projects"}}):
                pass
            asyncio.run(main())
        audit.flush({PATIENCE})
    """
    python(script, OTEL_EXPORTER_OTLP_ENDPOINT=receiver.url)
    store.analyser.catch_up()
    assert picked(store.search(risk=("high",)), "tool_name", "target") == [("Bash", "~/Projects"), ("tidy", "")]


def test_a_batch_of_long_results_fits_a_receiver_that_takes_4_mib(open_store, listen):
    store, provider, kept = (
        open_store(receiver={"max_request_bytes": 4 << 20}),
        TracerProvider(),
        InMemorySpanExporter(),
    )
    provider.add_span_processor(SimpleSpanProcessor(kept))
    for _ in range(20):
        provider.get_tracer("tools").start_span("read", attributes={"page": "Some words. " * 20_000}).end()
    exporter = RedactingExporter(otlp_exporter(listen(store).url), spanledger_sdk.Policy(), b"key")
    assert exporter.export(kept.get_finished_spans()) == SpanExportResult.SUCCESS
    assert store.one("SELECT count() FROM events") == 20


def test_a_real_framework_reports_live_into_the_receiver(store, receiver):
    with Model() as model:
        run_agent(sys.executable, HERE / "agents" / "with_pydantic_ai.py", model, receiver.url, WITH="stream")
        model.shutdown()
    store.analyser.catch_up()
    assert sorted(picked(store.search(event_type="tool_call"), "tool_name", "status")) == sorted(
        picked(model.truth["tool_calls"], "name", "status")
    )
    assert store.one("SELECT sum(input_tokens) FROM runs") == model.truth["input_tokens"]
    assert picked(store.found(rule="missing_approval"), "tool_name") == ["delete_tickets"]


def test_a_call_id_that_gets_masked_still_joins_its_approval(store, live):
    with live.run("agent"):
        live.approval("drop_db", approved=True, approver="lead", call_id="mail:ann@example.com:1")
        with live.tool_call("drop_db", {}, call_id="mail:ann@example.com:1"):
            pass
    live.flush()
    assert wait_for(lambda: store.search(event_type="tool_call"))
    assert store.one("SELECT authorisation FROM agent_audit_log WHERE event_type = 'tool_call'") == "approved"
