"""Masked values are told apart by their digests: in rules, searches, erasure, exports and what people read."""

import io
import json
import re
import sys

import pytest
from opentelemetry.sdk.trace import TracerProvider

import spanledger_sdk
from spanledger.cli.trace_view import print_run
from spanledger.errors import SpanledgerError
from spanledger.model.filters import EventFilter, RunFilter, ToolFilter
from spanledger.model.requests import ArchiveRequest, EraseRequest, HoldRequest
from spanledger_sdk.redaction import digests
from tests.support.otlp import approval, as_json, chat, record, request, root, tool, trace_id
from tests.support.program import PATIENCE, rows, run
from tests.support.store import picked

GOOD, OTHER = "DE89 3704 0044 0532 0130 00", "GB82WEST12345698765432"
ANN = "ann@example.com"


def payment(approved, paid, trace=1, **more):
    given = {"agent.parameters": json.dumps({"to": approved} | more)}
    return (
        root(trace=trace),
        approval("pay", attributes=given, trace=trace),
        tool("pay", {"to": paid} | more, trace=trace),
    )


def erase(store, value, **options):
    return store.erase(EraseRequest(value=value, reason="asked", **options))


@pytest.mark.parametrize(
    ("approved", "paid", "is_swap"),
    [
        (GOOD, OTHER, True),
        (GOOD, GOOD.replace(" ", "").lower(), False),
        (ANN, "bob@example.com", True),
        (ANN, "Ann@Example.com", False),
        ("+44 20 7946 0958", "020 7946 0958", False),
        ("+44 20 7946 0958", "+33 20 7946 0958", True),
        ("415-555-0132", "515-555-0132", True),
        ("2001:db8::1:2", "2001:0db8:0:0:0:0:1:2", False),
        ("4111111111111111", "5500 0000 0000 0004", True),
        (ANN, "[REDACTED:email]", False),
    ],
)
def test_a_swap_after_approval_is_found_and_another_spelling_is_none(store, approved, paid, is_swap):
    store.send(*payment(approved, paid))
    assert len(store.found(rule="changed_after_approval")) == is_swap
    assert re.fullmatch(r'\{"to": "\[REDACTED:\w+\]"\}', store.search(event_type="tool_call")[0]["parameters"])


def test_a_swap_is_found_in_arguments_that_were_cut(store):
    store.send(*payment(GOOD, OTHER, memo="a " * 9000), *payment(GOOD, GOOD, 2, memo="a " * 9000))
    assert picked(store.found(rule="changed_after_approval"), "trace_id") == [trace_id(1)]


def test_two_approved_payments_in_another_order_each_have_their_own_approval(store):
    asked = (
        approval("pay", attributes={"agent.parameters": json.dumps({"to": to})}, at=at)
        for at, to in enumerate((GOOD, OTHER))
    )
    store.send(root(), *asked, tool("pay", {"to": OTHER}), tool("pay", {"to": GOOD}, at=200))
    assert store.found(rule="changed_after_approval") == []


def test_guessable_secrets_get_no_digest(store):
    store.send(tool("login", {"password": ANN, "cvv": "123", "ssn": "078-05-1120", "otp": "4155550132"}))
    assert picked(store.search(), "masked_values") == ['{"parameters":["card"]}']
    with pytest.raises(SpanledgerError, match="passwords and tokens cannot"):
        store.search(value=("hunter2",))


def test_search_finds_the_events_that_held_a_value_wherever_it_stood(open_store):
    store = open_store(redaction={"allow_keys": ["support"]})
    asked = {"role": "assistant", "parts": [{"type": "tool_call", "id": "c", "name": "mail", "arguments": {"to": ANN}}]}
    store.send(
        tool("mail", {"to": ANN}, trace=1),
        tool("read", result="a " * 9000 + ANN + " a" * 9000, trace=2),
        root({"agent.user_id": ANN}, trace=3),
        tool("mail", {"support": ANN}, trace=4),
        chat(outputs=[asked], trace=5),
        tool("mail", {"to": f"jo{ANN}", "support": f"{ANN}.au"}, trace=6),
        tool("call", {"phone": "(415) 555-0132"}, trace=7),
    )
    assert {*picked(store.search(value=("ANN@example.com",)), "trace_id")} == {*map(trace_id, range(1, 6))}
    both = (f"jo{ANN}", "+1 415 555 0132")
    assert {*picked(store.runs(RunFilter(value=both))["items"], "trace_id")} == {trace_id(6), trace_id(7)}
    assert sorted(picked(store.tools(ToolFilter(value=both))["items"], "tool_name", "calls")) == [
        ("call", 1),
        ("mail", 1),
    ]


def test_a_call_that_takes_its_arguments_from_another_event_takes_their_digests(store):
    asked = {"role": "assistant", "parts": [{"type": "tool_call", "id": "c", "name": "mail", "arguments": {"to": ANN}}]}
    told = {"role": "tool", "parts": [{"type": "tool_call_response", "id": "c", "response": "sent"}]}
    store.send(root(), tool("mail", call="c", result="to bob@example.com"), chat(inputs=[asked, told], at=200))
    for value in (ANN, "bob@example.com"):
        assert len(store.search(value=(value,), event_type="tool_call")) == 1


def test_a_text_search_for_what_is_masked_says_so(store):
    notes = [store.events(EventFilter(text=text)).get("notes") for text in (f"to {ANN}", "password=abc", "ann")]
    assert "--value" in notes[0][0]
    assert "no digest" in notes[1][0]
    assert notes[2] is None


def test_erasing_a_value_takes_its_runs_and_its_digests_but_not_what_is_held(store, tmp_path):
    store.send(root(trace=1), tool("mail", {"to": ANN, "body": "archived words"}, trace=1))
    store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "archive")))
    store.send(root(trace=2), tool("mail", {"to": ANN}, trace=2), tool("note", {"a": "stored words"}, trace=2))
    store.send(root({"agent.tenant_id": "held"}, trace=3), tool("mail", {"to": ANN}, trace=3))
    store.send(tool("mail", {"to": "bob@example.com"}, trace=4))
    store.send(record(body=f"loose words for {ANN}", trace=0))
    store.hold(HoldRequest(tenant="held", reason="a case"))
    assert (
        erase(store, ANN, dry_run=True)
        == erase(store, ANN)
        == {
            "events": 8,
            "runs": 2,
            "held_runs": 1,
            "unsearched_runs": 0,
        }
    )
    assert picked(store.search(value=(ANN,)), "trace_id") == [trace_id(3)]
    assert not re.search(r"stored words|loose words|ann@", store.everything())
    assert len(store.search(value=("bob@example.com",))) == 1
    assert all(log["ok"] for log in store.verify()["logs"])


@pytest.mark.parametrize("format_", ["jsonl", "otlp"])
def test_digests_survive_an_export_and_its_import(open_store, format_):
    store, other = open_store(), open_store("b")
    store.send(*payment(GOOD, OTHER))
    other.load(b"".join(store.export(EventFilter(), format_)))
    assert picked(other.search(value=(OTHER,)), "event_type") == ["tool_call"]
    assert len(other.found(rule="changed_after_approval")) == 1


@pytest.mark.parametrize("show_domains", [False, True])
def test_two_recipients_are_visibly_two(open_store, show_domains):
    store = open_store(redaction={"show_domains": show_domains})
    store.send(*(tool("mail", {"to": to}, at=at) for at, to in enumerate((ANN, "bob@other.example", ANN))))
    print_run(store.run(trace_id()), text := io.StringIO(), full=True)
    first, second, third = re.findall(r"\[REDACTED:email (#[^\]]+)\]", text.getvalue())
    assert first == third != second
    assert second.endswith(" @other.example") == ("other.example" in store.everything()) == show_domains


def test_pages_show_tags_and_the_swap(store, receiver):
    store.send(*payment(GOOD, OTHER))
    page = receiver.http(f"/runs/{trace_id()}").data.decode()
    [(approved, paid)] = re.findall(r"<del>(.*?)</del><td><ins>(.*?)</ins>", page)
    assert approved != paid
    assert re.search(r"#[\w-]+\]", paid)[0] in receiver.http(f"/search?value={OTHER}").data.decode()
    assert "stored masked" in receiver.http(f"/search?text={OTHER}").data.decode()


def pay_with_the_sdk(receiver, key, approved=GOOD):
    audit = spanledger_sdk.setup(
        provider=TracerProvider(shutdown_on_exit=False), endpoint=receiver.url, fingerprint_key=key
    )
    with audit.run("helper", user=ANN) as agent_run:
        audit.approval("pay", {"to": approved}, approved=True, approver="lead@example.com")
        with audit.tool_call("pay", {"to": OTHER}) as call:
            call.set_result("a " * 9000 + "told bob@example.com" + " a" * 9000)
        with audit.provider.get_tracer("other").start_as_current_span("mail eve@example.com") as span:
            span.set_attribute("peer", "203.0.113.7")
    assert audit.flush(PATIENCE)
    audit.provider.shutdown()
    return agent_run.trace_id


def test_the_sdk_with_the_stores_key_gives_the_digests_that_the_receiver_would(store, receiver):
    pay_with_the_sdk(receiver, digests.ValueKey(store.keys.digest_key()).shared)
    store.analyser.catch_up()
    for value, kind in {
        OTHER: "tool_call",
        "bob@example.com": "tool_call",
        "eve@example.com": "span",
        "203.0.113.7": "span",
    }.items():
        assert picked(store.search(value=(value,)), "event_type") == [kind]
    assert "to changed" in store.found(rule="changed_after_approval")[0]["message"]
    assert "value=" not in str(store.database.rows("SELECT * EXCEPT cut_away FROM events"))
    assert "value=" not in str(store.found())
    assert erase(store, ANN) == {"events": 5, "runs": 1, "held_runs": 0, "unsearched_runs": 0}


def test_under_an_unknown_key_a_swap_is_still_found_and_a_search_says_what_it_could_not_see(store, receiver):
    pay_with_the_sdk(receiver, "the agent's own")
    store.analyser.catch_up()
    assert len(store.found(rule="changed_after_approval")) == 1
    page = store.events(EventFilter(value=(OTHER,)))
    assert (page["items"], page["notes"][0][:27]) == ([], "1 run could not be searched")
    assert "notes" not in store.events(EventFilter(value=(OTHER,), agent="another"))
    assert erase(store, OTHER)["unsearched_runs"] == 1
    store.settings.agent_keys.append("the agent's own")
    assert len(store.search(value=(OTHER,))) == 1


def test_digests_under_two_keys_are_not_compared(store):
    elsewhere = digests.ValueKey(b"elsewhere").entry("iban", GOOD)
    given = {
        "agent.parameters": '{"to": "[REDACTED:iban]"}',
        "spanledger.masked_values": json.dumps({"agent.parameters": [elsewhere]}),
    }
    store.send(root(), approval("pay", attributes=given), tool("pay", {"to": GOOD}))
    assert elsewhere in store.search(event_type="approval")[0]["masked_values"]
    assert store.found(rule="changed_after_approval") == []


@pytest.mark.parametrize("sidecar", ["{", "[]", 7, '{"a": 1}', '{"a": ["email.x"]}', '{"a": ["ip"]}', "[" * 5000])
def test_a_damaged_sidecar_costs_only_the_digests(store, sidecar):
    store.send(
        tool(
            "mail",
            attributes={"a": "[REDACTED:email]", "spanledger.masked_values": sidecar, "spanledger.readings": sidecar},
        )
    )
    assert picked(store.search(), "metadata", "masked_values") == [
        ('{"a":"[REDACTED:email]"}', '{"metadata":["email"]}')
    ]


def test_a_replay_notices_another_account_than_the_recorded_one(tmp_path):
    data, spans, cases = ("--data", tmp_path / "data"), tmp_path / "run.json", tmp_path / "cases.jsonl"
    spans.write_bytes(
        as_json(request(root({"agent.parameters": "Pay"}), tool("note", {"a": 1, "to": GOOD}, result="ok")))
    )
    run("import", spans, *data)
    run("dataset", "-o", cases, *data)
    [call] = json.loads(cases.read_text())["calls"]
    assert (call["parameters"]["to"], list(call["masked_values"])) == ("[REDACTED:iban]", ["/to"])
    agent = (
        "import sys, spanledger_sdk; audit = spanledger_sdk.setup(); note = audit.tool(name='note')(lambda to, a: 0)\n"
        "with audit.run('helper', request='Pay'): note(sys.argv[1], 1)"
    )
    for to, is_swap in ((GOOD, False), (OTHER, True)):
        replay = (
            "replay",
            cases,
            "--match",
            "exact",
            "-o",
            tmp_path / to,
            *data,
            "--",
            sys.executable,
            "-c",
            agent,
            to,
        )
        run(*replay)
        [result] = map(json.loads, (tmp_path / to / "results.jsonl").read_text().splitlines())
        assert ["to is" in each for each in result["problems"]] == [True] * is_swap


def test_the_commands_compare_search_and_erase_by_value(tmp_path):
    data, files = ("--data", tmp_path / "data"), [tmp_path / f"{n}.json" for n in range(3)]
    for number, (file, to) in enumerate(zip(files, (GOOD, OTHER, "[REDACTED:iban]"), strict=True), 1):
        file.write_bytes(as_json(request(*payment(to, to, number))))
    exact = ("--match", "exact", *data)
    assert re.search(r"to is .*#.*, and was .*#", run("compare", *files[:2], *exact, status=1).stdout)
    run("import", *files, *data)
    run("compare", trace_id(1), files[1], *exact, status=1)
    assert "may differ" not in run("compare", trace_id(1), files[0], *exact).stdout
    assert "may differ" in run("compare", trace_id(1), trace_id(3), *exact).stdout
    assert {*picked(rows("search", "--value", OTHER, *data), "trace_id")} == {trace_id(2)}
    assert "--value" in run("search", "--text", OTHER, *data).stderr
    done = run("erase", "--value", OTHER, "--reason", "asked", *data, status=1)
    assert ("in 1 run" in done.stdout, "1 other run may hold it" in done.stderr) == (True, True)
    assert "exactly one" in run("erase", "--value", GOOD, "--user", "u", "--reason", "r", *data, status=2).stderr
    assert run("key", "agents", *data).stdout.startswith(digests.SHARED_PREFIX)
