from contextlib import contextmanager

import pytest

from spanledger.errors import SpanledgerError
from spanledger.ledger.ranges import Ranges
from spanledger.model.requests import (
    EraseRequest,
    HoldRequest,
    RetentionRequest,
)
from tests.custody.samples import HERS, HIS, WHY, said
from tests.support.otlp import approval, record, root, span, tool
from tests.support.store import picked


@pytest.mark.parametrize("subject", [{"user": "annabel"}, {"session": "s1"}, {"tenant": "acme"}, {"trace": "a1"}])
def test_erasure_leaves_no_text_in_any_part_and_a_record_and_seals_that_hold(store, subject):
    store.send(*HERS, *HIS)
    assert store.erase(EraseRequest(**subject, dry_run=True)) == {"events": 5, "runs": 1, "held_runs": 0}
    before = set(
        store.database.rows(
            "SELECT table, name FROM system.parts WHERE database = currentDatabase() AND table = 'events' AND rows > 0"
        )
    )
    store.erase(EraseRequest(**subject, **WHY))
    assert before.isdisjoint(
        store.database.rows("SELECT table, name FROM system.parts WHERE database = currentDatabase()")
    )
    assert store.send(*HERS).stored == 0
    text = store.everything()
    assert [word for word in ("Zanzibar", "annabel", "1 of 2", "Timbuktu") if word in text] == ["Timbuktu"]
    assert picked(store.search(event_type="admin")[:1], "name", "approver", "rationale") == [
        ("erase", "dpo@example.com", "she asked")
    ]
    assert picked(store.search(event_type="approval"), "approver", "flags") == [("lead@example.com", "erased")]
    assert store.verify()["ok"]


def test_content_that_is_blanked_without_a_record_fails_verification(store):
    store.send(*HERS, *HIS)
    store.erase(EraseRequest(user="bob", **WHY))
    store.custody.erase(Ranges([(store.search()[0]["log_id"], 3, 3)]), [], {"kept": None, "told": "It fired."})
    assert picked(store.verify()["logs"][0]["problems"], "first_index", "message") == [
        (3, "its content is blanked, with no record of an erasure")
    ]


def test_retention_keeps_notable_runs_longer_and_held_ones_for_ever(open_store):
    store = open_store(retention={"routine_content": 0, "notable_content": "7d"})
    store.send(*HERS, *HIS, root({"agent.tenant_id": "sued"}, trace=3), tool("lookup", result="Samarkand", trace=3))
    store.hold(HoldRequest(tenant="sued", reason="a lawsuit"))
    assert store.retention(RetentionRequest(dry_run=True))["erased"] == {"events": 3, "runs": 1}
    assert "Timbuktu" in store.everything()
    store.retention(RetentionRequest(dry_run=False))
    assert store.erase(EraseRequest(trace="a3", **WHY))["held_runs"] == 1
    text = store.everything()
    assert [word for word in ("Zanzibar", "Timbuktu", "Samarkand") if word in text] == ["Zanzibar", "Samarkand"]
    assert store.hold(HoldRequest(tenant="sued", reason="settled", release=True)) == {"holds": []}
    assert store.retention(RetentionRequest(dry_run=False))["erased"]["runs"] == 1
    assert store.verify()["ok"]
    with pytest.raises(SpanledgerError, match="retention is off"):
        open_store().retention(RetentionRequest(dry_run=True))


def loose(text, **about):
    return record(body=text, attributes={f"agent.{name}_id": value for name, value in about.items()}, trace=0)


@pytest.mark.parametrize("hold", [{"tenant": "acme"}, {"session": "s1"}])
@pytest.mark.parametrize("way", [{"user": "annabel"}, {"value": "ann@example.com"}, None])
def test_a_row_in_no_trace_is_checked_against_every_hold(open_store, hold, way):
    store = open_store(retention={"routine_content": 0})
    store.send(loose("Zanzibar ann@example.com", user="annabel", tenant="acme", session="s1"))
    store.send(loose("Timbuktu ann@example.com", user="annabel", tenant="other"))
    store.hold(HoldRequest(**hold, **WHY))
    if way:
        assert store.erase(EraseRequest(**way, **WHY))["held_runs"] == 1
    else:
        store.retention(RetentionRequest())
    assert said(store, "Zanzibar", "Timbuktu") == ["Zanzibar"]


@pytest.mark.parametrize("way", [{"user": "annabel"}, {"tenant": "acme"}, {"value": "ann@example.com"}])
def test_a_tenant_erases_its_rows_in_no_trace_and_only_its_part_of_a_shared_trace(store, way):
    ours, theirs = ({"agent.tenant_id": tenant, "agent.user_id": "annabel"} for tenant in ("acme", "rival"))
    store.send(loose("Zanzibar ann@example.com", user="annabel", tenant="acme"))
    store.send(loose("Timbuktu ann@example.com", user="annabel", tenant="rival"))
    store.send(
        root(ours),
        tool("drop_db", {"table": "Samarkand"}, result="ann@example.com"),
        span("theirs", theirs, label="theirs", parent="root"),
        tool("drop_db", {"table": "Kathmandu"}, result="ann@example.com", parent="theirs", at=101),
    )
    before = store.search(tenant="rival"), store.found(tenant="rival")
    assert store.erase(EraseRequest(**way, **WHY), "acme")["events"] == 4
    assert said(store, "Zanzibar", "Timbuktu", "Samarkand", "Kathmandu") == ["Timbuktu", "Kathmandu"]
    assert ((store.search(tenant="rival"), store.found(tenant="rival")), store.verify()["ok"]) == (before, True)


@pytest.mark.parametrize("way", [{"user": "annabel"}, {"value": "ann@example.com"}])
def test_erasing_again_finds_a_span_that_came_after_the_first_time(store, way):
    store.send(root({"agent.user_id": "annabel"}), tool("lookup", result="ann@example.com"))
    store.erase(EraseRequest(**way, **WHY))
    store.send(tool("lookup", result="Zanzibar", at=200))
    assert (store.erase(EraseRequest(**way, **WHY))["events"], said(store, "Zanzibar")) == (1, [])


def test_nothing_derived_keeps_erased_words_even_in_another_trace(store):
    session = {"agent.session_id": "s"}
    asked = approval("drop_db", attributes={"agent.parameters": '{"Zanzibar": 1}'})
    store.send(root(session), asked, span("acme.tool_execution", {"tool.input": "{}", "acme.tool.Samarkand": "rm"}))
    store.send(root(session, trace=2, at=2000), tool("drop_db", {"t": "Timbuktu"}, trace=2, at=2100))
    assert "Zanzibar" in store.found(rule="changed_after_approval")[0]["message"]
    assert "Samarkand" in str(store.database.rows("SELECT unread FROM run_summaries"))
    store.erase(EraseRequest(trace="a1", **WHY))
    assert said(store, "Zanzibar", "Samarkand", "Timbuktu") == ["Timbuktu"]
    assert (picked(store.found(rule="changed_after_approval"), "state"), store.verify()["ok"]) == (["open"], True)


@pytest.mark.parametrize("way", [{"user": "annabel"}, {"session": "annabel"}, {"value": "annabel@example.com"}])
def test_whom_an_erasure_is_for_is_in_no_query(open_store, monkeypatch, way):
    store = open_store(redaction={"allow_patterns": ["annabel@example[.]com"]})
    store.send(
        root({"agent.user_id": "annabel", "agent.session_id": "annabel"}), tool("a", result="annabel@example.com")
    )
    store.send(tool("a", result="Timbuktu isabell@example.com", trace=2))
    asked, client = [], store.database.client

    class Listening:
        def __init__(self, real):
            self._real = real

        def __getattr__(self, name):
            def call(*arguments, **named):
                asked.extend([str((arguments, named))] * (name != "insert"))
                return getattr(self._real, name)(*arguments, **named)

            return call

    @contextmanager
    def listened_to(**options):
        with client(**options) as real:
            yield Listening(real)

    with monkeypatch.context() as patch:
        patch.setattr(store.database, "client", listened_to)
        assert store.erase(EraseRequest(**way, **WHY))["events"] == 3
    assert (len(asked) > 10, [each for each in asked if "annabel" in each]) == (True, [])


def test_an_erasure_that_was_recorded_and_never_done_waits_for_a_hold_placed_since(store):
    """Release 0.1 left such records where its user could not change rows."""
    store.send(*HERS, *HIS)
    [[log_id, last]] = store.database.rows("SELECT any(log_id), max(log_index) FROM events")
    store.admin_log.record("erase", {"job": "denied", "rows": [[log_id, 0, last]]})
    store.hold(HoldRequest(user="bob", **WHY))
    store.erase(EraseRequest(user="nobody", **WHY))
    store.erase(EraseRequest(user="nobody", **WHY))
    assert said(store, "Zanzibar", "Timbuktu") == ["Timbuktu"]
    assert store.one("SELECT count() FROM events WHERE name = 'erase finished'") == 1
    assert "begun and not finished" in str(store.verify()["notes"])
    store.hold(HoldRequest(user="bob", release=True, **WHY))
    store.erase(EraseRequest(user="nobody", **WHY))
    assert (said(store, "Timbuktu"), store.verify()["ok"], "not finished" in str(store.verify())) == ([], True, False)


def test_the_doctor_says_when_retention_has_not_been_applied_for_two_rounds(open_store, skip_ahead):
    store = open_store(retention={"routine_content": "30d", "every": "1h"})
    store.retention(RetentionRequest())
    assert store.doctor("")["problems"] == []
    skip_ahead(3 * 3600 + 60)
    [problem] = store.doctor("")["problems"]
    assert (problem["count"], problem["detail"][:43]) == (3, "Retention has not been applied for 3 hours,")
    assert open_store().doctor("")["problems"] == []
