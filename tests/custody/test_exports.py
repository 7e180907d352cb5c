import csv
import io
import json

from pyarrow import parquet

from spanledger.model.filters import EventFilter
from spanledger.model.requests import EraseRequest
from tests.support.captures import files_of
from tests.support.otlp import approval, chat, root, tool, trace_id
from tests.support.store import picked


def exported(store, format_):
    return b"".join(store.export(EventFilter(), format_))


def test_a_jsonl_export_imports_as_the_same_audit_events(open_store):
    store, copy = open_store("a"), open_store("b")
    names = "pydantic-ai-approval", "openai-otel-v2", "langgraph-denied-double", "google-adk", "openlit-stream"
    store.load_together(files_of(*names))
    assert copy.load(exported(store, "jsonl"))["problems"] == []
    ours = {"received_at": "", "log_id": "", "log_index": 0}
    assert [row | ours for row in copy.search()] == [row | ours for row in store.search()]


def test_the_other_formats_hold_the_same_story_and_formulas_stay_text(open_store, monkeypatch):
    monkeypatch.setattr("spanledger.custody.exports.MAX_PAGE", 2)
    store = open_store()
    store.send(root(), chat(), approval("drop_db"), tool("drop_db", {"n": 1}, result='=HYPERLINK("é")'))
    cells = list(csv.DictReader(io.StringIO(exported(store, "csv").decode("utf-8-sig"))))
    assert (len(cells), cells[3]["result"]) == (5, '\'=HYPERLINK("é")')
    assert parquet.read_table(io.BytesIO(exported(store, "parquet")))["trace_id"].to_pylist() == [trace_id()] * 5
    for format_ in ("otlp", "run-trace"):
        copy = open_store(format_[:3])
        assert copy.load(exported(store, format_))["problems"] == []
        [call] = copy.search(event_type="tool_call")
        assert (json.loads(call["parameters"]), call["approver"], call["agent_id"]) == (
            {"n": 1},
            "lead@example.com",
            "helper",
        )
        assert copy.select("SELECT input_tokens, outcome FROM runs") == [{"input_tokens": 10, "outcome": "success"}]


def test_an_erased_call_keeps_its_risk_in_another_store(open_store):
    store, copy = open_store("a"), open_store("b")
    store.send(root(), tool("delete_records", {"table": "test_orders"}), tool("bash", {"command": "rm -rf ~"}, at=200))
    store.erase(EraseRequest(trace=trace_id(), reason="asked"))
    copy.load(exported(store, "jsonl"))
    assert picked(copy.search(event_type="tool_call"), "risk") == picked(store.search(event_type="tool_call"), "risk")
    assert picked(copy.found(rule="missing_approval"), "tool_name") == ["bash"]
