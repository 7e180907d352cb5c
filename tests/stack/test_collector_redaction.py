import json
from contextlib import closing, suppress

from spanledger.otlp import json as otlp_json
from tests.stack.native import Stack
from tests.support.otlp import approval, chat, event, pairs, record, request, root, span, tool, trace_id
from tests.support.program import ROOT, run, wait_for
from tests.support.secrets import CREDENTIALS, KEYED, PERSONAL, SECRET
from tests.support.store import picked


def in_jaeger(stack, number, count):
    wait_for(lambda: len(stack.in_jaeger(trace_id(number))) == count)
    spans = otlp_json.read({"resourceSpans": [{"scopeSpans": [{"spans": stack.in_jaeger(trace_id(number))}]}]})
    return {each.name: each.attributes for each in spans}


def test_no_planted_secret_is_in_jaeger_clickhouse_or_the_queue(stack):
    address, key = "planted.person@example.com", "PLANTED-4f9a1c7e"
    both = {"note": f"for {address}", "api_key": key}
    nested = {"map": {"deep": [both]}, "text": json.dumps({"inner": json.dumps(both)}), address: 1, "raw": key.encode()}
    link = {"trace_id": b"1" * 16, "span_id": b"1" * 8, "attributes": pairs(both)}
    source = {"resource": both, "scope": {"name": address, "attributes": pairs(both)}}
    fields = {"links": [link], "events": [event(address, both)], "trace_state": f"a={address}"}
    stack.kill("receiver")
    stack.collector.export(request(span(f"mail {address}", nested, trace=40_000, error=str(both), **fields), **source))
    logs = [record(address, both, body=body, trace=40_000) for body in (both, f"to {address}", key.encode())]
    stack.collector.export(request(*logs, **source), "logs")
    queue = b"".join(file.read_bytes() for file in (stack.folder / "queue").iterdir()).decode(errors="replace")
    stack.start("receiver")
    wait_for(lambda: stack.count(f"events WHERE trace_id = '{trace_id(40_000)}'") == 4)
    wait_for(lambda: stack.count(f"otel_logs WHERE TraceId = '{trace_id(40_000)}'") == 3)
    places = [queue, json.dumps(wait_for(lambda: stack.in_jaeger(trace_id(40_000))))]
    places += [str(stack.database.rows(f"SELECT * FROM {table}")) for table in ("events", "otel_logs")]
    for text in places:
        assert "[REDACTED:email]" in text
        assert "planted" not in text.lower()
        assert "UExBTlRFRC" not in text


def test_the_collector_masks_what_the_product_masks_and_leaves_json_valid(stack):
    texts = [(SECRET, template % SECRET) for template in KEYED if "\\u00" not in template]
    texts += [(value, f"use {value} now") for _, value in CREDENTIALS + PERSONAL]
    texts += [("4111111111111111", '{"n": 4111111111111111}')]
    spans = (
        span(f"s{n}", {"plain": text, "json": json.dumps({"a": text})}, trace=41_000, error="")
        for n, (_, text) in enumerate(texts)
    )
    stack.collector.export(request(*spans))
    kept = in_jaeger(stack, 41_000, len(texts))
    assert [text for n, (value, text) in enumerate(texts) if value[-8:] in str(kept[f"s{n}"])] == []
    for n, (_, text) in enumerate(texts):
        assert isinstance(json.loads(kept[f"s{n}"]["json"])["a"], str)
        if text.startswith('{"') and text.endswith("}"):
            assert json.loads(kept[f"s{n}"]["plain"]), text


KEYS = """
passwd passPhrase smtp_pass rootPwd x.otp API-KEY sshKeys subscription_key_prod connectionString credentials
refreshTokens tokenString jwt auth Set-Cookie socialSecurityNo ssn cvv2 cvc creditCard card_num phone_no telephone
""".split()  # noqa: SIM905
FORMS = ['"{}": "{}"', "{}={}", "<{}>{}<", "--{} {} --force", "--{} '{}'", "('{}', '{}')", '[["a", "b"], ["{}", "{}"]]']
NUMBERS = {
    "501812345678": "card {}",
    "180012345678901": "card {}",
    "3056 930902 5904": "card {}",
    "NO9386011117947": "to%20{}",
    "4111111111111111": "card\\u003d{}",
    "415.555.0132": "at {}",
    "06.12.34.56.78": "at {}",
    "4155550132": "call them on\n{}",
}


def test_no_hint_keeps_a_pattern_from_a_value(stack):
    """A flag's short number could be taken for the end of its name, as in `password 1`."""
    texts = [form.format(key, 7351) for key in KEYS for form in FORMS]
    texts += [template.format(number) for number, template in NUMBERS.items()]
    spans = (span(f"s{n}", {"text": text}, trace=41_500, error="") for n, text in enumerate(texts))
    stack.collector.export(request(*spans))
    kept = [each["text"] for each in in_jaeger(stack, 41_500, len(texts)).values()]
    assert [text for text in kept if any(value in text for value in ("7351", *NUMBERS))] == []


def test_token_counts_approvers_ids_and_times_survive(stack):
    harmless = {
        "gen_ai.usage.input_tokens": 120,
        "max_tokens": 5,
        "author": "Ann",
        "score": 0.4111111111111111,
        "ok": True,
        "next_page_token": "p2",
        "agent.approver": "lead@example.com",
        "json": '{"page_token": "p", "password": null, "token": "[REDACTED:token]", "ms": 0.4111111111111111}',
        "ids": "de12ab34cd56ef78de12ab34cd56ef78 550e8400-e29b-41d4-a716-501864667909",
        "times": "1772357400000 2026-03-01T09:30:00Z",
    }
    stack.collector.export(request(span("s", harmless | {"access_token": 5}, trace=42_000, error="")))
    assert in_jaeger(stack, 42_000, 1)["s"] == harmless | {"access_token": "[REDACTED:token]"}


def scenario(first):
    sessions = [{"agent.session_id": f"{name}@example.com"} for name in ("ann", "ann", "bob")]
    return [
        *(root(session, trace=first + n, at=n * 5000) for n, session in enumerate(sessions)),
        approval("drop_db", trace=first, attributes={"agent.approval_standing": True}),
        *(tool("drop_db", {"password": SECRET}, trace=first + n, at=n * 5000 + 100) for n in (1, 2)),
        chat(trace=first),
    ]


def test_findings_and_calls_are_the_same_through_the_collector_as_directly(stack, store):
    """All captures go into one store on both sides, as some of them share a session."""
    files = sorted(ROOT.glob("tests/captures/*/*-*"))
    sent = [(file.name.partition("-")[0], file.suffix, file.read_bytes()) for file in files]
    for signal, suffix, body in [*sent, ("traces", "", request(*scenario(43_000)).SerializeToString())]:
        store.load(body)
        media_type = "application/json" if suffix == ".json" else "application/x-protobuf"
        assert stack.collector.http(f"/v1/{signal}", body, media_type).status == 200
    traces = f"trace_id IN {picked(store.select('SELECT trace_id FROM runs'), 'trace_id')}"
    for query in (
        f"SELECT event_type, status, tool_name, approver, input_tokens FROM agent_audit_log WHERE {traces}",
        f"SELECT rule, state, trace_id, message FROM agent_audit_anomalies WHERE {traces} AND state != 'withdrawn'",
    ):
        query += " ORDER BY ALL"
        with suppress(AssertionError):
            wait_for(lambda query=query: stack.database.rows(query) == store.database.rows(query))
        assert stack.database.rows(query) == store.database.rows(query)
    assert picked(store.found(rule="missing_approval", agent="helper"), "trace_id") == [trace_id(43_002)]


def test_a_users_policy_reaches_the_collector(stack, tmp_path):
    settings, config = tmp_path / "settings.yaml", tmp_path / "collector.yaml"
    settings.write_text("redaction: {keys: [badge_no], allow_keys: [support], patterns: {site: 'S-\\d+$'}}")
    config.write_text(stack.collector_configs[0].read_text())
    run("collector-config", config, "--config", settings, "--check", status=1)
    run("collector-config", config, "--config", settings)
    with closing(Stack(tmp_path, KEEP_SPAN_LINKS="true")) as own:
        own.variables |= {name: stack.variables[name] for name in ("JAEGER_GRPC", "SPANLEDGER_GRPC", "CLICKHOUSE_HTTP")}
        own.collector_configs = [config]
        own.start("collector")
        attributes = {"badgeNo": 7, "support": "help@example.com", "where": "at S-12"}
        link = {"trace_id": b"1" * 16, "span_id": b"1" * 8}
        own.collector.export(request(span("s", attributes, trace=44_000, error="", links=[link])))
        kept = in_jaeger(stack, 44_000, 1)["s"]
    assert len(kept.pop("otel.links")) == 1
    assert kept == attributes | {"badgeNo": "[REDACTED:secret]", "where": "at [REDACTED:site]"}
