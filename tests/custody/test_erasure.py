import pytest

from spanledger.errors import SpanledgerError
from spanledger.ledger.ranges import Ranges
from spanledger.model.requests import (
    EraseRequest,
    HoldRequest,
    RetentionRequest,
)
from tests.custody.samples import HERS, HIS, WHY
from tests.support.otlp import root, tool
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
