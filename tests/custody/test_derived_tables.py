"""`verify` checks what people read, and `rebuild` mends it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.model.requests import AdminRequest, ArchiveRequest, EraseRequest, MarkRequest, RuleTrialRequest
from spanledger.otlp import protobuf
from tests.custody.samples import WHY
from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import run
from tests.support.store import picked

SESSION = {"agent.session_id": "s"}
HIDE = (
    "INSERT INTO amendments (audit_event_id, trace_id, log_id, log_index, action, version) "
    "SELECT audit_event_id, trace_id, log_id, log_index, 'hide', {} FROM events WHERE tool_name = 'drop_all'"
)
TAMPERING = {
    "a hide row": (HIDE.format(9), "amendments", "tool_call drop_all is hidden"),
    "a hide row that nothing can replace": (HIDE.format(2**63), "amendments", "tool_call drop_all is hidden"),
    "another approver": ("ALTER TABLE amendments UPDATE approver = 'boss' WHERE 1", "amendments", "another approver"),
    "no amendments": ("TRUNCATE TABLE amendments", "amendments", "is not shown as its run has it"),
    "a forged event": (
        f"INSERT INTO amendments (trace_id, action, event_type) VALUES ('{trace_id(2)}', 'replace', 'approval')",
        "amendments",
        "never sealed",
    ),
    "a forged run": ("INSERT INTO run_summaries (trace_id) VALUES ('it''s')", "run_summaries", "no event of this run"),
    "a lost run": ("ALTER TABLE run_summaries DELETE WHERE tool_calls = 2", "run_summaries", "the run is missing"),
    "another tenant": (
        "ALTER TABLE run_summaries UPDATE tenant_id = 'b' WHERE 1",
        "run_summaries",
        "another tenant_id",
    ),
    "a cheaper day": ("ALTER TABLE run_days UPDATE tool_calls = 0 WHERE 1", "run_days", "not as the run's summary"),
    "a forged day": (
        "INSERT INTO run_days (trace_id, outcome) VALUES ('x', 'success')",
        "run_days",
        "not as the run's",
    ),
    "no days": ("TRUNCATE TABLE run_days", "run_days", "not as the run's summary"),
    "a lost finding": ("ALTER TABLE findings DELETE WHERE 1", "findings", "missing_approval is missing"),
    "a withdrawn finding": ("ALTER TABLE findings UPDATE state = 'withdrawn' WHERE 1", "findings", "is withdrawn"),
    "a milder finding": ("ALTER TABLE findings UPDATE severity = 'low' WHERE 1", "findings", "is changed"),
    "a forged mark": (
        "INSERT INTO marks SELECT finding_id, 'expected', 'a', 'b', now64(9) + 99, '' FROM findings",
        "marks",
        "not the sealed one",
    ),
    "a lost mark": ("TRUNCATE TABLE marks", "marks", "not the sealed one"),
    "lost links": ("TRUNCATE TABLE run_links", "run_links", "is missing"),
    "a cursor far ahead": ("INSERT INTO cursors SELECT log_id, 9999 FROM events LIMIT 1", "cursors", "past its end"),
    "another view": (
        "CREATE OR REPLACE VIEW agent_audit_log AS SELECT * FROM events WHERE tool_name != 'drop_all'",
        "agent_audit_log",
        "not as it was defined",
    ),
    "a lost view": ("DROP VIEW runs", "runs", "not as it was defined"),
    "a lost table": ("DROP TABLE findings", "findings", "the table is missing"),
}


def fill(store):
    store.send(root(SESSION), approval("drop_db"))
    store.send(root(SESSION, trace=2, at=2000), tool("drop_db", trace=2, at=2001), tool("drop_all", trace=2, at=2002))
    store.mark(store.found()[0]["finding_id"], MarkRequest(state="acknowledged", **WHY))


def shown(store):
    events = [each for each in store.search() if each["event_type"] != "admin"]
    return (
        events,
        store.select("SELECT * FROM runs ORDER BY trace_id"),
        picked(store.found(), "rule", "state", "severity", "reason"),
    )


def problems(store):
    return picked(store.verify()["derived"]["problems"], "table", "message")


@pytest.mark.parametrize("tampering", TAMPERING)
def test_verify_names_it_and_rebuild_mends_it(store, tampering):
    statement, table, words = TAMPERING[tampering]
    fill(store)
    before = shown(store)
    assert store.verify()["derived"] == {"ok": True, "runs": 2, "problems": []}
    store.tamper(statement)
    assert [found for found in problems(store) if found[0] == table and words in found[1]]
    assert (store.verifier.last_result()["ok"], store.verify(skip_derived=True)["ok"]) == (False, True)
    store.rebuild(AdminRequest(by="sam"))
    assert shown(store) == before
    assert (problems(store), picked(store.search(event_type="admin")[-1:], "name", "approver")) == (
        [],
        [("rebuild", "sam")],
    )


def test_the_commands_name_a_hidden_call_and_mend_it_while_events_come_in(store, receiver):
    fill(store)
    store.tamper(HIDE.format(2**63))
    url = ("--url", receiver.url)
    failed = run("verify", *url, status=1)
    assert (f"trace {trace_id(2)}): tool_call drop_all is hidden" in failed.stdout, "rebuild" in failed.stderr) == (
        True,
        True,
    )
    assert "not checked" in run("verify", "--skip-derived", *url).stderr

    def send(n):
        receiver.export(request(tool("drop_db", trace=n)))
        receiver.export(request(root(trace=n), approval("drop_db", trace=n)))

    with ThreadPoolExecutor(1) as pool:
        sent = pool.map(send, range(3, 40))
        run("rebuild", *url)
        assert [store.verify()["derived"]["problems"] for _ in range(3)] == [[]] * 3
        list(sent)
    store.analyser.catch_up()
    assert picked(store.search(event_type="tool_call", has_approval=False), "tool_name") == ["drop_all"]
    assert run("verify", *url).stderr == ""


def test_what_is_not_analysed_yet_is_no_tampering(store):
    fill(store)
    store.intake.store(
        protobuf.decode(request(approval("drop_all", at=60), tool("drop_db", trace=3)).SerializeToString())
    )
    result = store.verify()
    assert (result["ok"], "not analysed to their end" in result["notes"][0]) == (True, True)


def test_other_settings_than_those_of_the_analysis_are_no_tampering(open_store):
    first = open_store(rules={"missing_approval": False}, prices={"gpt-4o": {"input": 1, "output": 1}})
    first.put_settings_in_force()
    first.send(root(), tool("drop_db"), tool("get_order", at=101), tool("drop_db", trace=2))
    assert open_store().verify()["ok"]
    assert "other settings" in open_store(effects={"tools": {"get_order": {"risk": "high"}}}).verify()["notes"][0]
    (later := open_store()).put_settings_in_force()
    later.send(root(trace=3), tool("drop_db", trace=3), tool("drop_db", trace=4))
    later.try_rules(RuleTrialRequest(rule="tool_loop", save=True))
    assert (later.verify()["ok"], sorted(picked(later.found(), "state"))) == (True, ["open", "pending"])
    later.tamper("TRUNCATE TABLE findings")
    assert problems(later).count(("findings", "its missing_approval is missing")) == 2


@pytest.mark.parametrize("loss", ["erased", "archived"])
def test_a_run_that_has_lost_events_keeps_its_verdicts_and_can_hide_no_call(store, tmp_path, loss):
    store.send(root(SESSION), approval("drop_db", attributes={"agent.parameters": '{"t": 1}'}))
    store.send(
        root(SESSION, trace=2, at=2000), tool("drop_db", {"t": 2}, trace=2, at=2001), tool("drop_all", trace=2, at=2002)
    )
    if loss == "erased":
        store.erase(EraseRequest(session="s", **WHY))
    else:
        assert store.archive(
            ArchiveRequest(before=store.search(trace=trace_id(2))[0]["received_at"], to=str(tmp_path / "old"))
        )["files"]
    before = shown(store)
    assert "erased or archived events" in store.verify()["notes"][0]
    assert store.rebuild(AdminRequest())["kept_runs"] == 1
    assert (shown(store), picked(store.search(tool_name="drop_db", event_type="tool_call"), "authorisation")) == (
        before,
        ["changed"],
    )
    store.tamper(HIDE.format(store.status()["events"]))
    assert problems(store) == [("amendments", "tool_call drop_all is hidden")]
    store.rebuild(AdminRequest())
    assert (problems(store), len(store.search(event_type="tool_call"))) == ([], 2)
