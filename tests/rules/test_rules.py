import json
import random
import re
from itertools import chain, zip_longest

import pytest

from spanledger.app.rule_tests import SHIPPED, Cases
from spanledger.app.settings import Settings, load_settings
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.requests import (
    MarkRequest,
)
from spanledger.otlp import protobuf
from spanledger.rules import Hit
from spanledger.rules.engine import Engine
from spanledger.text.yaml_files import load_yaml
from tests.support.captures import CAPTURES, files_of
from tests.support.otlp import approval, chat, event, request, root, span, tool, trace_id
from tests.support.program import Serving, rows, run
from tests.support.store import picked

SESSION = {"agent.session_id": "s"}


def test_each_shipped_rule_has_a_case_that_fires_and_a_near_miss_and_all_pass():
    cases = load_yaml(SHIPPED, Cases).cases
    assert {(case.rule, bool(case.fires)) for case in cases} == {
        (rule, fires) for rule in Settings().rules for fires in (True, False)
    }
    assert [result["ok"] for result in rows("rules", "test")] == [True] * len(cases)


def test_a_users_failing_case_shows_what_was_found(tmp_path):
    (tmp_path / "cases.yaml").write_text(
        "cases:\n- {name: quiet, rule: missing_approval, fires: no, events: [{tool_name: drop_db}]}"
    )
    assert "nobody approved it" in run("rules", "test", tmp_path / "cases.yaml", status=1).stdout


REFUND = {"event_type": "tool_call", "tool_name": "refund"}
LOOKUP = {"tool_name": "get_order"}
OWN = {
    "a match on a parameter": (1, {"match": REFUND | {"parameters.usd": {"gt": 100}}}),
    "not, and a list": (1, {"match": {"event_type": "tool_call", "tool_name": {"not": ["refund", "$high_risk"]}}}),
    "a regex, or else a part": (
        2,
        {"match": {"any": [{"result": {"regex": "^o[kK]$"}}, {"result": {"contains": "LATE"}}]}},
    ),
    "a glob on metadata": (1, {"match": {"metadata.app.region": "eu-*"}}),
    "a count": (1, {"match": REFUND, "more_than": 1}),
    "a count by order": (0, {"match": REFUND, "more_than": 1, "same": ["parameters.order"]}),
    "a count in time": (0, {"match": REFUND, "more_than": 1, "within": "1s"}),
    "a sequence": (2, {"sequence": [LOOKUP, REFUND]}),
    "a sequence in time": (1, {"sequence": [LOOKUP, REFUND], "within": "1s"}),
    "the wrong way round": (0, {"sequence": [REFUND, LOOKUP]}),
    "preceded": (0, {"match": REFUND, "preceded_by": LOOKUP}),
    "not preceded for that order": (1, {"match": REFUND, "preceded_by": LOOKUP, "same": ["parameters.order"]}),
    "another agent": (0, {"match": REFUND, "agents": ["bill*"]}),
    "all but this agent": (0, {"match": REFUND, "except_agents": ["help*"]}),
    "switched off": (0, {"match": REFUND, "enabled": False}),
}


def test_users_rules(open_store):
    store = open_store(rules={re.sub(r"\W+", "_", name): rule for name, (_, rule) in OWN.items()})
    store.send(
        root(ms=9000),
        tool("get_order", {"order": 1}, result="ok", attributes={"app.region": "eu-west"}),
        tool("refund", {"order": 1, "usd": 5}, at=200, result="too late"),
        tool("refund", {"order": 2, "usd": "500"}, at=5000),
    )
    found = picked(store.found(), "rule")
    assert {name: found.count(re.sub(r"\W+", "_", name)) for name in OWN} == {
        name: count for name, (count, _) in OWN.items()
    }


@pytest.mark.parametrize("step", [1, -1])
def test_a_rule_per_session_sees_its_other_traces_in_any_order(open_store, step):
    rules = {"twice": {"per": "session", "match": REFUND, "more_than": 1, "message": "{count} refunds by {agent_id}."}}
    store = open_store(rules=rules | {"blind": {"per": "session", "match": REFUND, "preceded_by": LOOKUP}})
    runs = [
        (root(SESSION, trace=n, at=n * 2000), tool(name, trace=n, at=n * 2000 + 1))
        for n, name in enumerate(("get_order", "refund", "refund"))
    ]
    for spans in runs[::step]:
        store.send(*spans)
    assert picked(store.found(), "rule", "trace_id", "message") == [("twice", trace_id(2), "2 refunds by helper.")]


def weekend(run, given):
    for call in run.calls:
        if call.event.tool_name in given.tools["high_risk"] and 1 / given.options["divisor"]:
            yield Hit("On a Sunday.", [call])


def test_a_python_rule_runs_and_one_that_fails_holds_up_no_other(open_store):
    rules = {
        name: {"check": "tests.rules.test_rules:weekend", "options": {"divisor": n}}
        for n, name in enumerate(("broken", "weekend"))
    }
    store = open_store(rules=rules)
    store.send(root(), tool("drop_db"))
    assert sorted(picked(store.found(), "rule")) == ["missing_approval", "weekend"]
    assert store.analyser.engine.errors == {"broken": 1}
    with pytest.raises(SpanledgerError, match="no installed package"):
        open_store(rules={"absent": {"check": "absent"}})


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("mine:\n    match:\n      tool: x", "line 4: rules.mine.match.tool: events have no field"),
        ("mine:\n    match:\n      status: failed", "line 4: .*'failed' is not one of"),
        ("mine:\n    sequence:\n    - {tool_name: a}\n    - {tool_name: $risky}", "line 5: .*no list risky"),
        ("mine:\n    match:\n      result: {regex: '('}", "line 4: .*not an RE2 pattern"),
        ("mine:\n    match: {tool_name: a}\n    message: '{tol}'", "line 4: .*no field 'tol'"),
        ("mine:\n    match: {tool_name: a}\n    more_than: 1\n    within: soon", "line 5: .*30s, 10m"),
        ("tool_lop:\n    severity: low", "line 2: .*check its name"),
        ("tool_loop:\n    options:\n      repeat: 3", "line 4: .*its options are: repeats"),
        ("tool_loop:\n    severity: grave", "line 3"),
    ],
)
def test_a_mistake_in_a_rule_is_named_with_its_line(tmp_path, rule, cause):
    (tmp_path / "settings.yaml").write_text(f"rules:\n  {rule}\n")
    with pytest.raises(SpanledgerError, match=cause):
        load_settings(tmp_path / "settings.yaml")


def test_a_mark_is_a_sealed_event_that_outlasts_resends_and_rebuilds(store):
    store.send(root(), tool("drop_db"))
    [finding] = store.found()
    marked = store.mark(
        finding["finding_id"][:6].upper(), MarkRequest(state="expected", reason="a drill", by="ann@example.com")
    )
    assert picked([marked], "state", "reason", "marked_by") == [("expected", "a drill", "ann@example.com")]
    store.send(span("more", parent="root"), tool("drop_db"))
    for table in ("findings", "marks", "cursors"):
        store.database.command(f"TRUNCATE TABLE {table}")
    store.analyser.catch_up()
    assert picked(store.found(), "finding_id", "state") == [(finding["finding_id"], "expected")]
    assert (picked(store.search(event_type="admin"), "name"), store.verify()["ok"]) == (["mark expected"], True)
    with pytest.raises(SpanledgerError, match="needs a reason"):
        store.mark(finding["finding_id"], MarkRequest(state="open", reason=" ", by=""))
    with pytest.raises(NotFoundError):
        store.mark("zz", MarkRequest(state="open", reason="a", by=""))


def test_a_sender_cannot_mark_a_finding(store):
    store.send(root(), tool("drop_db"))
    forged = {
        "event_type": "admin",
        "origin": "admin",
        "name": "mark expected",
        "span_id": store.found()[0]["finding_id"],
    }
    assert store.load(json.dumps(forged))["stored"] == 1
    assert picked(store.found(), "state") == ["open"]


def test_a_run_in_progress_is_no_finding_until_it_has_gone_quiet(open_store, skip_ahead):
    store = open_store(grace="1h")
    store.send(tool("a"), tool("a", trace=2))
    store.send(root())
    assert store.found(state="all") == []
    skip_ahead(3600)
    store.analyser.catch_up()
    assert picked(store.found(state="all"), "rule", "trace_id") == [("incomplete_trace", trace_id(2))]


def test_a_wrapper_that_refuses_from_inside_the_tools_span_is_no_finding(store):
    store.send(
        root(),
        tool("drop_db", ms=9, error="refused", events=[event("agent.approval", {"agent.status": "denied"}, 101)]),
    )
    assert picked(store.found(), "rule") == ["tool_failure"]


def test_calls_that_differ_only_in_what_was_masked_are_no_loop(store):
    store.send(root(), *(tool("invite", {"to": f"{name}@example.com"}, at=n) for n, name in enumerate("abcdef")))
    assert store.found() == []


def test_in_a_flood_analysis_waits_for_a_whole_batch_but_no_longer_than_the_flood(store, monkeypatch):
    monkeypatch.setattr("spanledger.rules.analyser._FLOOD_EVENTS", 3)
    monkeypatch.setattr("spanledger.rules.analyser._FLOOD_SECONDS", 3600)
    for spans, runs in (([root(), tool("a")], 0), ([tool("a", trace=2)], 2)):
        store.intake.store(protobuf.decode(request(*spans).SerializeToString()))
        store.analyser.follow()
        assert store.database.rows("SELECT count() FROM runs") == [(runs,)]


def test_a_growing_run_is_held_back_but_not_past_a_risky_call_or_a_restart(open_store, monkeypatch):
    store, sizes = open_store(), []
    check = Engine.check
    monkeypatch.setattr(
        Engine, "check", lambda self, runs, failed: sizes.append(len(runs[0].steps)) or check(self, runs, failed)
    )
    monkeypatch.setattr("spanledger.rules.backlog._SECONDS_PER_EVENT", 1)

    def arrive(*spans):
        store.intake.store(protobuf.decode(request(*spans).SerializeToString()))
        store.analyser.follow()

    for piece in range(40):
        arrive(*(span("s", parent="root", at=piece * 50 + n) for n in range(50)))
    assert sum(sizes) < 4 * 2000
    arrive(tool("drop_db"))
    assert picked(store.found(), "rule") == ["missing_approval"]
    arrive(span("held back", parent="root"))
    assert store.query("SELECT events FROM runs")["rows"] == [[2001]]
    assert open_store().one("SELECT events FROM runs") == 2002


def story(seed):
    """Three runs of one session, with approvals, refusals, loops, failures and secrets at random."""
    rng, spans = random.Random(seed), []
    for trace in range(3 * seed, 3 * seed + 3):
        spans.append(root({"agent.session_id": f"s{seed}"}, trace=trace, at=trace * 1000))
        for step in range(8):
            where = {"trace": trace, "at": trace * 1000 + 10 * step + 1}
            name, arguments = (
                rng.choice(["drop_db", "drop_db", "fetch_secrets", "outbound_http"]),
                {"n": rng.randrange(2)},
            )
            choices = [
                tool(name, arguments, error=rng.choice([None, None, "no"]), **where),
                approval(
                    name,
                    rng.choice(["approved", "denied"]),
                    attributes={"agent.parameters": json.dumps(arguments)},
                    **where,
                ),
                span("agent.decision", {"agent.tool_name": name}, parent="root", **where),
                chat((100, 1), **where),
            ]
            spans += rng.choices(choices, [5, 3, 1, 1])
    return spans


def in_random_batches(spans, chance):
    """Five of them come twice."""
    spans = chance.sample(spans + chance.sample(spans, 5), len(spans) + 5)
    while spans:
        size = chance.randint(1, 9)
        yield spans[:size]
        spans = spans[size:]


def test_the_final_findings_are_the_same_under_any_order_batching_and_repetition(open_store):
    """The sessions have nothing to do with each other, so each send takes one batch of every session."""
    rules = {"busy": {"per": "session", "match": {"event_type": "tool_call"}, "more_than": 9}}
    rules["budget_exceeded"] = {"options": {"run_tokens": 150}}
    whole, pieces = (open_store(name, rules=rules) for name in "ab")
    stories, chance = list(map(story, range(24))), random.Random(1)
    whole.send(*chain(*stories))
    for batches in zip_longest(*(in_random_batches(spans, chance) for spans in stories), fillvalue=()):
        pieces.send(*chain(*batches))
    shown = "finding_id", "rule", "severity", "state", "trace_id", "message", "evidence_ids"
    assert picked(pieces.found(), *shown) == picked(whole.found(), *shown)
    assert len(set(picked(whole.found(), "session_id")) - {""}) == len(stories)


def test_history_may_arrive_after_the_call_that_stands_out_from_it(store):
    store.send(root(trace=0, at=0), tool("lookup", trace=0, ms=9000))
    assert store.found() == []
    store.send(*(tool("lookup", trace=n, at=-n * 60_000, ms=200, parent=None) for n in range(1, 151)))
    assert picked(store.found(), "rule", "trace_id") == [("latency_spike", trace_id(0))]


def test_rules_are_tried_on_history_and_a_folder_remembers_its_settings(tmp_path):
    data, config, file = tmp_path / "data", tmp_path / "settings.yaml", tmp_path / "spans.binpb"
    config.write_text("rules:\n  refunds: {match: {tool_name: refund}}\nredaction: {patterns: {badge: 'B-[0-9]+'}}")
    with Serving(data) as server:
        server.export(request(root(), tool("refund", result="for B-12")))
        tried = rows("rules", "run", "--since", "2026-01-01", "--config", config, "--data", data)
        assert (picked(tried, "rule"), rows("findings", "--data", data)) == (["refunds"], [])
        assert rows("rules", "run", "--since", "1h", "--config", config, "--data", data) == []
        assert rows("scan", "--data", data) == []
        [leak] = rows("scan", "--config", config, "--data", data, status=1)
        assert leak["message"] == "A value of the kind badge is stored unmasked, in result."
        assert b'agent_trace_pii_findings_total{pattern="badge"} 1.0' in server.http("/metrics").data
        assert (
            "is acknowledged"
            in run("mark", leak["finding_id"], "acknowledged", "--reason", "seen", "--data", data).stdout
        )
        config.write_text("rules:\n  sly: {check: 'os:system'}")
        assert "only the Python rules" in run("rules", "run", "--config", config, "--data", data, status=2).stderr
    config.write_text("rules:\n  refunds: {match: {tool_name: refund}}\n  tool_loop: false")
    Serving(data, "--config", config).kill()
    file.write_bytes(request(root(trace=2), tool("refund", trace=2)).SerializeToString())
    run("import", file, "--data", data)
    run("rules", "run", "refunds", "--save", "--data", data)
    assert len(rows("findings", "--rule", "refunds", "--data", data)) == 2
    assert ("tool_loop", False) in picked(rows("rules", "list", "--data", data), "rule", "enabled")


@pytest.mark.parametrize("denied", [False, True])
def test_real_frameworks_raise_no_false_alarm(open_store, denied):
    """Those with a refusal are kept apart, since others make that very call in a session of the same name."""
    store = open_store(tools={"high_risk": []}, grace=0)
    store.load_together(files_of(*(name for name in CAPTURES if ("denied" in name) == denied)))
    assert [each for each in picked(store.found(), "rule", "severity", "message") if each[1] != "low"] == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_refusal_known_only_from_the_messages_counts_in_a_later_trace_of_its_session(store, order):
    for name in ("langgraph-denied-double", "langfuse")[::order]:
        store.load_together(files_of(name))
    assert picked(store.found(rule="ran_after_rejection"), "state") == ["open"]


def test_a_rule_across_runs_that_fails_holds_up_no_other_and_withdraws_nothing(open_store, monkeypatch):
    store = open_store(
        tools={"high_risk": ["drop_dbs", "-"]}, rules={"budget_exceeded": {"options": {"run_tokens": 1}}}
    )
    store.send(root(), tool("drop_db"))
    monkeypatch.setattr("spanledger.store.trend_queries.History.first_steps", lambda history: 1 / 0)
    store.send(root(trace=2), chat(trace=2))
    assert {"policy_name_drift", "budget_exceeded"} <= set(picked(store.found(state="open"), "rule"))
    assert store.analyser.engine.errors == {"policy_name_drift": 1}
