"""Each test uses trace numbers of its own, as all share one stack."""

import json
from contextlib import closing, contextmanager
from functools import partial
from itertools import count

from tests.stack.native import Stack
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
    stack.kill("receiver")
    try:
        yield
    finally:
        stack.start("receiver")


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
    stack.kill("receiver")
    for start in range(0, 400, 20):
        stack.collector.export(
            request(*(each for n in numbers[start : start + 20] for each in (chat(trace=n), tool("a", trace=n))))
        )
    stack.collector.export(request(record("agent.warning", trace=numbers[0])), "logs")
    stack.kill("collector")
    assert stored(stack, numbers) == 0
    stack.start("collector", "receiver")
    wait_for(lambda: stored(stack, numbers) >= 801)
    assert stored(stack, numbers) == 801
    assert stack.count("events") == stack.count("(SELECT DISTINCT audit_event_id FROM events)")
    assert all(log["ok"] for log in rows("verify", "--url", stack.receiver.url, SPANLEDGER_TOKEN="lab-admin-token-1"))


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
    assert wait_for(lambda: stack.database.rows(query)) == [("disk is full", "agent.warning", "shop", {"n": "1"})]
    wait_for(lambda: stored(stack, [32_000]))
    assert stack.collector.http("/v1/metrics", b"").status == 200


def test_neither_a_wrong_token_nor_a_request_that_redaction_grew_costs_what_was_acknowledged(tmp_path):
    settings = tmp_path / "spanledger.yaml"
    settings.write_text((ROOT / "spanledger.yaml").read_text() + "  max_request_bytes: 65536\n")
    with closing(Stack(tmp_path, MAX_REQUEST_BYTES="60000", INGEST_TOKEN="not-the-receivers-token")) as own:
        own.start("clickhouse", "processor", "collector")
        own.variables |= {"SPANLEDGER_CONFIG": str(settings), "INGEST_TOKEN": "the-receivers-own-token"}
        own.start("receiver")
        numbers = range(40_000, 40_040)
        sent = request(*(span("s", {"to": "a@b.cd " * 150}, trace=n) for n in numbers))
        assert sent.ByteSize() < 50_000
        own.collector.export(sent)
        metrics = partial(own.receiver.http, "/metrics", Authorization="Bearer lab-admin-token-1")
        wait_for(lambda: b'answer="retry"' in metrics().data)
        own.kill("collector")
        own.start("collector")
        wait_for(lambda: stored(own, numbers) == 40)
