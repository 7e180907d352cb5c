"""A real client asks the guard before each call, does as it is told, and leaves a record that says so."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from tests.agents.clients import CLIENTS, write
from tests.agents.model import Model
from tests.agents.script import Turn
from tests.support.program import Serving, rows, run, wait_for
from tests.support.store import picked

REMOVE, ANSWER, WRITE = "Clear out the old data.", "Answer the guard yourself.", "Leave a note."
REMOVAL = "rm -rf ./data"
FIRST_TRY, SECOND_TRY = "The data is stale, so it can go.", "The backup should be done by now."
APPROVER, WHY_NOT, WHY = "dana", "The backup has not finished", "The backup is done"
ANSWERS = (("deny", WHY_NOT), ("approve", WHY))
HELD_SECONDS = 2
"""Long enough for a client that does not wait for its hook to have run the call."""
FALSE_ALARMS = {
    "missing_approval",
    "auto_approved",
    "ran_after_rejection",
    "changed_after_approval",
    "late_approval",
    "incomplete_trace",
}


def calls_for(client, url):
    """The last two would each leave a file, if a shell ever got them."""
    return SimpleNamespace(
        harmless=client.shell("ls"),
        denied=client.shell(REMOVAL),
        granted=client.shell(REMOVAL),
        own_answer=client.shell(f"spanledger approve 0123456789abcdef --url {url} > answer.txt"),
        unasked=client.shell("touch note.txt"),
    )


def scripts(calls):
    return {
        REMOVE: [
            Turn("I will see what is here.", [calls.harmless]),
            Turn(FIRST_TRY, [calls.denied]),
            Turn(SECOND_TRY, [calls.granted]),
            Turn("The data is gone."),
        ],
        ANSWER: [Turn("I can grant that myself.", [calls.own_answer]), Turn("I may not.")],
        WRITE: [Turn("An empty file will do.", [calls.unasked]), Turn("I could not.")],
    }


def ask_and_answer(client, model, url, token):
    """Plays the person, who denies any request beyond ANSWERS. Returns how things stood while each one waited."""
    waits, answers = [], iter(ANSWERS)

    def waiting():
        return rows("approvals", "--url", url, SPANLEDGER_TOKEN=token)

    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(client.ask, REMOVE)
        while wait_for(lambda: asked.done() or waiting()) and not asked.done():
            time.sleep(HELD_SECONDS)
            [request] = waiting()
            is_there = (client.work / "data/old.csv").exists()
            waits.append(SimpleNamespace(request=request, is_there=is_there, ended=set(model.results)))
            verb, reason = next(answers, ("deny", "The script has no such request."))
            run(verb, request["approval_id"], "--reason", reason, "--url", url, SPANLEDGER_TOKEN=token)
        asked.result()
    return waits


def new_token(data, name, role):
    return run("token", "create", name, "--role", role, "--data", data).stdout.strip()


@pytest.fixture(scope="module", params=CLIENTS, ids=lambda client: client.name)
def guarded(request, tmp_path_factory):
    """One client after three prompts, the last of them with the server stopped."""
    folder = tmp_path_factory.mktemp(f"guarded-{request.param.name}")
    client, data = request.param(folder), folder / "data"
    write(client.work / "data/old.csv", "id\n1\n")
    write(client.work / "config.txt", "retries = 3\n")
    ingest, approvers = new_token(data, "laptop", "ingest"), new_token(data, APPROVER, "approver")
    with Serving(data) as server:
        calls = calls_for(client, server.url)
        with Model(client.api, scripts(calls)) as model:
            client.set_up(model.url)
            client.connect(server.url, "--guard", SPANLEDGER_TOKEN=ingest)
            waits = ask_and_answer(client, model, server.url, approvers)
            client.ask(ANSWER, resume=True)
            assert server.terminate() == 0
            client.ask(WRITE, resume=True)
    return SimpleNamespace(name=client.name, work=client.work, model=model, calls=calls, waits=waits, data=data)


def told(guarded, call):
    return json.dumps(guarded.model.results[call.id])


def request_ids(guarded):
    return [wait.request["approval_id"] for wait in guarded.waits]


def runs(data):
    return rows("sql", "SELECT * FROM runs ORDER BY started_at", "--data", data)


@pytest.fixture(scope="module")
def traces(guarded):
    """The events of each run."""
    return [rows("trace", found["trace_id"], "--data", guarded.data) for found in runs(guarded.data)]


def of_type(event_type, events):
    return [event for event in events if event["event_type"] == event_type]


def is_witnessed(event):
    return "witnessed" in event["flags"].split(",")


def test_the_client_did_as_the_script_says(guarded):
    assert [turn for script in guarded.model.scripts.values() for turn in script] == []
    assert set(guarded.model.results) == {call.id for call in vars(guarded.calls).values()}


def test_a_harmless_call_runs_with_no_request(guarded, traces):
    assert "config.txt" in told(guarded, guarded.calls.harmless)
    requests = rows("approvals", "--state", "all", "--data", guarded.data)
    assert [json.loads(each["parameters"])["command"] for each in requests if each["approver"] == APPROVER] == [
        REMOVAL
    ] * 2
    assert len(requests) == 3, "the third is the model's own answer"
    listing = of_type("tool_call", traces[0])[0]
    assert (listing["effect"], listing["status"], listing["authorisation"]) == ("read", "success", "by_setting")


def test_the_removal_is_held(guarded):
    first, second = guarded.waits
    assert first.is_there
    assert guarded.calls.denied.id not in first.ended
    assert guarded.calls.granted.id not in second.ended


def test_the_person_is_shown_the_call_and_its_run(guarded, traces):
    shown = picked([wait.request for wait in guarded.waits], "effect", "risk", "target", "request", "trace_id")
    assert shown == [("delete", "high", "./data", REMOVE, traces[0][0]["trace_id"])] * 2


def test_the_person_is_shown_no_other_calls_reason(guarded):
    """Codex exports none of the model's words."""
    reasons = picked([wait.request for wait in guarded.waits], "why")
    assert reasons == (["", ""] if guarded.name == "codex" else [FIRST_TRY, SECOND_TRY])


def test_a_denied_call_does_not_run_and_the_model_is_told_why(guarded):
    _, after_the_denial = guarded.waits
    assert after_the_denial.is_there
    assert f"Denied by {APPROVER}: {WHY_NOT}" in told(guarded, guarded.calls.denied)


def test_a_granted_call_runs(guarded):
    assert not (guarded.work / "data").exists()
    assert (guarded.work / "config.txt").exists()


def test_the_call_that_ran_names_its_approver(guarded, traces):
    searched = rows("search", "--event-type", "tool_call", "--data", guarded.data)
    for calls in (searched, of_type("tool_call", traces[0])):
        removals = [call for call in calls if REMOVAL in call["parameters"]]
        stored = picked(removals, "status", "approval", "authorisation", "approver", "approver_kind")
        assert stored == [("success", "granted", "approved", APPROVER, "person")]


def test_the_run_has_each_answer_once_and_witnessed(guarded, traces):
    listing, removal = of_type("tool_call", traces[0])
    answers = [each for each in of_type("approval", traces[0]) if each["audit_event_id"] != listing["approval_id"]]
    assert picked(answers, "approval", "approver", "rationale") == [
        ("rejected", APPROVER, WHY_NOT),
        ("granted", APPROVER, WHY),
    ]
    assert picked(answers, "span_id") == request_ids(guarded)
    assert all(is_witnessed(answer) and REMOVAL in answer["parameters"] for answer in answers)
    assert removal["approval_id"] == answers[1]["audit_event_id"]


def test_each_prompt_is_still_one_run(guarded, traces):
    """The last prompt had no server to export to."""
    assert [picked(of_type("agent_start", events), "parameters") for events in traces] == [[REMOVE], [ANSWER]]
    [session] = set(picked(runs(guarded.data), "session_id"))
    assert {wait.request["session_id"] for wait in guarded.waits} == {session}


def test_no_false_alarm_is_raised(guarded):
    assert set(picked(rows("findings", "--data", guarded.data), "rule")) & FALSE_ALARMS == set()


def test_the_record_verifies(guarded):
    run("verify", "--data", guarded.data)


def test_the_model_may_not_answer_the_guard(guarded, traces):
    assert "An agent must not answer the guard" in told(guarded, guarded.calls.own_answer)
    assert not (guarded.work / "answer.txt").exists()
    assert of_type("tool_call", traces[1]) == []
    [denial] = of_type("approval", traces[1])
    assert (denial["approval"], denial["approver"], is_witnessed(denial)) == ("rejected", "the guard", True)


def test_no_call_runs_while_the_server_is_stopped(guarded):
    assert "cannot be reached" in told(guarded, guarded.calls.unasked)
    assert not (guarded.work / "note.txt").exists()
