"""A request from its ask to its answer, and what may go wrong between."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.app.tokens import Holder, Tokens
from spanledger.errors import ConflictError, SpanledgerError, UnavailableError
from spanledger.guard import request_cache
from spanledger.model.guard import ApprovalFilter
from spanledger.model.requests import EraseRequest
from spanledger.store import guard_queries
from spanledger.web import guard_route
from tests.support.guard import (
    DELETION,
    IN_SESSION,
    ROWS,
    answer,
    ask,
    ask_over_http,
    decision,
    held,
    now,
    post,
    sealed,
    shell,
    stop,
    waiting,
)
from tests.support.otlp import request, root, tool, trace_id
from tests.support.program import PATIENCE, Serving, rows, run, wait_for
from tests.support.store import picked
from tests.support.webhooks import Hook

READ = {"tool": "get_weather", "arguments": {}}


def test_to_ask_again_gives_the_current_answer_and_seals_nothing_more(store):
    first = ask(store, arguments={"table": "t", "limit": 1})
    assert ask(store, arguments='{"limit": 1, "table": "t"}') == first
    answer(store, first, reason="They are tests.")
    told = ask(store, arguments={"limit": 1, "table": "t"})
    assert picked([told], "decision", "approval_id", "seen_by") == [("allow", first["approval_id"], "ann")]
    assert told["reason"] == "Granted by ann: They are tests."
    refused = ask(store, call_id="c2")
    answer(store, refused, False, reason="Not these.")
    assert [ask(store, call_id="c2")["reason"] for _ in range(2)] == ["Denied by ann: Not these."] * 2
    assert sealed(store) == ["guard ask", "guard grant", "guard ask", "guard refusal"]


@pytest.mark.parametrize(
    "changed",
    [
        {"call_id": "c2"},
        {"session": "another"},
        {"tenant": "another"},
        {"agent": "another"},
        {"tool": "drop_records"},
        {"arguments": {"table": "orders", "password": "one", "after": 2**70}},
        {"arguments": {"table": "customers", "password": "two", "after": 2**70}},
        {"arguments": {"table": "customers", "password": "one", "after": 2**70 + 1}},
        {"arguments": {"table": "customers", "password": "one", "after": 2**70, "more": None}},
    ],
    ids=str,
)
def test_a_grant_is_for_one_call_id_and_exactly_its_arguments(store, receiver, changed):
    granted = {"arguments": {"table": "customers", "password": "one", "after": 2**70}}
    answer(store, ask_over_http(receiver, **granted))
    assert ask_over_http(receiver, **granted | changed)["decision"] == "ask"
    assert ask_over_http(receiver, **granted)["decision"] == "allow"


def test_a_grant_cannot_be_replayed_once_its_call_has_run(store):
    first = ask(store)
    answer(store, first)
    store.send(root(IN_SESSION, at=now(-100)), tool("delete_records", ROWS, call="c1", at=now()))
    again = ask(store)
    assert (again["decision"], again["approval_id"] != first["approval_id"]) == ("ask", True)
    store.send(tool("delete_records", ROWS, call="c1", at=now(5)))
    assert picked(store.search(event_type="tool_call"), "authorisation") == ["approved", "none"]


def test_a_grant_expires_and_no_answer_in_time_is_a_refusal(store, skip_ahead):
    granted, unanswered, hurried = ask(store), ask(store, call_id="c2"), ask(store, call_id="c3", within=60)
    answer(store, granted)
    skip_ahead(100)
    assert [decision(store, call_id=each) for each in ("c1", "c2", "c3")] == ["allow", "ask", "deny"]
    skip_ahead(201)
    assert waiting(store) == []
    for late in (unanswered, hurried):
        with pytest.raises(ConflictError, match="has expired"):
            answer(store, late)
    assert ask(store, call_id="c2")["reason"] == "Nobody answered within 5 minutes."
    assert decision(store) == "ask"


def test_a_server_seals_the_expiry_of_a_request_that_nobody_asks_about_again(store, receiver):
    ask_over_http(receiver, within=0.2)
    wait_for(lambda: sealed(store) == ["guard ask", "guard expiry"])
    assert ask_over_http(receiver, call_id="c2", within=0.2, wait=PATIENCE)["decision"] == "deny"


def test_a_standing_grant_covers_the_tool_and_effect_in_its_session_until_it_ends(store, skip_ahead):
    answer(store, ask(store, **shell("rm -rf ~/one")), standing=True)
    later = ask(store, **shell("rm -rf ~/two"), call_id="c2")
    assert (later["decision"], later["seen_by"]) == ("allow", "")
    assert decision(store, **shell("rm -rf ~/two"), session="another") == "ask"
    assert decision(store, **shell("chmod -R 777 /etc")) == "ask"
    assert decision(store, call_id="c3") == "ask"
    calls = [tool("Bash", {"command": f"rm -rf ~/{x}"}, call=f"c{n}", at=now(n)) for n, x in ((1, "one"), (2, "two"))]
    store.send(root(IN_SESSION, at=now(-100)), *calls)
    assert picked(store.search(event_type="tool_call"), "authorisation", "approver") == [
        ("approved", "ann"),
        ("by_setting", "ann"),
    ]
    skip_ahead(9 * 3600)
    assert decision(store, **shell("rm -rf ~/three")) == "ask"
    with pytest.raises(SpanledgerError, match="names none"):
        answer(store, ask(store, session=""), standing=True)


def test_a_stop_ends_a_standing_grant_for_good(store):
    answer(store, ask(store), standing=True)
    stop(store, session="s")
    stop(store, session="s", release=True)
    assert decision(store, call_id="c2") == "ask"


@pytest.fixture
def receivers(open_store):
    """Two on one database, as on a ClickHouse server."""
    one = open_store(folder="one")
    other = open_store(folder="other").with_digest_key_of(one)
    for each in (one, other):
        each.guard.cache.is_shared = True
    return one, other


def test_what_one_receiver_seals_counts_at_another(receivers, listen):
    one, other = receivers
    receiver, asked = listen(one), ask(other)
    assert ask(one) == asked
    with ThreadPoolExecutor() as pool:
        waited = pool.submit(ask_over_http, receiver, wait=PATIENCE)
        answer(other, asked)
        assert waited.result()["decision"] == "allow"
    assert decision(one, **READ) == "allow"
    stop(other, session="s")
    assert decision(one, **READ) == "deny"


@pytest.mark.parametrize("apart", [False, True], ids=["at one receiver", "at two"])
def test_of_two_answers_at_once_only_one_is_sealed(receivers, apart):
    stores = receivers if apart else receivers[:1] * 2
    for number in range(8):
        asked, together = ask(stores[0], call_id=f"c{number}"), threading.Barrier(2)

        def attempt(store, grants, asked=asked, together=together):
            together.wait(PATIENCE)
            try:
                return answer(store, asked, grants)["state"]
            except ConflictError as error:
                return str(error)

        with ThreadPoolExecutor() as pool:
            winner, loser = sorted(pool.map(attempt, stores, (True, False)), key=len)
        assert loser == f"request {asked['approval_id']} was {winner} by ann already"
        told = {decision(store, call_id=f"c{number}") for store in receivers}
        assert told == {"allow" if winner == "granted" else "deny"}
    assert len(sealed(stores[0])) == 16


def test_the_turn_of_a_receiver_that_died_passes_on(receivers, monkeypatch):
    store = receivers[0]
    monkeypatch.setattr(guard_queries, "TURN_SECONDS", 10 * PATIENCE)
    asked, queries = ask(store), guard_queries.GuardQueries(store.database)
    assert (queries.take_turn(asked["approval_id"]), queries.take_turn(asked["approval_id"])) == (True, False)
    monkeypatch.setattr(guard_queries, "TURN_SECONDS", 0)
    assert answer(store, asked)["state"] == "granted"


def test_a_request_its_answer_and_a_stop_each_survive_kill_9(tmp_path):
    data = tmp_path / "data"
    with Serving(data) as server:
        asked = ask_over_http(server)
    with Serving(data) as server:
        assert picked(rows("approvals", "--data", data), "approval_id") == [asked["approval_id"]]
        assert ask_over_http(server) == asked
        told = run("approve", asked["approval_id"][:6], "--by", "ann", "--data", data).stdout
        assert told.endswith("is granted by ann (not authenticated).\n")
        run("stop", "--agent", "runaway", "--reason", "It loops.", "--data", data)
    assert "already" in run("deny", asked["approval_id"], "--data", data, status=2).stderr
    assert "runaway" in run("stop", "--data", data).stdout
    with Serving(data) as server:
        assert ask_over_http(server)["decision"] == "allow"
        assert ask_over_http(server, **READ, agent="runaway")["decision"] == "deny"
        run("verify", "--data", data)


def test_200_waiting_agents_hold_up_neither_ingest_nor_each_other(store, receiver):
    with ThreadPoolExecutor(200) as pool:
        agents = [
            pool.submit(ask_over_http, receiver, agent="bot", session=f"s{n}", trace_id=trace_id(n), wait=PATIENCE)
            for n in range(200)
        ]
        wait_for(lambda: store.approvals(ApprovalFilter(limit=1))["count"] == 200)
        assert receiver.http("/v1/traces", request(root(trace=500)).SerializeToString()).status == 200
        receiver.export(request(root(trace=501)))
        assert ask_over_http(receiver, **READ)["decision"] == "allow"
        assert receiver.http("/approvals").status == 200
        by_session = {each["session_id"]: each for each in waiting(store)}
        answer(store, by_session["s199"])
        assert agents[199].result()["decision"] == "allow"
        assert not any(agent.done() for agent in agents[:199])
        for n in range(10):
            answer(store, by_session[f"s{n}"], n % 2 == 0)
            assert agents[n].result()["decision"] == ("deny" if n % 2 else "allow")
        stop(store, agent="bot")
        assert {agent.result()["decision"] for agent in agents[10:199]} == {"deny"}


def test_pending_requests_are_bounded_for_each_tenant_and_in_all(open_store):
    store = open_store(guard={"max_pending": 2})
    with ThreadPoolExecutor(8) as pool:
        told = list(pool.map(lambda n: ask(store, tenant="flood", call_id=f"c{n}"), range(8)))
    assert sorted(picked(told, "decision")) == ["ask"] * 2 + ["deny"] * 6
    assert {each["reason"] for each in told} == {"Its risk is high.", "Too many requests are waiting for an answer."}
    assert [decision(store, tenant=f"t{n}") for n in range(19)] == ["ask"] * 18 + ["deny"]
    answer(store, waiting(store)[0], False)
    assert decision(store, tenant="t18") == "ask"


def test_agents_beyond_the_limit_are_told_to_ask_again(receiver, monkeypatch):
    monkeypatch.setattr(guard_route, "MAX_WAITING", 0)
    assert ask_over_http(receiver, wait=10 * PATIENCE, within=10 * PATIENCE)["decision"] == "ask"


def test_a_flood_of_denials_is_forgotten_and_what_concerns_a_person_is_not(store, monkeypatch):
    monkeypatch.setattr(request_cache, "MAX_REQUESTS", 3)
    first = ask(store)
    answer(store, ask(store, call_id="c2"))
    stop(store, agent="flood")
    for number in range(4):
        ask(store, agent="flood", call_id=f"other {number}")
    assert store.approvals(ApprovalFilter(state="all"))["count"] == 3
    assert (ask(store), decision(store, call_id="c2")) == (first, "allow")


def test_a_request_that_was_left_for_days_expires_when_the_server_is_back(open_store, skip_ahead):
    ask(first := open_store())
    first.intake.close()
    skip_ahead(3 * 86_400)
    (again := open_store()).guard.tend()
    assert sealed(again) == ["guard ask", "guard expiry"]


def test_a_call_whose_request_was_erased_can_be_asked_about_anew(open_store):
    answer(first := open_store(), asked := ask(first))
    first.erase(EraseRequest(session="s", reason="asked"))
    first.intake.close()
    anew = ask(again := open_store())
    assert (anew["decision"], held(again)["approval_id"]) == ("ask", anew["approval_id"])
    assert anew["approval_id"] != asked["approval_id"]


def test_an_expiry_does_not_cross_an_answer_that_another_receiver_is_sealing(receivers, skip_ahead, monkeypatch):
    monkeypatch.setattr(guard_queries, "TURN_SECONDS", 10 * PATIENCE)
    one, other = receivers
    asked = ask(one)
    assert guard_queries.GuardQueries(one.database).take_turn(asked["approval_id"])
    skip_ahead(301)
    other.guard.tend()
    assert (decision(other), sealed(other)) == ("ask", ["guard ask"])


def test_the_folder_remembers_the_policy_and_a_change_of_it_is_sealed(tmp_path):
    data, config = tmp_path / "data", tmp_path / "settings.yaml"
    config.write_text("guard: {policy: [{tool: get_weather, decision: deny}]}")
    for options in (("--config", config), ()):
        with Serving(data, *options) as server:
            assert ask_over_http(server, **READ)["decision"] == "deny"
    config.write_text("")
    with Serving(data, "--config", config) as server:
        assert ask_over_http(server, **READ)["decision"] == "allow"
        assert "is empty" in run("stop", "--session", "", "--data", data, status=2).stderr
        run("stop", "--session", "other", "--data", data)
        assert ask_over_http(server, **READ, session=None, session_id="other")["decision"] == "deny"
    assert "Changed: guard." in picked(rows("search", "--event-type", "admin", "--data", data), "rationale")


def test_only_an_approver_of_that_tenant_answers_and_under_the_tokens_name(store, listen):
    holders = [Holder("bot", "ingest", "acme"), Holder("ann", "approver", "acme"), Holder("eve", "approver", "rival")]
    holders += [Holder("viewer", "read"), Holder("root", "admin")]
    tokens = {holder.name: Tokens(store.keys.path).create(holder) for holder in holders}
    receiver = listen(store)
    path = f"approvals/{ask_over_http(receiver, tokens['bot'])['approval_id']}/approve"
    assert [post(receiver, path, {}, tokens.get(name, ""))[0] for name in ("", "bot", "viewer", "eve")] == [
        401,
        403,
        403,
        404,
    ]
    assert post(receiver, path, {"by": "someone else"}, tokens["ann"])[1]["approver"] == "ann"
    assert ask_over_http(receiver, tokens["bot"])["seen_by"] == "ann"
    assert post(receiver, "guard", DELETION, tokens["ann"])[0] == 403

    own = ask_over_http(receiver, tokens["root"])["approval_id"]
    assert post(receiver, f"approvals/{own}/approve", {}, tokens["root"]) == (
        403,
        {"detail": "the token that asked cannot approve"},
    )
    assert post(receiver, f"approvals/{own}/approve", {}, tokens["ann"])[0] == 404


def test_the_commands_name_the_tokens_holder_on_the_servers_own_folder_too(tmp_path):
    data = tmp_path / "data"
    bot, ann = (
        run("token", "create", *each, "--data", data).stdout.strip()
        for each in (("bot", "--role", "ingest"), ("ann", "--role", "approver"))
    )
    with Serving(data) as server:
        asked = ask_over_http(server, bot, request="Tidy \x1b[2Jup", why="They are old.")["approval_id"]
        shown = run("approvals", "--data", data).stdout
        assert all(each in shown for each in (asked, "would delete", '"customers"', "Tidy \\x1b[2Jup", "They are old."))
        assert "role approver" in run("approve", asked, "--data", data, status=2, SPANLEDGER_TOKEN=bot).stderr
        run("approve", "0000", "--data", data, status=1)
        [row] = rows("deny", asked, "--reason", "No.", "--data", data, SPANLEDGER_TOKEN=ann)
        assert picked([row], "state", "approver", "answer_reason") == [("denied", "ann", "No.")]


def test_an_erased_request_shows_nothing_and_cannot_be_granted(store):
    asked = ask(store, arguments={"table": "PLANTED"}, user="u-1", request="PLANTED", why="PLANTED")
    store.erase(EraseRequest(user="u-1", reason="asked"))
    with pytest.raises(ConflictError, match="erased"):
        answer(store, asked)
    assert "PLANTED" not in json.dumps([held(store), answer(store, asked, False)]) + store.everything()
    assert store.verify()["ok"]


def test_nothing_takes_effect_that_could_not_be_sealed(store, monkeypatch):
    asked = ask(store)
    stop(store, agent="runaway")

    def fail(sealed):
        raise UnavailableError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(store.facts, "append", fail)
        with pytest.raises(UnavailableError):
            answer(store, asked)
        assert [decision(store), decision(store, call_id="c2"), decision(store, **READ, agent="runaway")] == [
            "ask",
            "deny",
            "deny",
        ]
    assert sealed(store) == ["guard ask"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("[]", 400, "JSON object"),
        ("{", 400, "not JSON"),
        ("[" * 100_000, 400, "not JSON"),
        ('{"tool": "t", "call_id": "c"}', 400, "arguments: Field required"),
        ('{"tool": " ", "call_id": "c", "arguments": {}}', 400, "tool is empty"),
        ('{"tool": "t", "call_id": "", "arguments": {}}', 400, "call_id is empty"),
        ('{"tool": ["t"], "call_id": "c", "arguments": {}}', 400, "tool: "),
        ('{"tool": "t", "call_id": "c", "arguments": {}, "wait": NaN}', 400, "seconds"),
        ('{"tool": "put", "call_id": "c", "arguments": {}, "session": "s", "spans": "!"}', 400, "base64"),
        ('{"tool": "put", "call_id": "c", "arguments": {}, "session": "s", "spans": "AAAA"}', 400, "protobuf"),
        (json.dumps(DELETION | {"arguments": "x" * (9 << 20)}), 413, "8 MiB"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_a_bad_question_is_refused_with_its_cause(receiver, body, status, cause):
    response = receiver.http("/api/v1/guard", body, "application/json")
    assert (response.status, cause in json.loads(response.data)["detail"]) == (status, True), response.data


def test_odd_text_is_held_like_any_other(store, receiver):
    odd = {
        "arguments": {"table": "a\0\ud800\u202e"},
        "call_id": 7,
        "session": "s\0",
        "user": None,
        "trace_id": "my run",
    }
    answer(store, ask_over_http(receiver, **odd), reason="ok\0\ud800")
    assert ask_over_http(receiver, **odd)["decision"] == "allow"
    assert receiver.http("/approvals").status == 200
    assert store.verify()["ok"]


def test_webhooks_link_to_the_inbox_once_and_following_a_link_changes_nothing(open_store, listen):
    with Hook() as plain, Hook() as slack, Hook() as quiet:
        alerts = {"a": {"url": plain.url}, "b": {"url": slack.url, "format": "slack"}}
        store = open_store(alerts=alerts | {"c": {"url": quiet.url, "approvals": False}})
        receiver = listen(store)
        asked = ask_over_http(receiver, arguments={"table": "<!channel>", "password": "hunter2"})
        link = f"{receiver.url}/approvals/{asked['approval_id']}"
        [message], [for_slack] = wait_for(plain.messages), wait_for(slack.messages)
        assert (message["type"], picked(message["approvals"], "url")) == ("approvals.requested", [link])
        assert f"<{link}|Answer in the inbox>" in json.dumps(for_slack)
        assert "<!channel>" not in for_slack["text"]
        assert "hunter2" not in json.dumps([message, for_slack])
        path = link.removeprefix(receiver.url)
        assert [receiver.http(each).status for each in (path, f"{path}/approve", f"/api/v1{path}/approve")] == [
            200,
            405,
            405,
        ]
        ask_over_http(receiver, call_id="c2")
        wait_for(lambda: plain.messages()[1:])
        assert (picked(plain.messages(), "count"), len(waiting(store)), quiet.messages()) == ([1, 1], 2, [])
