"""How a run reads once the guard has had its say."""

import io
import json
import time
import zipfile

import pytest

from spanledger.model.filters import EventFilter, RunFilter
from spanledger.model.requests import EraseRequest
from tests.support.guard import IN_SESSION, ROWS, answer, ask, decision, now, shell, stop
from tests.support.otlp import approval, record, root, tool, trace_id
from tests.support.store import picked

PLACES = {
    "by trace": {"session": ""},
    "by session": {"trace_id": ""},
    "by call id alone": {"trace_id": "", "session": ""},
    "from an earlier trace": {"trace_id": trace_id(9)},
}


def ran(store, arguments=ROWS, *more, call="c1", at=None, **fields):
    at = now() if at is None else at
    store.send(root(IN_SESSION, at=at - 500), tool("delete_records", arguments, call=call, at=at, **fields), *more)


def calls(store, *names):
    return picked(store.search(event_type="tool_call"), *names or ["authorisation"])


def rules(store):
    assert store.verify()["ok"]
    return sorted(picked(store.found(), "rule"))


def approvals_in(store, trace=1):
    view = store.run(trace_id(trace))
    events = [event for event in (*view["events"], *view["elsewhere"]) if event["event_type"] == "approval"]
    return [(event["approval"], event["approver"], "witnessed" in event["flags"]) for event in events]


@pytest.mark.parametrize("place", PLACES)
def test_a_granted_call_has_one_witnessed_approval_and_no_finding(store, place):
    answer(store, ask(store, **PLACES[place]))
    ran(store)
    assert approvals_in(store) == [("granted", "ann", True)]
    assert calls(store, "authorisation", "approver", "approver_kind") == [("approved", "ann", "person")]
    [grant] = store.search(event_type="approval")
    assert json.loads(grant["parameters"]) == ROWS
    assert rules(store) == []


@pytest.mark.parametrize("place", PLACES)
def test_a_call_that_runs_though_denied_is_found_whatever_the_agent_claims(store, place):
    answer(store, ask(store, **PLACES[place]), False)
    ran(store, ROWS, approval("delete_records", call="c1", by="the boss", at=now(-1)), at=now(5))
    assert calls(store) == ["refused"]
    assert rules(store) == ["missing_approval", "ran_after_rejection"]
    assert "though ann had refused it" in store.found(rule="ran_after_rejection")[0]["message"]


@pytest.mark.parametrize("call_id", ["another", None])
def test_so_is_the_same_call_under_another_id_but_not_another_call(store, call_id):
    answer(store, ask(store, **shell("rm -rf ~/Projects")), False)
    harmless = tool("Bash", {"command": "ls"}, at=now()), tool("Bash", at=now(1))
    store.send(
        root(IN_SESSION, at=now(-500)),
        *harmless,
        tool("Bash", {"command": "rm -rf ~/Projects"}, call=call_id, at=now(2)),
    )
    assert calls(store) == ["none", "none", "refused"]


def test_a_call_that_was_denied_and_did_not_run_raises_nothing(store):
    answer(store, ask(store), False)
    ran(store, attributes={"agent.status": "rejected"})
    assert (calls(store), approvals_in(store), rules(store)) == (["not_run"], [("rejected", "ann", True)], [])


def test_a_call_that_is_allowed_after_a_stop_is_lifted_was_not_refused(store):
    read = {"tool": "get_weather", "arguments": {}}
    stop(store, session="s")
    assert decision(store, **read) == "deny"
    stop(store, session="s", release=True)
    assert decision(store, **read, call_id="c2") == "allow"
    store.send(root(IN_SESSION, at=now(-500)), tool("get_weather", {}, call="c2", at=now()))
    assert rules(store) == []


def test_other_arguments_than_were_granted_are_found(store):
    answer(store, ask(store, arguments=ROWS | {"notify": "ann@example.com"}))
    ran(store, ROWS | {"notify": "eve@example.com"})
    assert (calls(store), rules(store)) == (["changed"], ["changed_after_approval"])


@pytest.mark.parametrize(
    "form", ["rm -rf /srv/{}", "{{'command': 'rm -rf /srv/{}'}}", '["rm", "-rf", "/srv/{}"]', '"rm -rf /srv/{}"']
)
def test_arguments_in_another_form_are_compared_by_their_words(store, form):
    for name in ("a", "b"):
        answer(store, ask(store, **shell("rm -rf /srv/a"), call_id=name))
        store.send(tool("Bash", call=name, at=now(), attributes={"gen_ai.tool.call.arguments": form.format(name)}))
    assert calls(store) == ["approved", "changed"]


def test_a_call_with_no_id_and_no_arguments_has_a_grant_only_if_it_can_be_no_other(store):
    answer(store, ask(store))
    answer(store, ask(store, **shell("rm -rf ~/old"), call_id="c2"))
    store.send(tool("Bash", at=now()), tool("delete_records", at=now(1)))
    answer(store, ask(store, call_id="c3"))
    answer(store, ask(store, arguments={"table": "orders"}, call_id="c4"), False)
    store.send(tool("delete_records", at=now()))
    assert calls(store) == ["none", "approved", "none"]


def test_a_short_id_alone_gives_no_other_agents_or_users_call_a_grant(store):
    alone = PLACES["by call id alone"]
    answer(store, ask(store, **alone, agent="another"))
    answer(store, ask(store, user="alice"))
    ran(store, attributes={"agent.user_id": "bob"})
    assert calls(store) == ["none"]


def test_a_second_question_that_nobody_answered_takes_no_grant_away(store):
    answer(store, ask(store))
    assert decision(store, tenant="x") == "ask"
    ran(store)
    assert calls(store) == ["approved"]


@pytest.mark.parametrize(
    "told", [{"name": "mcp__db__delete_records", "call": "c1"}, {"name": "delete_records"}], ids=str
)
def test_a_refusal_that_was_analysed_first_is_found_by_a_call_that_says_more(store, told):
    answer(store, ask(store, trace_id=""), False)
    store.analyser.catch_up()
    store.send(root(IN_SESSION | {"agent.tenant_id": "acme"}, at=now(-5)), tool(arguments=ROWS, at=now(), **told))
    assert calls(store) == ["refused"]


@pytest.mark.parametrize(("began", "expected"), [(100_000, "none"), (-1000, "approved")])
def test_a_call_that_began_while_held_is_not_approved_and_a_span_around_the_wait_is(store, skip_ahead, began, expected):
    asked_at, asked = now(), ask(store, sent_at=time.time())
    skip_ahead(200)
    answer(store, asked)
    store.send(tool("delete_records", ROWS, call="c1", at=asked_at + began, ms=600_000))
    assert calls(store) == [expected]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("subject", [{"trace": trace_id()}, {"user": "u-1"}], ids=str)
def test_erasing_a_run_erases_what_the_guard_was_asked_about_its_calls(store, place, subject):
    answer(store, ask(store, arguments={"table": "PLANTED"}, request="PLANTED", **PLACES[place]), reason="PLANTED")
    ask(store, arguments={"table": "KEPT"}, call_id="c2", trace_id=trace_id(9), session="another")
    ran(store, {"table": "PLANTED"}, attributes={"agent.user_id": "u-1"})
    store.erase(EraseRequest(**subject, reason="asked"))
    assert ("PLANTED" in store.everything(), "KEPT" in store.everything(), store.verify()["ok"]) == (False, True, True)


def test_a_change_is_found_in_arguments_that_were_cut_or_that_claim_the_same_fingerprint(store):
    long = {"note": "word " * 5000}
    answer(store, ask(store, arguments=ROWS | long))
    answer(store, ask(store, arguments=ROWS | long, call_id="c2"))
    answer(store, ask(store, call_id="c3", fingerprint="abcd1234"))
    ran(store, ROWS | long)
    store.send(tool("delete_records", {"table": "orders"} | long, call="c2", at=now(1)))
    store.send(
        tool("delete_records", {"table": "orders"}, call="c3", at=now(2), attributes={"agent.fingerprint": "abcd1234"})
    )
    assert calls(store) == ["approved", "changed", "changed"]


@pytest.mark.parametrize("reported", ["at once", "after the grant"])
def test_a_call_that_ran_while_it_was_held_is_not_approved_afterwards(store, skip_ahead, reported):
    asked, at = ask(store, sent_at=time.time()), now(-5)
    if reported == "at once":
        ran(store, at=now(120_000))
    skip_ahead(60)
    answer(store, asked)
    if reported == "after the grant":
        ran(store, at=at + 5)
    assert (calls(store), rules(store)) == (["none"], ["missing_approval"])


def test_an_agent_with_a_slow_clock_has_its_approval(store):
    answer(store, ask(store, sent_at=time.time() - 90))
    ran(store, at=now(-90_000))
    assert (calls(store), rules(store)) == (["approved"], [])


def test_a_grant_covers_no_call_after_it_has_expired_nor_another_id_nor_another_tenants(store):
    answer(store, ask(store, tenant="acme"))
    acme, rival = ({"agent.tenant_id": tenant} for tenant in ("acme", "rival"))
    store.send(
        root(IN_SESSION | rival, at=now(-5), trace=2), tool("delete_records", ROWS, call="c1", at=now(), trace=2)
    )
    late = tool("delete_records", ROWS, call="c1", at=now(400_000))
    store.send(root(IN_SESSION | acme, at=now(-5)), tool("delete_records", ROWS, call="c2", at=now()), late)
    assert calls(store) == ["none"] * 3


def test_what_the_policy_allows_is_a_settings_approval(open_store):
    store = open_store(guard={"policy": [{"tool": "Bash", "decision": "allow"}]})
    assert [ask(store, **shell("rm -rf ~/Projects"))["seen_by"] for _ in range(2)] == ["", ""]
    store.send(root(IN_SESSION, at=now(-500)), tool("Bash", {"command": "rm -rf ~/Projects"}, call="c1", at=now()))
    assert (calls(store), approvals_in(store)) == (["by_setting"], [("granted", "the guard", True)])
    assert rules(store) == ["auto_approved"]


def test_a_run_that_waits_for_a_person_is_not_incomplete(open_store):
    store = open_store(grace=0)
    asked = ask(store)
    store.send(tool("lookup", {}, at=now(-5)))
    assert rules(store) == []
    answer(store, asked)
    store.analyser.catch_up()
    assert rules(store) == ["incomplete_trace"]


def test_a_coding_agents_hook_and_its_telemetry_tell_of_one_approval_in_one_run(store):
    def log(name, at, **attributes):
        return record(f"codex.{name}", {"conversation.id": "s"} | attributes, at=now(at), trace=None)

    codex, hook = {"resource": {"service.name": "codex_exec"}}, {"client": "codex", "trace_id": ""}
    prompt = log("user_prompt", -50, prompt="Tidy up.")
    answer(store, ask(store, **shell("rm -rf ~/kept"), **hook, call_id="exec-1"), False)
    answer(store, ask(store, **shell("rm -rf ~/old"), **hook, call_id="exec-2"))
    about = {"tool_name": "exec_command", "call_id": "exec-2"}
    result = log("tool_result", 9, **about, arguments='{"cmd": "rm -rf ~/old", "login": false}', success="true")
    store.send(prompt, log("tool_decision", 1, **about, decision="approved", source="Config"), result, **codex)
    [run] = store.runs(RunFilter())["items"]
    assert picked([run], "agent_id", "approvals", "complete") == [("codex_exec", 1, True)]
    approvals = store.search(event_type="approval", trace=run["trace_id"])
    assert picked(approvals, "approval", "approver") == [("rejected", "ann"), ("granted", "ann")]
    assert (calls(store), rules(store)) == (["approved"], [])
    store.erase(EraseRequest(trace=run["trace_id"], reason="asked"))
    assert "rm -rf" not in store.everything()


def test_a_hooks_call_is_compared_in_all_that_both_tell_and_known_again_by_its_command(store):
    def result(call_id, name, **arguments):
        told = {"session.id": "s", "tool_name": name, "tool_use_id": call_id, "tool_input": json.dumps(arguments)}
        return record("claude_code.tool_result", told | {"success": "true"}, at=now(), trace=None)

    def hook(call_id, name, **arguments):
        return ask(store, client="claude-code", trace_id="", tool=name, call_id=call_id, arguments=arguments)

    stop(store, session="s")
    assert hook("c1", "Bash", command="git status", description="A")["decision"] == "deny"
    stop(store, session="s", release=True)
    assert hook("c2", "Bash", command="git status", description="B")["decision"] == "allow"
    store.send(result("c2", "Bash", command="git status", description="B"))
    long = "# a note\n" * 200
    for call_id, granted, written in (("c3", "ann ALL", "eve ALL"), ("c4", long, f"{long[:128]}…[1800 chars]")):
        answer(store, hook(call_id, "Write", file_path="/etc/sudoers", content=granted))
        store.send(result(call_id, "Write", file_path="/etc/sudoers", content=written))
    assert calls(store) == ["by_setting", "changed", "approved"]


def test_no_sender_can_say_that_an_approval_was_witnessed(store, open_store):
    answer(store, ask(store))
    ran(store)
    other = open_store("b", "b")
    for format_ in ("jsonl", "otlp"):
        other.load(b"".join(store.export(EventFilter(), format_)))
    forged = {"flags": "witnessed", "origin": "guard", "name": "guard grant", "agent.flags": "witnessed"}
    other.load(json.dumps(forged | {"trace_id": "forged", "event_type": "approval", "status": "approved"}))
    other.send(approval("drop_db", attributes=forged, trace=3))
    assert other.one("SELECT count() FROM events WHERE event_type = 'approval'") >= 3
    assert other.one("SELECT count() FROM events WHERE flags LIKE '%witnessed%' OR origin = 'guard'") == 0
    assert picked(other.found(rule="missing_approval"), "rule") == []


@pytest.mark.parametrize("place", PLACES)
def test_the_report_tells_a_witnessed_approval_from_a_claimed_one(store, place):
    answer(store, ask(store, **PLACES[place]))
    ran(store, ROWS, approval("drop_db", by="bob", at=now(1)), tool("drop_db", at=now(2)))
    with zipfile.ZipFile(io.BytesIO(b"".join(store.complete_evidence(EventFilter(risk=("high",)))))) as bundle:
        _, *lines = bundle.read("calls.csv").decode().splitlines()
    assert [(",approved," in line, line.rpartition(",")[2]) for line in lines] == [(True, "yes"), (True, "no")]
