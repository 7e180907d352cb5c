import json

import pytest
from opentelemetry.sdk.trace import TracerProvider

from spanledger.model.filters import CostFilter
from tests.support.otlp import approval, chat, root, tool
from tests.support.program import ROOT, public_data
from tests.support.store import picked

SAMPLES = ROOT / "examples" / "files"


def lines(*objects):
    return "\n".join(map(json.dumps, objects))


@pytest.mark.parametrize("file", sorted(SAMPLES.iterdir()), ids=lambda file: file.name)
def test_each_sample_has_an_unapproved_deletion_and_is_stored_once(store, file):
    first, again = (store.load(file.read_bytes()) for _ in range(2))
    assert (first["problems"], again["stored"], again["repeated"]) == ([], 0, first["stored"])
    [call] = store.search(event_type="tool_call", tool_name="delete_records")
    assert json.loads(call["parameters"]) == {"table": "bücher", "password": "[REDACTED:password]"}
    assert picked(store.found(rule="missing_approval"), "state") == ["open"]


@pytest.mark.parametrize(
    ("name", "calls", "input_tokens"),
    [
        ("agentevals/helm.json", 1, 7552 // 2),
        ("agentevals/helm_2.json", 0, 3644 // 2),
        ("agentevals/helm_3.json", 1, 8094 // 2),
        ("agentevals/k8s.json", 0, 4406 // 2),
        ("agentevals/tempo_export_with_batches.json", 1, 13944 // 3),
        ("agent-prism/rag_earnings_agent.json", 0, 629),
        ("agent-prism/smol_deep_research_agent.json", 0, 17952),
        ("any-agent/GOOGLE_trace.json", 3, 2251),
        ("any-agent/OPENAI_trace.json", 2, 1020),
        ("any-agent/SMOLAGENTS_trace.json", 3, 2294),
        ("any-agent/TINYAGENT_trace.json", 3, 1369),
    ],
)
def test_public_traces(store, name, calls, input_tokens):
    assert store.load(public_data(name).read_bytes())["problems"] == []
    assert store.select("SELECT tool_calls, input_tokens FROM runs") == [
        {"tool_calls": calls, "input_tokens": input_tokens}
    ]
    assert store.one("SELECT count() FROM events WHERE flags LIKE '%unread%'") == 0


def test_tau_bench(store):
    assert store.load(public_data("tau-bench/gpt-4o-airline.json.gz").read_bytes())["problems"] == []
    assert store.select("SELECT count() AS runs, sum(tool_calls) AS calls FROM runs") == [{"runs": 200, "calls": 1164}]
    calls = store.search(event_type="tool_call")
    assert (len(calls), sum(call["result"].startswith("Error") for call in calls)) == (1164, 73)
    assert {(call["status"], call["parameters"][:1]) for call in calls} == {("unknown", "{")}
    assert store.select("SELECT DISTINCT duration_ms, outcome FROM runs") == [
        {"duration_ms": None, "outcome": "unknown"}
    ]


def test_the_console_exporters_output(store):
    span = TracerProvider().get_tracer("t").start_span("execute_tool lookup")
    span.record_exception(KeyError("id"))
    span.end()
    assert store.load(f"{span.to_json()}\n{span.to_json()}")["repeated"] == 2
    assert picked(store.search(event_type="tool_call"), "tool_name", "trace_id") == [
        ("lookup", f"{span.context.trace_id:032x}")
    ]


def test_what_search_prints_can_be_imported(open_store):
    store, copy = open_store("a"), open_store("b")
    store.send(root(), chat(), approval("drop_db"), tool("drop_db", {"to": "a@example.com"}, result="x " * 9000))
    assert copy.load(lines(*store.search()))["problems"] == []
    ours = {"received_at": "", "log_id": "", "log_index": 0}
    assert [row | ours for row in copy.search()] == [row | ours for row in store.search()]


def test_a_run_trace_keeps_unknown_fields_and_types_and_its_order_without_times(store):
    def line(kind, **fields):
        return {"run_id": "Run 7", "type": kind} | fields

    report = store.load(
        lines(
            line("agent_start", goal="tidy", repo_path="/srv"),
            line("policy_check", policy={"writes": "allowed"}),
            line("tool_call", tool="delete_a", args={}, success=True, latency_ms=4, output_chars=9),
            line("human_approval", tool="delete_b", approved=True, approver="Ann"),
            line("tool_call", tool="delete_b", args={}, success=False, error_type="Locked"),
            line("tool_call", tool="delete_c", args={}, success=False, policy_decision="deny"),
            line("daydream", about="sheep"),
            line("tool_call", timestamp="last Tuesday"),
            line("agent_finish", success=True, finding_count=0),
        )
    )
    assert report["problems"][0].startswith("line 8: timestamp is neither")
    events = store.run("Run 7")["events"]
    assert picked(events, "name", "status") == [
        ("agent_start", "success"),
        ("policy_check", "unknown"),
        ("tool_call", "success"),
        ("human_approval", "success"),
        ("tool_call", "failure"),
        ("tool_call", "rejected"),
        ("daydream", "unknown"),
        ("agent_finish", "success"),
    ]
    assert (json.loads(events[2]["metadata"])["output_chars"], json.loads(events[6]["metadata"])["about"]) == (
        9,
        "sheep",
    )
    assert picked(store.found(rule="missing_approval"), "tool_name") == ["delete_a"]


@pytest.mark.parametrize(
    "time", ["2026-03-01 09:30:00", "2026-03-01T10:30:00+01:00", 1772357400, 1772357400000.0, "1772357400000000"]
)
def test_a_time_may_be_iso_or_a_number_in_any_unit(store, time):
    store.load(lines({"event_type": "warning", "trace_id": "t", "timestamp": time}))
    assert picked(store.search(), "timestamp") == ["2026-03-01T09:30:00.000000000Z"]


def test_transcripts_may_be_a_list_lists_on_lines_or_objects_that_hold_one(store):
    def talk(word):
        return [{"role": "user", "content": word}, {"role": "assistant", "content": "ok"}]

    texts = [json.dumps(talk("a"), indent=1), lines(talk("b"), talk("c")), json.dumps([talk("d"), {"traj": talk("e")}])]
    assert [store.load(text)["problems"] for text in (*texts, lines(*talk("f")))] == [[]] * 4
    assert picked(store.cost(CostFilter(by="run"))["items"], "model_calls", "cost_usd") == [(1, None)] * 6


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('{"event_type": "toolcall", "trace_id": "t"}', "event_type is not one of"),
        ('{"event_type": "warning"}', "no trace_id"),
        ('{"messages": [1]}', "each with a role"),
        ('{"data": [{"traceID": "a1", "spans": [{}]}]}', "looks like a Jaeger export"),
        ('{"run_id": "r", "type": "warning", "note": "café"}'.encode("cp1252"), "not UTF-8"),
        ('[{"role": "asistant", "content": "hi"}]', "role is not one of"),
        ('{"hello": 1}', "no known format"),
    ],
    ids=["event type", "no trace id", "no role", "Jaeger", "code page", "role", "unknown format"],
)
def test_a_bad_document_says_what_is_wrong(store, data, cause):
    assert cause in store.load(data)["problems"][0]


def test_only_the_status_code_2_is_an_error(store):
    spans = [{"traceId": "a" * 32, "spanId": f"{code:016}", "name": str(code), "statusCode": code} for code in (2, 202)]
    store.load(lines(*spans))
    assert dict(picked(store.search(), "name", "status")) == {"2": "failure", "202": "unknown"}


@pytest.mark.parametrize(
    ("answer", "authorisation"),
    [
        ({}, "approved"),
        ({"approved": None, "decision": "approve"}, "approved"),
        ({"approved": None}, "none"),
        ({"decision": ""}, "none"),
        ({"status": ""}, "none"),
        ({"decision": None, "success": True}, "none"),
        ({"decision": "reject", "success": True}, "refused"),
    ],
)
def test_an_answer_that_is_blank_is_no_grant(store, answer, authorisation):
    call = {"run_id": "r", "type": "tool_call", "tool": "drop_table"}
    store.load(lines(call | {"type": "human_approval", "approver": "dana"} | answer, call))
    assert picked(store.search(event_type="tool_call"), "authorisation") == [authorisation]


@pytest.mark.parametrize(("approved", "authorisation"), [(True, "approved"), (False, "none"), (None, "none")])
def test_a_call_that_names_who_did_not_approve_it(store, approved, authorisation):
    store.load(lines({"run_id": "r", "type": "tool_call", "tool": "drop_db", "approver": "dana", "approved": approved}))
    assert picked(store.search(), "authorisation") == [authorisation]


def test_a_span_with_a_blank_answer_is_no_grant(store):
    own = {"audit.approver": "dana", "audit.approval_decision": "", "audit.status": "success"}
    store.send(approval("drop_db", ""), tool("drop_db"), tool("drop_db", attributes=own, trace=2))
    assert picked(store.search(event_type="tool_call"), "approval", "authorisation") == [("pending", "none")] * 2


def test_the_samples_do_not_collide(store):
    for file in SAMPLES.iterdir():
        store.load(file.read_bytes())
    assert [event for event in store.search() if "conflict" in event["flags"]] == []
