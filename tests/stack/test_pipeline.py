"""Each test uses trace numbers of its own, as all share one stack."""

import json
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import count

import pytest

from tests.stack.native import ADMIN_TOKEN
from tests.support.otlp import approval, chat, event, record, request, root, span, tool, trace_id
from tests.support.program import ROOT, rows, wait_for

MARKERS = count(29_000)
INTERESTING = [
    lambda n: tool("lookup", trace=n, error="down"),
    lambda n: approval("refund", trace=n),
    lambda n: span("policy_check", {"decision": "deny"}, parent="root", trace=n),
    lambda n: span("step", parent="root", trace=n, events=[event("agent.policy_check", {"agent.status": "denied"})]),
    lambda n: span("step", parent="root", trace=n, events=[event("agent.warning", {"agent.budget_stop": True})]),
    lambda n: tool("mcp__db__dropTable", trace=n, attributes={"agent.approver": "Ann"}),
    lambda n: span("step", parent="root", trace=n, events=[event("agent.decision", {"agent.tool_name": "delete_a"})]),
    lambda n: tool("Bash", {"command": "rm -rf ~/Projects"}, trace=n),
    lambda n: span("step", {"agent.anomaly_score": 1.5}, parent="root", trace=n),
    lambda n: chat((49_000, 1000), trace=n),
    lambda n: span("step", parent="root", trace=n, ms=61_000),
]


def stored(stack, numbers):
    return stack.count(f"events WHERE trace_id IN {[trace_id(n) for n in numbers]}")


def sampler_has_decided(stack):
    """Returns once the sampler has dealt with all that was sent so far: it has let a later trace through to Jaeger."""
    marker = next(MARKERS)
    stack.collector.export(request(span("marker", trace=marker, parent="root", error="always kept")))
    wait_for(lambda: stack.in_jaeger(trace_id(marker)))


@contextmanager
def without_receiver(stack):
    """The receiver sends flagged runs to Jaeger too. While it is down, what arrives there came from the sampler."""
    stack.kill("spanledger")
    try:
        yield
    finally:
        stack.start("spanledger")


def sampled_out(stack, numbers):
    """One of these trace numbers that the sampler's tenth does not take."""
    stack.collector.export(request(*(span("probe", trace=n, parent="root") for n in numbers)))
    wait_for(lambda: any(stack.in_jaeger(trace_id(n)) for n in numbers))
    sampler_has_decided(stack)
    return next(n for n in numbers if not stack.in_jaeger(trace_id(n)))


def test_the_audit_trail_has_every_run_and_jaeger_the_interesting_ones_and_a_tenth(stack):
    routine, interesting = range(10_000, 12_000), range(12_000, 12_100)
    everything = [*routine, *interesting]
    for start in range(0, 2100, 100):
        numbers = everything[start : start + 100]
        stack.collector.export(request(*(chat(trace=n, at=20) for n in numbers)))
        stack.collector.export(
            request(
                *(INTERESTING[n % len(INTERESTING)](n) if n in interesting else tool("get", trace=n) for n in numbers)
            )
        )
        stack.collector.export(request(*(root(trace=n) for n in numbers)))
    wait_for(lambda: stack.count(f"runs WHERE complete AND trace_id IN {list(map(trace_id, everything))}") == 2100)
    wait_for(lambda: all(len(stack.in_jaeger(trace_id(n))) == 3 for n in interesting))
    kept = sum(bool(stack.in_jaeger(trace_id(n))) for n in routine)
    print(f"Jaeger has {kept} of 2,000 routine runs")
    assert 150 <= kept <= 250


def test_a_run_that_fails_late_but_within_the_wait_is_in_jaeger_whole(stack):
    number = sampled_out(stack, range(20_000, 20_060))
    with without_receiver(stack):
        stack.collector.export(request(tool("lookup", trace=number, error="late"), root(trace=number)))
        wait_for(lambda: len(stack.in_jaeger(trace_id(number))) == 3)


def test_an_error_long_after_the_samplers_wait_is_in_the_audit_trail(stack):
    stack.collector.export(request(chat(trace=21_000)))
    sampler_has_decided(stack)
    stack.collector.export(request(tool("lookup", trace=21_000, at=20_000, error="late")))
    wait_for(lambda: stored(stack, [21_000]) == 2)


def test_a_run_that_only_a_rule_flags_is_sent_to_jaeger_as_it_grows(stack):
    number = sampled_out(stack, range(22_000, 22_060))
    # No one call is risky. Only a rule sees that they make a loop.
    calls = [tool("lookup", {"q": "the same"}, trace=number, at=100 + at) for at in range(10)]
    with without_receiver(stack):
        stack.collector.export(request(*calls, root(trace=number)))
        sampler_has_decided(stack)
        assert stack.in_jaeger(trace_id(number)) == []
    spans = wait_for(lambda: stack.in_jaeger(trace_id(number)))
    assert sorted(each["name"] for each in spans) == [*["execute_tool lookup"] * 10, "invoke_agent", "probe"]
    assert "the same" in json.dumps(spans)
    stack.receiver.export(
        request(span("afterwards", parent="root", trace=number)),
        metadata=[("authorization", "Bearer lab-ingest-token")],
    )
    wait_for(lambda: len(stack.in_jaeger(trace_id(number))) == 13)


def test_acknowledged_spans_arrive_once_after_the_receiver_was_down_and_the_collector_killed(stack):
    numbers = range(30_000, 30_400)
    stack.kill("spanledger")
    for start in range(0, 400, 20):
        stack.collector.export(
            request(*(each for n in numbers[start : start + 20] for each in (chat(trace=n), tool("a", trace=n))))
        )
    stack.collector.export(request(record("agent.warning", trace=numbers[0])), "logs")
    stack.kill("collector")
    assert stored(stack, numbers) == 0
    stack.start("collector", "spanledger")
    wait_for(lambda: stored(stack, numbers) >= 801)
    assert stored(stack, numbers) == 801
    assert stack.count("events") == stack.count("(SELECT DISTINCT audit_event_id FROM events)")
    assert all(log["ok"] for log in rows("verify", "--url", stack.receiver.url, SPANLEDGER_TOKEN=ADMIN_TOKEN))


def test_jaeger_keeps_its_traces_over_a_restart(stack):
    stack.collector.export(request(root(trace=31_000, error="no")))
    wait_for(lambda: stack.in_jaeger(trace_id(31_000)))
    stack.kill("jaeger")
    stack.start("jaeger")
    assert wait_for(lambda: stack.in_jaeger(trace_id(31_000)))


def test_logs_land_in_otel_logs_and_in_the_audit_trail_and_metrics_are_accepted(stack):
    sent = request(record("agent.warning", {"n": 1}, body="disk is full", trace=32_000))
    assert stack.collector.http("/v1/logs", sent.SerializeToString()).status == 200
    query = f"SELECT Body, EventName, ServiceName, LogAttributes FROM otel_logs WHERE TraceId = '{trace_id(32_000)}'"
    assert wait_for(lambda: stack.database.rows(query)) == [
        ("disk is full", "agent.warning", "shop", {"n": "1", "event.name": "agent.warning"})
    ]
    wait_for(lambda: stored(stack, [32_000]))
    assert stack.collector.http("/v1/metrics", b"").status == 200


def test_neither_a_wrong_token_nor_a_request_that_redaction_grew_costs_what_was_acknowledged(own_stack):
    own = own_stack
    own.files["./spanledger.yaml"] = (ROOT / "spanledger.yaml").read_text() + "  max_request_bytes: 65536\n"
    own.variables["collector"]["MAX_REQUEST_BYTES"], own.dot_env["INGEST_TOKEN"] = "60000", "not-the-receivers-token"
    own.start("clickhouse", "migrate", "collector")
    own.dot_env["INGEST_TOKEN"] = "the-receivers-own-token"
    own.start("spanledger", "processor")
    numbers = range(40_000, 40_040)
    sent = request(*(span("s", {"to": "a@b.cd " * 150}, trace=n) for n in numbers))
    assert sent.ByteSize() < 50_000
    wait_for(lambda: own.collector.http("/v1/traces", sent.SerializeToString()).status == 200)
    metrics = partial(own.receiver.http, "/metrics", Authorization=f"Bearer {ADMIN_TOKEN}")
    wait_for(lambda: b'answer="retry"' in metrics().data)
    own.kill("collector")
    own.start("collector")
    wait_for(lambda: stored(own, numbers) == 40)


def test_the_collector_and_the_processor_start_while_clickhouse_is_down_and_nothing_is_lost(own_stack):
    own, numbers = own_stack, range(50_000, 50_060)

    def send(some):
        for n in some:
            own.collector.export(request(chat(trace=n), root(trace=n)))
            own.collector.export(request(record("agent.warning", body=f"warning {n}", trace=n)), "logs")

    own.start("processor", wait=False)
    wait_for(lambda: "Waiting for the receiver to make digest.key" in own.log("processor"))
    own.start("clickhouse", "migrate", "spanledger")
    own.wait_for("processor")
    own.start("collector")
    send(numbers[:20])
    wait_for(lambda: (stored(own, numbers), own.count("otel_logs")) == (80, 20))
    own.kill("clickhouse")
    send(numbers[20:40])
    own.kill("collector", "processor")
    own.start("processor", "collector")
    send(numbers[40:])
    own.start("clickhouse")
    wait_for(lambda: stored(own, numbers) >= 240 and own.count("otel_logs") >= 60)
    assert stored(own, numbers) == 240
    logs = own.database.rows("SELECT DISTINCT Body, EventName FROM otel_logs ORDER BY Body")
    assert logs == [(f"warning {n}", "agent.warning") for n in numbers]
    assert all(log["ok"] for log in rows("verify", "--url", own.receiver.url, SPANLEDGER_TOKEN=ADMIN_TOKEN))


TEXT = "ünïcode words " * 13_000
LARGE = {
    "an attribute": lambda n: request(span("s", {"large": TEXT, "count": 7}, trace=n, error="no")),
    "a list": lambda n: request(span("s", {"large": ["some words"] * 20_000}, trace=n, error="no")),
    "an event": lambda n: request(span("s", trace=n, error="no", events=[event("e", {"large": TEXT})])),
    "a status": lambda n: request(span("s", trace=n, error=TEXT)),
    "a name and a key": lambda n: request(span(TEXT, {TEXT: 1}, trace=n, error="no")),
    "a resource": lambda n: request(span("s", trace=n, error="no"), resource={"service.name": "a", "large": TEXT}),
}


@pytest.mark.parametrize("place", LARGE)
def test_a_span_with_200_kb_in_one_place_is_in_jaeger_shortened(stack, place):
    number = 51_000 + list(LARGE).index(place)
    sent = LARGE[place](number)
    assert sent.ByteSize() > 200_000
    with without_receiver(stack) if place == "an attribute" else nullcontext():
        stack.collector.export(sent)
        [kept] = wait_for(lambda: stack.in_jaeger(trace_id(number)))
    assert 20_000 <= len(json.dumps(kept, ensure_ascii=False).encode()) < 30_000
    if place == "an attribute":
        values = {each["key"]: each["value"] for each in kept["attributes"]}
        assert values["large"]["stringValue"].endswith(" [shortened for Jaeger]")
        assert values["count"] == {"intValue": "7"}


def test_a_large_value_in_the_audit_rows_is_shortened_when_the_receiver_sends_its_run_to_jaeger(
    stack, open_store, listen
):
    urls = {"otlp_url": f"http://{stack.at('jaeger', 4318)}", "query_url": stack.query_url}
    store = open_store(redaction={"max_value_bytes": 1 << 20}, jaeger=urls | {"delay": 0})
    store.send(root(trace=52_000), tool("drop_db", result=TEXT, trace=52_000))
    listen(store)
    wait_for(lambda: len(stack.in_jaeger(trace_id(52_000))) == 2)
    assert "[shortened for Jaeger]" in str(stack.in_jaeger(trace_id(52_000)))
