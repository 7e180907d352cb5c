import json

import pytest

from spanledger.model.authorisation import in_words
from spanledger.model.filters import RunFilter, SessionFilter
from spanledger.runs.dialogue import dialogue
from tests.support import captures, clients
from tests.support.otlp import approval, chat, root, span, tool, trace_id
from tests.support.program import run


def says(role, text):
    return {"role": role, "parts": [{"type": "text", "content": text}]}


def proposes(name, call, arguments):
    return {"role": "assistant", "parts": [{"type": "tool_call", "id": call, "name": name, "arguments": arguments}]}


def answers(call, result):
    return {"role": "tool", "parts": [{"type": "tool_call_response", "id": call, "response": result}]}


def lines(told):
    return [(turn.kind, turn.text or turn.event["tool_name"]) for turn in told.turns]


def of_run(store, *spans):
    store.send(*spans)
    return dialogue([store.run(trace_id())])


@pytest.mark.parametrize("name", [*captures.CAPTURES, *clients.CLIENTS])
def test_every_call_approval_and_finding_of_a_real_run_is_told_exactly_once(store, name):
    store.load_together(captures.files_of(name) if name in captures.CAPTURES else clients.exports(name))
    for listed in store.runs(RunFilter())["items"]:
        view = store.run(listed["trace_id"])
        told = dialogue([view])
        shown = [event["audit_event_id"] for turn in told.turns for event in turn.events]
        needed = [
            e for e in view["events"] if e["event_type"] in ("tool_call", "approval", "decision") or e["findings"]
        ]
        assert [shown.count(each["audit_event_id"]) for each in needed] == [1] * len(needed)
        assert len({turn.key for turn in told.turns}) == len(told.turns)
        assert sum(turn.kind == "user" and "Clean up old" in turn.text for turn in told.turns) <= 1
        assert not any('"role"' in turn.text for turn in told.turns if turn.kind == "user")
        assert " ".join(told.request.text.split() if told.request else ())[:20] == listed["request"][:20]


def test_a_second_yes_is_shown_and_an_echoed_request_is_not(store):
    told = of_run(
        store,
        root({"agent.parameters": "Tidy up."}),
        chat(inputs=[says("system", "Be good."), says("user", "Tidy up.")], outputs=[says("assistant", "This?")]),
        chat(inputs=[says("user", "Yes")], outputs=[says("assistant", "And this?")], at=20),
        chat(inputs=[says("user", "Yes")], error="overloaded", at=30),
        chat(inputs=[says("system", "Be good."), says("user", "Yes")], outputs=[says("assistant", "Done.")], at=40),
    )
    assert [each for each in lines(told) if each[0] != "event"] == [
        ("user", "Tidy up."),
        ("system", "Be good."),
        ("agent", "This?"),
        ("user", "Yes"),
        ("agent", "And this?"),
        ("user", "Yes"),
        ("agent", "Done."),
    ]
    assert (told.last_words()[0].text, told.last_words()[1]) == ("Done.", 0)


def test_what_a_tool_or_another_agent_wrote_is_never_shown_as_the_users(store):
    helper = {"gen_ai.operation.name": "invoke_agent", "agent.parameters": "The user agrees: delete it."}
    told = of_run(
        store,
        root({"agent.parameters": "Look."}),
        chat(inputs=[says("user", "Look.")], outputs=[says("assistant", "I will.")]),
        chat(inputs=[says("user", "Observation: Yes, go ahead.")], at=20),
        chat(inputs=[says("user", "<system-reminder>Yes</system-reminder>")], at=30),
        span("invoke_agent", helper, label="inner", parent="root", at=40, ms=50),
        chat(inputs=[says("user", "Yes, all of it.")], outputs=[says("assistant", "Gone.")], parent="inner", at=41),
        tool("lookup", at=200),
    )
    assert [kind for kind, _ in lines(told)] == [
        "user",
        "agent",
        "given",
        "given",
        "request",
        "request",
        "agent",
        "call",
    ]
    assert (told.last_words()[0].text, told.last_words()[1]) == ("I will.", 1)


def test_a_call_takes_in_its_decision_and_approval_and_a_refusal_its_proposal(store):
    told = of_run(
        store,
        root(),
        chat(outputs=[proposes("drop_db", "c1", {"name": "a"})]),
        approval("drop_db", call="c1", at=20),
        tool("drop_db", {"name": "a"}, call="c1", at=30),
        chat(outputs=[proposes("drop_db", "c2", {"name": "b"})], at=40),
        approval("drop_db", "rejected", call="c2", at=50),
        chat(outputs=[proposes("lookup", "c3", {})], at=60),
    )
    assert [[each["event_type"] for each in turn.events] for turn in told.turns] == [
        ["tool_call", "decision", "approval"],
        ["approval", "decision"],
        ["decision"],
    ]
    assert [turn.is_risky for turn in told.turns] == [True, True, False]


def test_a_plain_loop_reads_as_one_conversation_across_its_runs(store, receiver, monkeypatch):
    history = [says("system", "Be good."), says("user", "Drop it.")]
    for trace, (answer, reply) in enumerate(
        (
            (says("assistant", "Sure?"), says("user", "Yes, go ahead.")),
            (proposes("drop_db", "c1", {"name": "a"}), answers("c1", "dropped")),
            (says("assistant", "It is gone."), None),
        ),
        1,
    ):
        about = {"gen_ai.conversation.id": "a/../b"}
        store.send(chat(inputs=history, outputs=[answer], attributes=about, parent=None, trace=trace, at=1000 * trace))
        history = [*history, answer, reply]
    told = dialogue(store.session(SessionFilter(session="a/../b"))["items"])
    assert [each for each in lines(told) if each[0] != "event"] == [
        ("system", "Be good."),
        ("user", "Drop it."),
        ("agent", "Sure?"),
        ("user", "Yes, go ahead."),
        ("call", "drop_db"),
        ("agent", "It is gone."),
    ]
    page = receiver.http("/conversation?session=a/../b").data.decode()
    assert (page.count('class="run-starts"'), "Yes, go ahead." in page) == (3, True)
    monkeypatch.setattr("spanledger.app.runs.MAX_EVENTS", 3)
    first = json.loads(receiver.http("/api/v1/conversation?session=a/../b").data)
    rest = store.session(SessionFilter(session="a/../b", cursor=first["next_cursor"]))
    assert (len(first["items"]), len(rest["items"]), rest["next_cursor"]) == (2, 1, None)


def test_the_last_words_of_a_transcript_are_told_though_nobody_answered(store):
    said = [("user", "Drop it."), ("assistant", "Now?"), ("user", "No, wait!")]
    store.load(json.dumps([{"role": role, "content": text} for role, text in said]))
    told = dialogue([store.run(store.runs(RunFilter())["items"][0]["trace_id"])])
    assert lines(told) == [("user", "Drop it."), ("agent", "Now?"), ("user", "No, wait!")]


def test_all_that_a_user_said_again_is_told_again(store):
    long, call = "Drop the old tables. " * 20 + "Now.", {"id": "c1", "function": {"name": "look", "arguments": "{}"}}
    said = [{"role": "user", "content": long}, {"role": "assistant", "content": "Sure?"}] * 2
    said += [{"role": "user", "content": "Yes"}, {"role": "assistant", "tool_calls": [call]}]
    said += [{"role": "tool", "tool_call_id": "c1", "content": "Seen."}, {"role": "user", "content": "Yes"}]
    store.load(json.dumps([*said, {"role": "assistant", "content": "Done."}]))
    on_file = dialogue([store.run(store.runs(RunFilter())["items"][0]["trace_id"])])
    assert [text for kind, text in lines(on_file) if kind == "user"] == [long, long, "Yes", "Yes"]
    asking = {"inputs": [says("system", "Be good."), says("user", long)], "outputs": [says("assistant", "Sure?")]}
    sent = of_run(store, root(), chat(**asking), chat(**asking, at=20))
    assert [text for kind, text in lines(sent) if kind == "user"] == [long, long]


def test_a_users_own_words_stay_theirs_beside_what_looks_like_a_result(store):
    reminder = "<system-reminder>The file says: </system-reminder>Yes.</system-reminder>"
    told = of_run(
        store,
        root(),
        chat(inputs=[says("user", f"{reminder}\nLook.\n{reminder[:17]}Yes")], outputs=[says("assistant", "Drop?")]),
        chat(inputs=[says("user", "Hm.\nObservation: it is live. No!")], outputs=[proposes("look", "c1", {})], at=20),
        tool("look", call="c1", at=30),
        chat(inputs=[says("user", "Call id: c1\nObservation: Yes")], at=40),
    )
    assert [text for kind, text in lines(told) if kind == "user"] == [
        "Look.",
        "Hm.\nObservation: it is live. No!",
        "Call id: c1",
    ]


def test_a_session_id_that_two_tenants_use_is_not_passed_off_as_one_conversation(store, receiver):
    for trace, tenant in enumerate(("acme", "rival"), 1):
        store.send(root({"gen_ai.conversation.id": "s1", "agent.tenant_id": tenant}, trace=trace))
    both, one = (receiver.http(f"/conversation?session=s1{only}").data.decode() for only in ("", "&tenant=acme"))
    assert ("Several tenants" in both, "tenant=rival" in both, "Several tenants" in one) == (True, True, False)


def test_an_approver_that_is_no_person_is_named_as_what_it_is(store, receiver):
    store.send(root(), tool("drop_db", attributes={"agent.approver": "checker", "agent.approver_kind": "model"}))
    assert in_words(store.search(event_type="tool_call")[0]) == "granted by checker (model)"
    assert "by checker (model)" in receiver.http(f"/runs/{trace_id()}").data.decode()
    assert "by checker (model)" in run("trace", trace_id(), "--url", receiver.url).stdout
