import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import pytest

from spanledger.model.rows import EVENT_COLUMNS
from spanledger.otlp import json as otlp_json
from tests.processor.test_collector_config import OF_RELEASE_1
from tests.stack.native import ADMIN_TOKEN
from tests.support.otlp import chat, record, request, root, span, tool, trace_id
from tests.support.planted import ADDRESS, planted_logs, planted_spans, with_masked_ids
from tests.support.program import PATIENCE, ROOT, Sender, run, wait_for
from tests.support.store import picked

OWN_SETTINGS = "redaction: {keys: [badge_no], allow_keys: [shown_password], patterns: {site: 'S-\\d+$'}}"


def in_jaeger(stack, number, count):
    wait_for(lambda: len(stack.in_jaeger(trace_id(number))) == count)
    spans = otlp_json.read({"resourceSpans": [{"scopeSpans": [{"spans": stack.in_jaeger(trace_id(number))}]}]})
    return {each.name: each.attributes for each in spans}


def refusal(sender, body, **options):
    with pytest.raises(grpc.RpcError) as refused:
        sender.export(body, **options)
    return refused.value.code()


def test_no_planted_secret_is_in_jaeger_clickhouse_or_the_queue(stack):
    stack.kill("spanledger")
    stack.collector.export(planted_spans(40_000))
    stack.collector.export(planted_logs(40_000), "logs")
    queue = b"".join(file.read_bytes() for file in (stack.volume("queue")).iterdir()).decode(errors="replace")
    stack.start("spanledger")
    wait_for(lambda: stack.count(f"events WHERE trace_id = '{trace_id(40_000)}'") == 4)
    wait_for(lambda: stack.count(f"otel_logs WHERE TraceId = '{trace_id(40_000)}'") == 3)
    jaeger = json.dumps(wait_for(lambda: stack.in_jaeger(trace_id(40_000))))
    events, logs = (str(stack.database.rows(f"SELECT * FROM {table}")) for table in ("events", "otel_logs"))
    for text in (queue, jaeger, events, logs):
        assert "[REDACTED:email]" in text
        assert "planted" not in text.lower()
        assert "4111111111111111" not in text
    # Digests go only where they can be erased.
    assert ["email." in text for text in (queue, jaeger, events, logs)] == [True, False, True, False]
    assert "links" in jaeger
    found = run("search", "--value", ADDRESS, "--json", "--url", stack.receiver.url, SPANLEDGER_TOKEN=ADMIN_TOKEN)
    assert len(found.stdout.splitlines()) == 4


def test_token_counts_approvers_ids_and_times_survive(stack):
    harmless = {
        "gen_ai.usage.input_tokens": 120,
        "max_tokens": 5,
        "author": "Ann",
        "score": 0.4111111111111111,
        "has_password": True,
        "next_page_token": "p2",
        "tls.secret": "shop-tls",
        "api_key": "${KEY}",
        "agent.approver": "lead@example.com",
        "json": '{"page_token": "p", "password": null, "token": "[REDACTED:token]", "ms": 0.4111111111111111}',
        "ids": "de12ab34cd56ef78de12ab34cd56ef78 550e8400-e29b-41d4-a716-501864667909 order 4111111111111111",
        "times": "1772357400000 2026-03-01T09:30:00Z",
    }
    stack.collector.export(request(span("s", harmless | {"access_token": 5}, trace=42_000, error="")))
    assert in_jaeger(stack, 42_000, 1)["s"] == harmless | {"access_token": "[REDACTED:token]"}


def test_rows_and_findings_are_the_same_through_the_collector_as_directly(stack, open_store, tmp_path):
    """All captures go into one store on both sides, as some of them share a session."""
    (keys := tmp_path / "data" / "keys").mkdir(parents=True)
    (keys / "digest.key").write_bytes((stack.volume("keys") / "keys" / "digest.key").read_bytes())
    store = open_store()
    files = sorted(ROOT.glob("tests/captures/*/*-*"))
    sent = [(file.name.partition("-")[0], file.suffix, file.read_bytes()) for file in files]
    made = [*with_masked_ids(43_000), ("traces", planted_spans(43_010)), ("logs", planted_logs(43_010))]
    for signal, suffix, body in [*sent, *((signal, "", each.SerializeToString()) for signal, each in made)]:
        store.load(body)
        media_type = "application/json" if suffix == ".json" else "application/x-protobuf"
        assert stack.collector.http(f"/v1/{signal}", body, media_type).status == 200
    traces = f"trace_id IN {picked(store.select('SELECT trace_id FROM runs'), 'trace_id')}"
    columns = ", ".join(name for name in EVENT_COLUMNS if name not in ("received_at", "log_id", "log_index"))
    for query in (
        f"SELECT {columns} FROM agent_audit_log WHERE {traces}",
        f"SELECT rule, state, trace_id, message FROM agent_audit_anomalies WHERE {traces} AND state != 'withdrawn'",
    ):
        query += " ORDER BY ALL"
        with suppress(AssertionError):
            wait_for(lambda query=query: stack.database.rows(query) == store.database.rows(query))
        assert stack.database.rows(query) == store.database.rows(query)
    assert "otel.links" in store.search(trace=trace_id(43_010), event_type="span")[0]["metadata"]
    assert picked(store.found(rule="missing_approval", agent="helper"), "trace_id") == [trace_id(43_002)]


def test_the_inner_port_takes_only_the_processors_token(stack):
    inner, sent = Sender(stack.at("collector", 4319), ""), request(span("s", trace=45_000))
    for shown in ((), [("authorization", "Bearer lab-ingest-token")]):
        assert refusal(inner, sent, metadata=shown) == grpc.StatusCode.UNAUTHENTICATED
    inner.export(sent, metadata=[("authorization", "Bearer lab-processor-token")])
    wait_for(lambda: stack.count(f"events WHERE trace_id = '{trace_id(45_000)}'"))


def test_nothing_acknowledged_is_lost_when_the_processor_is_killed_under_load(stack):
    acknowledged, answers, stop = [], set(), threading.Event()

    def send(first):
        """Never again: what was refused must not hide the loss of what was not."""
        for number in range(first, first + 5000):
            spans = (tool("mail", {"to": ADDRESS, "n": n}, trace=number, at=n) for n in range(20))
            try:
                stack.collector.export(request(*spans))
                acknowledged.append(trace_id(number))
            except grpc.RpcError as error:
                answers.add(error.code())
                stop.wait(0.1)
            if stop.is_set():
                return

    def more_are_acknowledged():
        enough = len(acknowledged) + 20
        wait_for(lambda: len(acknowledged) >= enough)

    with ThreadPoolExecutor(6) as pool:
        sending = [pool.submit(send, first) for first in range(100_000, 130_000, 5000)]
        try:
            for _ in range(3):
                more_are_acknowledged()
                stack.kill("processor")
                assert stack.collector.http("/v1/traces", request(root(trace=46_000)).SerializeToString()).status == 503
                stack.start("processor")
            more_are_acknowledged()
        finally:
            stop.set()
        for each in sending:
            each.result(PATIENCE)
    assert answers == {grpc.StatusCode.UNAVAILABLE}
    theirs = f"events WHERE trace_id IN {acknowledged}"
    wait_for(lambda: stack.count(theirs) >= 20 * len(acknowledged))
    assert stack.count(theirs) == 20 * len(acknowledged)
    assert stack.count(f"events WHERE trace_id = '{trace_id(46_000)}'") == 0


@pytest.fixture
def second(stack, own_stack):
    """Another Collector, before the same Jaeger, ClickHouse and receiver."""
    own_stack.ports |= {at: stack.ports[at] for at in (("jaeger", 4317), ("spanledger", 4317), ("clickhouse", 8123))}
    shutil.copytree(stack.volume("keys") / "keys", own_stack.volume("keys") / "keys")
    # The first release's config reads this, and makes the table if it is not there.
    own_stack.variables["collector"]["LOGS_TTL"] = "0s"
    return own_stack


@pytest.mark.parametrize("release", [1, 2])
def test_a_users_policy_reaches_jaeger_with_either_config(stack, second, tmp_path, release):
    settings, config = tmp_path / "settings.yaml", tmp_path / "collector.yaml"
    settings.write_text(OWN_SETTINGS)
    config.write_text(OF_RELEASE_1 if release == 1 else (ROOT / "collector" / "config.yaml").read_text())
    run("collector-config", config, "--config", settings, "--check", status=1)
    run("collector-config", config, "--config", settings)
    second.files = {"./spanledger.yaml": OWN_SETTINGS, "./collector/config.yaml": config.read_text()}
    second.start(*["processor"] * (release == 2), "collector")
    sent = {"badgeNo": 7, "json": '{"badge_no": 7, "a": "badge-no=B7"}', "where": "at S-12", "to": ADDRESS}
    second.collector.export(request(span("s", sent | {"shown.password": "a"}, trace=44_000 + release, error="")))
    kept = in_jaeger(stack, 44_000 + release, 1)["s"]
    assert kept == {
        "badgeNo": "[REDACTED:secret]",
        "json": '{"badge_no": "[REDACTED:secret]", "a": "badge-no=[REDACTED:secret]"}',
        "where": "at [REDACTED:site]",
        "to": "[REDACTED:email]",
        # The first release's config is never made to mask less.
        "shown.password": "[REDACTED:password]" if release == 1 else "a",
    }


def test_a_queue_that_the_first_release_wrote_drains(stack, second, closed_port):
    reachable = dict(second.ports)
    second.ports["spanledger", 4317], second.files = closed_port, {"./collector/config.yaml": OF_RELEASE_1}
    second.start("collector")
    second.collector.export(request(*(chat(trace=47_000, at=n) for n in range(50))))
    second.collector.export(request(record("agent.warning", body=ADDRESS, trace=47_000)), "logs")
    second.kill("collector")
    second.ports |= reachable
    second.files = {}
    second.start("collector")
    wait_for(lambda: stack.count(f"events WHERE trace_id = '{trace_id(47_000)}'") == 51)
    wait_for(lambda: stack.count(f"otel_logs WHERE TraceId = '{trace_id(47_000)}'"))
