import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.store import schema
from spanledger.store.facts import Facts
from tests.support.otlp import START, approval, chat, root, span, tool
from tests.support.store import picked

RUN = (root(), chat(), tool("delete_rows", result="x " * 9000))


def test_a_resend_adds_nothing_in_any_batch_or_after_a_restart(open_store):
    store = open_store()
    assert store.send(*RUN, RUN[1]).stored == 4
    assert store.send(*RUN).repeated == 4
    assert store.send(span("other", trace=2), RUN[2]).stored == 1
    store.close()
    store = open_store()
    assert store.send(*RUN[::-1]).stored == 0
    assert store.one("SELECT count() FROM events") == 5
    assert store.one("SELECT sum(input_tokens) FROM runs") == 10
    assert store.one("SELECT sum(events) FROM agent_event_stats_hourly") == 5
    assert len(store.found(rule="missing_approval", state="all")) == 1


def test_a_resend_through_a_receiver_with_another_signing_key_adds_nothing(open_store):
    (first := open_store()).send(*RUN)
    assert open_store(folder="other").with_digest_key_of(first).send(*RUN).repeated == 4


def test_ids_are_uuid7_of_the_events_time_and_the_same_in_any_store(open_store):
    one, other = open_store("a"), open_store("b")
    one.send(*RUN)
    other.send(*RUN[::-1])
    ids = picked(one.search(), "audit_event_id")
    assert ids == picked(other.search(), "audit_event_id")
    assert (uuid.UUID(ids[0]).version, uuid.UUID(ids[0]).int >> 80) == (7, START // 10**6)


def test_the_same_ids_with_other_content_keep_both_and_say_so(store):
    store.send(root(), approval("delete_rows"), chat(), tool("delete_rows", {"n": 1}))
    outcome = store.send(chat((99, 5)), tool("delete_rows", {"n": 2}))
    assert "both are kept" in outcome.warning()
    assert store.send(tool("delete_rows", {"n": 2})).stored == 0
    assert sorted(picked(store.search(event_type="tool_call"), "parameters", "flags")) == [
        ('{"n": 1}', ""),
        ('{"n": 2}', "conflict"),
    ]
    assert store.select("SELECT gaps, tool_calls, model_calls FROM runs") == [
        {"gaps": ["conflict"], "tool_calls": 1, "model_calls": 1}
    ]
    assert store.found(rule="missing_approval") == []


def test_senders_that_wait_together_are_each_stored_once(store):
    with ThreadPoolExecutor(16) as pool:
        outcomes = list(pool.map(lambda n: store.send(span("shared"), span("own", at=n)), range(48)))
    assert sum(outcome.stored for outcome in outcomes) == store.one("SELECT count() FROM events") == 49
    assert store.verify()["ok"]


def test_after_an_insert_whose_reply_was_lost_the_log_goes_on_from_it(store, monkeypatch):
    append = Facts.append

    def lose_reply(self, sealed):
        append(self, sealed)
        raise UnavailableError("connection reset")

    with monkeypatch.context() as patched:
        patched.setattr(Facts, "append", lose_reply)
        with pytest.raises(UnavailableError):
            store.send(*RUN)
    assert store.send(*RUN, span("next")).stored == 1
    assert picked(store.verify()["logs"], "events", "ok") == [(5, True)]


def test_an_insert_that_is_sent_twice_is_stored_once(store, monkeypatch):
    append = Facts.append
    monkeypatch.setattr(Facts, "append", lambda self, sealed: (append(self, sealed), append(self, sealed)))
    store.send(*RUN)
    assert picked(store.verify()["logs"], "events", "ok") == [(4, True)]


def test_two_writers_have_a_log_each_and_an_event_that_both_stored_counts_once(open_store, monkeypatch):
    one, other = open_store(), open_store()
    monkeypatch.setattr(Facts, "like", lambda self, events, digest: {})
    one.send(*RUN)
    other.send(*RUN)
    assert picked(one.verify()["logs"], "events", "ok") == [(4, True), (4, True)]
    assert len(one.search()) == 4
    assert len(one.found(rule="missing_approval")) == 1


def test_migrations_run_once_and_can_run_again_after_a_crash(store):
    store.send(*RUN)
    assert schema.migrate(store.database) == []
    store.database.command("TRUNCATE TABLE schema_migrations")
    assert schema.migrate(store.database) == [name for _, name, _ in schema.migrations()]
    assert len(store.search()) == 4


def test_a_newer_format_is_refused(open_store):
    open_store().database.insert("schema_migrations", {"number": [99], "name": ["later"], "format_version": [3]})
    with pytest.raises(SpanledgerError, match=r"format version 3.*upgrade"):
        open_store()


def test_derived_tables_are_rebuilt_from_the_facts(store):
    store.send(*RUN, approval("other"), tool("other", at=200))
    before = store.search(), store.select("SELECT * FROM runs"), picked(store.found(), "finding_id", "state")
    for table in ("amendments", "run_summaries", "run_links", "findings", "marks", "cursors"):
        store.database.command(f"TRUNCATE TABLE {table}")
    store.analyser.catch_up()
    assert (store.search(), store.select("SELECT * FROM runs"), picked(store.found(), "finding_id", "state")) == before


def test_hourly_stats_stay_right_after_merges_and_resends(store):
    for _ in range(2):
        for ms in range(1, 6):
            store.send(tool("t", at=ms, ms=ms * 10))
        store.database.command("OPTIMIZE TABLE events FINAL")
    assert store.select("SELECT events, p50_duration_ms FROM agent_event_stats_hourly") == [
        {"events": 5, "p50_duration_ms": 30}
    ]


@pytest.mark.parametrize(("mode", "kept"), [("shape", "[SHAPE:"), ("none", "")])
def test_content_modes_keep_no_text(open_store, mode, kept):
    store = open_store(redaction={"content": mode})
    sent = tool("t", {"who": "Annabel"}, result="Annabel", error="Annabel", attributes={"x": ["Annabel"], "n": 4})
    store.send(sent)
    [call] = store.search()
    assert "Annabel" not in store.everything()
    assert (call["result"][:7], call["flags"], json.loads(call["metadata"])["n"]) == (kept, "withheld", 4)
    assert store.send(sent).repeated == 1


def test_each_attribute_is_cut_by_itself_and_metadata_stays_json(store):
    store.send(span("s", {"long": "y " * 9000, "short": "kept"} | {f"k{n}": n for n in range(2000)}))
    [row] = store.search()
    metadata = json.loads(row["metadata"])
    assert (row["flags"], metadata["short"], "[CUT:size=18000" in metadata["long"]) == ("cut", "kept", True)
    assert metadata["…"] == "[CUT:978 more attributes]"
