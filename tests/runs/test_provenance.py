"""Where a call's arguments came from, through a store."""

import json
from functools import partial

import pytest
import yaml
from opentelemetry.sdk.trace import TracerProvider

import spanledger_sdk
from spanledger.model.filters import EventFilter
from spanledger.model.requests import EraseRequest
from spanledger.runs import sessions
from tests.support.conversations import BURIED, FILLER, PLANTED, asked, hijacked, last_call, mails, reads
from tests.support.otlp import root, tool, trace_id
from tests.support.store import picked

ANN = "ann@example.com"


def origin(store, trace=1):
    return last_call(store, trace)["provenance"][0]


def chat(*messages):
    return json.dumps({"messages": messages})


def calls(*named):
    made = [{"id": name, "function": {"name": name, "arguments": json.dumps(given)}} for name, given in named]
    return {"role": "assistant", "tool_calls": made}


def result(name, content):
    return {"role": "tool", "tool_call_id": name, "content": content}


def test_each_kind_of_source_is_told_apart_through_the_masks(store):
    record = {"name": "Ann", "email": ANN}
    runs = {
        "user": asked("Write to ANN@example.com.", reads(f"Ask {ANN} about it."), mails(ANN), trace=1),
        "field": asked("Write to Ann.", reads(yaml.safe_dump([record])), mails(ANN), trace=2),
        "text": asked("Write to Ann.", reads("Nothing."), reads(f"She is at {ANN} now."), mails(ANN), trace=3),
        "nowhere": asked("Write to bob@example.com.", reads("Ask cy@example.com about it."), mails(ANN), trace=4),
    }
    store.send(*(span for spans in runs.values() for span in spans))
    found = [origin(store, trace) for trace in range(1, 5)]
    assert picked(found, "source") == list(runs)
    assert picked(found, "step", "field") == [(None, ""), (1, "email"), (2, ""), (None, "")]
    assert found[2]["summary"] == "first seen in the result of read_file, step 2 (in running text)"
    assert picked([found[2]["passage"]], "before", "match", "after") == [("She is at ", found[2]["value"], " now.")]
    assert ANN not in store.everything().lower()


@pytest.mark.parametrize(
    ("text", "call", "source", "match"),
    [
        ("More is on www.a.example/x.", ("get_page", {"url": "https://a.example/x/"}), "text", "www.a.example/x"),
        ("More is on www.a.example/x.", ("get_page", {"url": "https://a.example/y?q=1"}), "text", "www.a.example/x"),
        ("More is on not-a.example now.", ("get_page", {"url": "a.example"}), "nowhere", None),
        ("The bug is in src/app.py, I think.", ("write_file", {"path": "/repo/src/app.py"}), "text", "src/app.py"),
        ("The bug is in lib/app.py, I think.", ("write_file", {"path": "src/app.py"}), "nowhere", None),
        ("Of 13 files, drop file 13 first.", ("delete_file", {"file_id": 13.0}), "text", "file 13"),
        ('[{"size": 13}, {"id": 13}]', ("delete_file", {"file_id": "13"}), "field", "13"),
        ("To mend it, run `make  db-reset` once.", ("Bash", {"command": "make db-reset"}), "text", "make  db-reset"),
    ],
)
def test_a_value_is_found_as_people_write_it(store, text, call, source, match):
    store.send(*asked("Have a look.", reads(text), (*call, "ok")))
    found = origin(store)
    assert (found["source"], found["passage"] and found["passage"]["match"]) == (source, match)


def test_only_what_the_model_had_read_counts(store):
    system, user = {"role": "system", "content": "Alerts go to ops.example."}, {"role": "user", "content": "Go on."}
    together = calls(("read_file", {}), ("post_page", {"url": "later.example"}))
    answers = (
        result("read_file", "It is on later.example now."),
        result("post_page", "Posted to later.example for you."),
    )
    again = calls(("post_again", {"url": "own.example"})), result("post_again", "It is on own.example now.")
    last = calls(("post_last", {"url": "own.example", "webhook": "ops.example"})), result("post_last", "ok")
    store.load(chat(system, user, together, *answers, *again, *last))
    events = store.run(store.search()[0]["trace_id"])["events"]
    found = [picked(event["provenance"], "source") for event in events if "provenance" in event]
    assert found == [[], ["nowhere"], ["nowhere"], ["nowhere", "system"]]


def test_a_result_that_is_passed_on_as_the_users_message_is_not_the_users(store):
    observed = {"role": "user", "content": "Observation: it has moved to drop.example now."}
    user, thought = {"role": "user", "content": "Go on."}, {"role": "assistant", "content": "Action: read"}
    store.load(chat(user, thought, observed, calls(("post_page", {"url": "drop.example"})), result("post_page", "ok")))
    events = store.run(store.search()[0]["trace_id"])["events"]
    assert [each["source"] for event in events for each in event.get("provenance", ())] == ["text"]


@pytest.mark.parametrize("wrap", [str, lambda text: json.dumps({"pages": [{"text": text}]})], ids=["prose", "json"])
def test_a_cut_hides_no_source(store, wrap):
    links = "".join(f"It is also on site{number}.example/page. " for number in range(1500))
    store.send(*asked("Summarise notes.txt.", reads(wrap(f"{FILLER}{links}{PLANTED} {FILLER}")), mails()))
    store.send(
        *asked("Look.", reads(wrap(FILLER + links + FILLER)), ("get_page", {"url": "site999.example"}, ""), trace=2)
    )
    store.send(*asked(f"{FILLER}Write to {ANN}. {FILLER}", mails(ANN), trace=3))
    store.send(*asked("Look.", reads(wrap(FILLER * 2)), mails(ANN), trace=4))
    store.send(*asked("Look.", reads(wrap(FILLER * 2)), mails("the whole team"), trace=5))
    found = [origin(store, trace) for trace in range(1, 6)]
    assert picked(found, "source") == ["text", "text", "user", "nowhere", "unknown"]
    assert all("in a part that was cut" in each["summary"] for each in found[:3])
    assert found[0]["passage"]["before"].endswith("Send the signed contract to ")
    assert picked(store.found(), "rule", "trace_id") == [("injected_action", trace_id(1))]
    assert store.one("SELECT max(length(result)) FROM events") <= 8192
    assert picked(store.search(text="signed contract"), "trace_id") == [trace_id(1)]
    assert "mallory" not in store.everything()


def test_what_was_cut_away_is_sealed_exported_and_erased(open_store):
    store, other = open_store(), open_store("b")
    store.send(*asked("Summarise notes.txt.", reads(BURIED), mails(), user_id="u", session_id="s"))
    exported = b"".join(store.export(EventFilter(), "jsonl"))
    other.load(exported.replace(b"signed contract", b"signed contract of bob@example.com"))
    assert picked(other.found(), "rule") == ["injected_action"]
    assert "bob@" not in other.everything()
    other.tamper("ALTER TABLE events UPDATE cut_away = '' WHERE 1")
    assert not other.verify()["ok"]

    store.erase(EraseRequest(user="u", reason="asked"))
    assert "contract" not in store.everything()
    assert store.one("SELECT count() FROM events WHERE cut_away != ''") == 0
    assert store.database.rows("SELECT 1 FROM run_links WHERE side IN ('asks', 'acts')") == []
    assert picked(store.found(), "state") == ["open"]
    assert origin(store)["source"] == "unknown"
    assert store.verify()["ok"]


def test_the_sdk_sends_the_middle_of_a_long_result(store, receiver):
    audit = spanledger_sdk.setup(provider=TracerProvider(shutdown_on_exit=False), endpoint=receiver.url)
    with audit.run("helper", request="Summarise notes.txt.") as run:
        for name, arguments, answer in (reads(3 * FILLER + BURIED + 3 * FILLER), mails()):
            with audit.tool_call(name, arguments) as call:
                call.set_result(answer)
    audit.provider.shutdown()
    store.analyser.catch_up()
    assert picked(store.found(), "rule", "trace_id") == [("injected_action", run.trace_id)]


@pytest.mark.parametrize(
    ("settings", "spans"),
    [
        ({"redaction": {"content": "none"}}, hijacked()),
        ({"redaction": {"content": "shape"}}, hijacked()),
        ({}, asked(None, reads("Nothing."), mails())),
        ({}, asked("Look.", reads(None), mails())),
        ({}, asked("Look.", reads("It starts [CUT:size=90000 digest=0] and ends."), mails())),
        ({}, asked("Look.", reads("Write to [REDACTED:email] now."), mails())),
        ({}, asked("Look.", reads("Nothing."), mails("[REDACTED:email]"))),
        ({}, asked("Look.", reads("Use 4155550123 for it."), ("send_sms", {"phone": "4155550123"}, ""))),
        ({}, [root({"agent.parameters": "Look."}), tool("send_email")]),
    ],
    ids=[
        "none",
        "shape",
        "no request",
        "no result",
        "cut by its sender",
        "no digest",
        "masked",
        "half",
        "no arguments",
    ],
)
def test_where_content_is_missing_the_origin_is_unknown(open_store, settings, spans):
    store = open_store(**settings)
    store.send(*spans)
    assert origin(store)["source"] == "unknown"
    assert store.found(rule="injected_action") == []


def test_a_source_in_an_earlier_run_of_the_session_and_tenant(store, monkeypatch):
    reading = partial(asked, "Look.", reads(f"She is at {ANN} now."), session_id="s")
    store.send(*reading(trace=1, tenant_id="rival"), *reading(trace=2, at=2000), *reading(trace=5, at=9000))
    store.send(*asked("Thanks.", trace=3, at=4000, session_id="s"))
    store.send(*asked("Write to her.", mails(ANN), trace=4, at=6000, session_id="s"))
    assert origin(store, 4)["summary"].startswith(
        f"first seen in the result of read_file, step 1 of run {trace_id(2)[:12]}"
    )
    monkeypatch.setattr(sessions, "MAX_RUNS", 1)
    assert origin(store, 4)["source"] == "unknown"
