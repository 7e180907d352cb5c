import json

import pytest

from spanledger.errors import SpanledgerError
from spanledger.evals.dataset_files import read_lines, write_lines
from spanledger.model.datasets import Case
from spanledger.model.filters import DatasetFilter
from spanledger.model.requests import (
    MarkRequest,
)
from tests.support.otlp import approval, as_json, chat, request, root, span, tool, trace_id
from tests.support.program import Serving, run


def a_run(trace, *calls, about=None, **fields):
    """A call is a tool's name, or that with its arguments and more."""
    calls = [(call,) if isinstance(call, str) else call for call in calls]
    made = [
        tool(call[0], call[1] if call[1:] else {"n": at}, trace=trace, at=100 + 2 * at, **(call[2] if call[2:] else {}))
        for at, call in enumerate(calls)
    ]
    return [root({"agent.parameters": f"request {trace}"} | (about or {}), trace=trace, **fields), *made]


def extract(store, **wanted):
    found = store.dataset(DatasetFilter(**wanted)).as_json()
    return found["counts"], {int(case["id"][2:], 16): case for case in found["cases"]}


def test_golden_runs_pass_three_layers_whose_limits_can_be_set(store):
    store.send(
        *a_run(1, "get_a"),
        *a_run(2, "drop_a"),
        approval("drop_a", trace=2),
        *a_run(3),
        *a_run(4, ("get_a", {}, {"error": "down"})),
        *a_run(5, ("get_a", {}, {"result": "Error: down", "attributes": {"agent.status": "unknown"}})),
        *a_run(6, "drop_a"),
        *a_run(7, *(f"get_{letter}" for letter in "abcdefghijk")),
        *a_run(8, ("get_a", {"a": 1, "b": 2}), ("get_a", {"b": 2, "a": 1})),
        *a_run(9, "get_a", ms=61_000),
        span("GET /health", trace=10),
    )
    counts, cases = extract(store)
    assert counts == {"runs": 9, "succeeded": 6, "approved": 5, "well_behaved": 2, "golden": 2, "edge": 0, "anomaly": 3}
    assert {number: case["kinds"][0] for number, case in cases.items()} == {1: "golden", 2: "golden"} | dict.fromkeys(
        (4, 5, 6), "anomaly"
    )
    assert extract(store, max_calls=11, max_seconds=61, allow_repeats=True, errors="^Oops")[0]["golden"] == 6


def test_an_unfinished_run_is_not_golden_nor_one_with_a_finding_unless_that_is_expected(open_store):
    store = open_store(grace="1h")
    store.send(*a_run(1, "get_a")[1:], *a_run(2, "get_secret", "http_post"))
    assert [case["reasons"] for case in extract(store)[1].values()] == [["finding secret_exfiltration"]]
    store.mark(store.found()[0]["finding_id"], MarkRequest(state="expected", reason="our own vault", by="ann"))
    assert extract(store, allow_unfinished=True)[0]["golden"] == 2


def test_edges_and_difficulty(store):
    usual = [each for trace in range(10, 130) for each in a_run(trace, "get_a")]
    store.send(
        *usual,
        *a_run(1, "get_a", "get_a", "get_b"),
        *a_run(2, ("get_a", {"a": 1, "b": 2, "c": 3})),
        *a_run(3, *["get_a"] * 5, ms=5000),
        *a_run(4, "get_a"),
        approval("get_c", "rejected", trace=4),
    )
    cases = extract(store, per_class=2)[1]
    assert [(cases[n]["kinds"], cases[n]["difficulty"], cases[n]["reasons"]) for n in (1, 2, 3, 4)] == [
        (["golden", "edge"], "MEDIUM", ["rare tool get_b"]),
        (["golden", "edge"], "MEDIUM", ["rare parameters get_a(a, b, c)"]),
        (["golden", "edge"], "HARD", ["slower than p95"]),
        (["golden"], "HARD", []),
    ]
    assert len(cases) == 6
    assert {case["difficulty"] for case in extract(store, limit=4)[1].values()} == {"EASY", "MEDIUM", "HARD"}


def test_a_case_holds_its_input_results_and_approvals_and_says_what_it_lacks(store):
    asked = [{"role": "user", "parts": [{"type": "text", "content": "Drop it"}]}]
    store.send(root(), chat(inputs=asked), approval("drop_a"), tool("drop_a", {"n": 2**70}, result="gone"))
    store.send(*a_run(2, ("get_a", {}, {"result": "word " * 9000})), *a_run(3, ("get_a", None)))
    cases = extract(store)[1]
    assert (cases[1]["input"], cases[1]["trace_id"]) == ("Drop it", trace_id())
    assert [(c["parameters"], c["result"], c["approval"]) for c in cases[1]["calls"]] == [
        ({"n": 2**70}, "gone", "granted")
    ]
    assert cases[1]["approvals"] == [{"tool": "drop_a", "answer": "granted", "approver": "lead@example.com"}]
    assert [cases[number]["incomplete"] for number in (1, 2, 3)] == [[], ["cut"], ["withheld"]]


def test_the_number_of_queries_does_not_grow_with_the_runs(store, monkeypatch):
    asked, client = [], store.database.client
    monkeypatch.setattr(store.database, "client", lambda **given: asked.append(1) or client(**given))
    counts = []
    for traces in (range(1, 5), range(5, 300)):
        store.send(*(each for trace in traces for each in a_run(trace, "get_a")))
        asked.clear()
        extract(store)
        counts.append(len(asked))
    assert 0 < counts[0] == counts[1] < 10


def test_the_same_data_gives_the_same_bytes_in_any_order_and_through_a_server(tmp_path):
    spans = [each for trace in range(1, 9) for each in a_run(trace, ("get_é", {"n": 2**70}), "drop_a")]
    for name, order in (("a", spans), ("b", spans[::-1])):
        (tmp_path / f"{name}.json").write_bytes(as_json(request(*order)))
        run("import", tmp_path / f"{name}.json", "--data", tmp_path / name)
    printed = run("dataset", "--data", tmp_path / "a", "--limit", 5, "-o", tmp_path / "cases.jsonl").stdout
    assert "0    and no unapproved high-risk call" in printed
    with Serving(tmp_path / "b"):
        assert run("dataset", "--data", tmp_path / "b", "--limit", 5).stdout == (tmp_path / "cases.jsonl").read_text()
    run("dataset", "--data", tmp_path / "a", "--days", 1, "-o", tmp_path / "cases.jsonl", status=1)
    assert len(read_lines(tmp_path / "cases.jsonl", Case)) == 5


def test_a_dataset_is_read_as_people_save_it_and_a_mistake_has_its_line(tmp_path):
    file, case = tmp_path / "cases.jsonl", {"version": 1, "id": "a", "kinds": ["golden"], "difficulty": "EASY"}
    case["input"] = "é\u2028"
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_bytes(f"\r\n{json.dumps(case, ensure_ascii=False)}\r\n\r\n".encode(encoding))
        assert read_lines(file, Case)[0].input == case["input"]
    for second, complaint in (({}, "an earlier case"), ({"version": 3}, "upgrade"), ({"cals": []}, "cals")):
        write_lines(file, [case, case | second])
        with pytest.raises(SpanledgerError, match=f"line 2: .*{complaint}"):
            read_lines(file, Case)
