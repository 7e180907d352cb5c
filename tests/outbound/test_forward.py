import random
import re
import threading

import pytest

from spanledger.app.settings import load_settings
from spanledger.errors import SpanledgerError
from spanledger.model.requests import AdminRequest, ArchiveRequest, EraseRequest, MarkRequest, RestoreRequest
from spanledger.model.triage import MuteRequest, ToolRiskRequest
from spanledger.otlp import protobuf
from spanledger.outbound.http import HttpError
from spanledger.store.feed_queries import FeedQueries
from tests.custody.samples import HERS, HIS, WHY
from tests.support.fake_index import FakeIndex
from tests.support.forwarding import events_of, findings_of, pump
from tests.support.otlp import approval, chat, record, request, root, span, tool, trace_id
from tests.support.program import PATIENCE, ROOT, run, wait_for
from tests.support.store import picked

ANNABEL = EraseRequest(user="annabel", **WHY)


@pytest.fixture
def index():
    with FakeIndex() as listening:
        yield listening


@pytest.fixture
def store(open_store, index, monkeypatch):
    monkeypatch.setattr("spanledger.outbound.forward.erasures.PATIENCE_SECONDS", 0)
    return open_store(forward={"elk": {"url": index.url}})


def assert_in_step(store, index):
    pump(store)
    assert index.documents() == events_of(store)
    assert index.documents("findings") == findings_of(store)


def calls(index):
    return [each for each in index.documents().values() if each["event_type"] == "tool_call"]


def problems(store):
    [feed] = store.forwarding.make_feeds()
    return {each["cause"]: each for each in feed.health.problems(0)}


def test_a_row_is_sent_once_and_again_only_when_it_changes_even_across_a_restart(store, open_store, index):
    store.send(root(), chat(), tool("delete_records"), resent := span("step", parent="root", at=300))
    store.send(record("agent.warning", body="in no run", trace=0))
    assert_in_step(store, index)
    assert (picked(calls(index), "has_approval"), len(index.actions)) == ([False], len(set(index.actions)))
    index.actions.clear()
    store.send(resent)
    again = open_store(forward={"elk": {"url": index.url}})
    assert_in_step(again, index)
    assert index.actions == []
    again.send(approval("delete_records"))
    assert_in_step(again, index)
    assert picked(calls(index), "has_approval") == [True]
    assert picked(index.documents("findings").values(), "state") == ["withdrawn"]
    assert len(index.actions) == 3


def test_what_changes_with_no_event_of_its_own_is_sent_again(store, index):
    session = {"agent.session_id": "s"}
    store.send(root(session), tool("delete_records", call="c1"), tool("lookup", at=200), tool("drop_db", at=300))
    assert_in_step(store, index)
    store.send(root(session, trace=2), approval("delete_records", call="c1", trace=2))
    assert_in_step(store, index)
    assert picked(calls(index), "tool_name", "has_approval").count(("delete_records", True)) == 1
    [finding] = store.found(rule="missing_approval")
    muted = store.mute(MuteRequest(group=finding["group_id"], expires="1d", **WHY))
    assert_in_step(store, index)
    assert index.documents("findings")[finding["finding_id"]]["state"] == "muted"
    store.unmute(muted["mute_id"], AdminRequest(**WHY))
    assert_in_step(store, index)
    store.mark(finding["finding_id"], MarkRequest(state="resolved", **WHY))
    store.set_risk(ToolRiskRequest(tool_name="lookup", risk="high", **WHY))
    # On a ClickHouse server, only `serve` does this by itself.
    store.analyser.derivation.regrade(store.analyser.logs().version, 10)
    assert_in_step(store, index)
    assert ("lookup", "high") in picked(calls(index), "tool_name", "risk")


def test_a_row_that_is_not_analysed_waits_so_that_an_approved_call_never_shows_as_unapproved(store, index):
    store.send(chat())
    store.intake.store(protobuf.decode(request(root(), approval("drop_db"), tool("drop_db")).SerializeToString()))
    store.forwarding.make_feeds()[0].step()
    assert picked(index.documents().values(), "event_type") == ["model_call"]
    assert_in_step(store, index)


@pytest.mark.parametrize("seed", [1, 2])
def test_real_runs_in_any_order_leave_the_index_as_the_store_whatever_fails(store, index, seed):
    chance = random.Random(seed)
    files = sorted([*ROOT.glob("tests/captures/*/*-*"), *ROOT.glob("tests/clients/claude-code-headless/*s-*")])
    files = [file for file in files if file.is_file() and not file.name.startswith("metrics")]
    folders = chance.sample(sorted({file.parent for file in files}), 8)
    files = [file for file in files if file.parent in folders or "clients" in file.parts]
    chance.shuffle(files)
    index.item_status = lambda _: chance.choices([201, 429, 400], [40, 1, 1])[0]
    index.on_bulk = lambda: chance.choices([200, 502], [4, 1])[0]
    for start in range(0, len(files), 4):
        store.load_together(files[start : start + 4])
        pump(store)
    index.item_status, index.on_bulk = lambda _: 201, lambda: 200
    assert_in_step(store, index)
    assert (len(index.documents()) > 50, problems(store)) == (True, {})


def test_a_row_that_turns_out_to_be_a_repeat_is_removed_though_its_answer_was_lost(store, index):
    index.on_bulk = lambda: 502
    store.send(record("agent.tool_call", {"agent.tool_name": "drop_db"}, at=100, on=("execute_tool drop_db", 100)))
    pump(store)
    [repeat] = index.documents()
    index.on_bulk = lambda: 200
    store.send(root(), tool("drop_db"))
    assert_in_step(store, index)
    assert (len(calls(index)), ("delete", repeat) in index.actions) == (1, True)


def test_a_document_that_is_refused_holds_up_no_other_and_is_tried_until_it_is_taken(store, index, caplog):
    index.item_status = lambda document: 400 if document.get("result") == "Timbuktu" else 201
    store.send(*HIS)
    pump(store)
    store.send(*HERS)
    pump(store)
    assert len(events_of(store).keys() - index.documents().keys()) == 1
    told = problems(store)["document"]
    assert (told["count"], told["detail"]) == (1, "It answered 400: some_exception: failed to parse.")
    assert ("failed to parse" in caplog.text, "Timbuktu" in caplog.text) == (True, False)
    index.item_status = lambda _: 201
    assert_in_step(store, index)
    assert problems(store) == {}


def test_after_a_429_for_one_document_only_that_is_sent_again_and_retry_after_is_kept_to(store, index, monkeypatch):
    index.item_status = lambda document: 429 if document.get("result") == "Timbuktu" else 201
    store.send(*HIS)
    pump(store)
    assert list(problems(store)) == ["throttled"]
    index.item_status, index.actions = lambda _: 201, []
    assert_in_step(store, index)
    assert len(index.actions) == 1

    [feed], clock = store.forwarding.make_feeds(), [1e9]
    monkeypatch.setattr("spanledger.outbound.http.time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    index.status, index.retry_after = 429, "300"
    store.send(*HERS)
    with pytest.raises(HttpError):
        feed.step()
    index.status, index.requests, clock[0] = 200, [], clock[0] + 299
    feed.step()
    assert (index.requests, feed.health.waiting) == ([], 5)
    clock[0] += 2
    feed.step()
    assert index.documents() == events_of(store)


@pytest.mark.parametrize(("status", "told"), [(413, "larger than the destination takes"), (400, "refuses this one")])
def test_a_request_that_is_too_large_is_split(store, index, status, told):
    pump(store)
    index.max_bytes, index.too_large = 6000, status
    store.send(root(), *(tool("a", at=n) for n in range(20)), tool("b", result="word " * 1500))
    pump(store)
    assert len(index.documents()) == len(events_of(store)) - 1
    assert told in problems(store)["document"]["detail"]


def test_an_outage_holds_up_no_ingest_and_shows_in_the_metrics_and_the_doctor(store, index, listen):
    answering = threading.Event()
    index.on_bulk = lambda: answering.wait(PATIENCE) and index.status
    receiver = listen(store)
    receiver.export(request(*HIS))
    wait_for(lambda: index.actions)
    receiver.export(request(*HERS))
    assert store.one("SELECT count() FROM runs") == 2
    index.status = 503
    answering.set()

    def metric(name):
        return float(re.search(rf"\nspanledger_{name}\S* (\S+)", receiver.http("/metrics").data.decode())[1])

    wait_for(lambda: metric('forward_failures_total{cause="unavailable"') and metric("forward_waiting") >= 8)
    told = run("doctor", "--url", receiver.url).stdout
    assert re.search(r"Not forwarded \(unavailable\): \d+ rows from forward.elk.*\n.* answered 503", told)
    assert b"Not forwarded (unavailable): forward.elk" in receiver.http("/doctor").data
    index.status = 200
    wait_for(lambda: index.documents() == events_of(store) and not metric("forward_waiting"))
    wait_for(lambda: "Not forwarded" not in run("doctor", "--url", receiver.url).stdout)
    assert metric("forwarded_total") >= len(index.documents())


def test_an_erasure_has_reached_the_index_when_it_returns(store, index, listen, monkeypatch):
    monkeypatch.setattr("spanledger.outbound.forward.erasures.PATIENCE_SECONDS", PATIENCE)
    listen(store)
    store.send(*HERS, tool("drop_table", {"table": "Zanzibar"}, at=500), *HIS)
    store.send(record("agent.warning", {"agent.user_id": "annabel"}, body="Zanzibar", trace=0))
    wait_for(lambda: index.documents() == events_of(store) and "Zanzibar" in str(index.documents("findings")))
    assert "unreached" not in store.erase(ANNABEL)
    assert [word in str(index.indexes) for word in ("Zanzibar", "annabel", "Timbuktu")] == [False, False, True]


def test_an_erasure_says_so_until_it_has_reached_an_index_that_holds_the_rows(store, open_store, index):
    store.send(*HERS)
    pump(store)
    index.status = 503
    store.send(*HIS)
    assert "unreached" not in store.erase(EraseRequest(user="bob", **WHY))
    without_the_setting = open_store()
    for each in (store, store, without_the_setting):
        assert "may still hold this content" in each.erase(ANNABEL)["unreached"][0]
    index.status, index.item_status = 200, lambda _: 403
    pump(store)
    assert store.erase(ANNABEL)["unreached"]
    index.item_status = lambda _: 201
    assert_in_step(store, index)
    assert "unreached" not in without_the_setting.erase(ANNABEL)
    assert "Zanzibar" not in str(index.indexes)


def test_rows_that_were_read_before_an_erasure_are_not_sent_after_it(store, open_store, index, monkeypatch):
    store.send(*HERS)
    shown, other, seen = FeedQueries.shown, open_store(), []

    def then_erased(*arguments):
        monkeypatch.setattr(FeedQueries, "shown", shown)
        rows = shown(*arguments)
        assert "unreached" not in other.erase(ANNABEL)
        return rows

    monkeypatch.setattr(FeedQueries, "shown", then_erased)
    index.item_status = lambda document: seen.append(document) or 201
    assert_in_step(store, index)
    assert (len(seen) > 4, "Zanzibar" in str(seen)) == (True, False)


def test_archived_rows_stay_in_the_index_until_they_are_erased(store, index, tmp_path):
    store.send(*HERS, *HIS)
    pump(store)
    store.archive(ArchiveRequest(before="0s", to=str(tmp_path / "old")))
    pump(store)
    assert "Zanzibar" in str(index.documents())
    store.erase(ANNABEL)
    pump(store)
    assert [word in str(index.indexes) for word in ("Zanzibar", "Timbuktu")] == [False, True]
    store.restore(RestoreRequest(day="20"))
    assert_in_step(store, index)


def test_our_own_indexes_expire_and_what_is_older_is_never_sent(store, open_store, index, skip_ahead):
    index.indexes = {name: {} for name in ("audit-logs-2001.01.01", "audit-logs-spanledger-2001.01.01-kept")}
    theirs = set(index.indexes)
    store.send(root(), tool("drop_db"))
    assert_in_step(store, index)
    skip_ahead(6 * 86_400)
    assert_in_step(store, index)
    skip_ahead(2 * 86_400 + 60)
    pump(store)
    assert set(index.indexes) == theirs
    store.send(approval("drop_db"))
    pump(store)
    assert picked(index.documents().values(), "event_type") == ["approval"]
    with FakeIndex() as later:
        pump(open_store(forward={"later": {"url": later.url}}))
        assert later.documents() == index.documents()


def test_a_cluster_that_was_emptied_gets_everything_again(store, index):
    store.send(*HERS, tool("drop_table", at=500))
    assert_in_step(store, index)
    index.indexes, index.template = {}, None
    assert_in_step(store, index)


def test_a_deleted_index_is_filled_again_and_one_that_drops_documents_is_reported(store, index):
    store.send(*HERS, tool("drop_table", at=500))
    assert_in_step(store, index)
    for _ in range(2):
        index.indexes = {}
        assert_in_step(store, index)
        pump(store)
        assert problems(store) == {}
    index.indexes, index.on_bulk = {}, lambda: index.indexes.clear() or 200
    pump(store)
    index.actions = []
    pump(store)
    assert (list(problems(store)), index.actions) == (["missing"], [])


def test_documents_that_this_store_did_not_send_keep_an_erasure_from_saying_that_it_is_done(store, index):
    store.send(*HERS)
    pump(store)
    next(iter(index.indexes.values()))["from before a restore"] = {"result": "Zanzibar"}
    pump(store)
    assert problems(store)["unknown"]["count"] == 1
    assert "has 1 document that this store did not send" in store.erase(ANNABEL)["unreached"][0]
    index.indexes = {}
    assert_in_step(store, index)
    assert "unreached" not in store.erase(ANNABEL)


def test_a_destination_is_known_by_where_it_is_and_not_by_its_name(store, open_store, index):
    store.send(*HERS)
    pump(store)
    index.actions = []
    for same in ({"renamed": {"url": index.url}}, {"moved": {"url": index.url.replace("127.0.0.1", "localhost")}}):
        pump(open_store(forward=same))
    assert index.actions == []
    with FakeIndex() as other:
        pump(elsewhere := open_store(forward={"moved": {"url": other.url}}))
        elsewhere.erase(ANNABEL)
        pump(elsewhere)
        [left] = elsewhere.erase(ANNABEL)["unreached"]
        assert f"(audit-* at localhost:{index.server_port}) may still hold" in left
        pump(store)
        assert ("unreached" in store.erase(ANNABEL), "Zanzibar" in str(index.indexes)) == (False, False)


def test_a_backup_does_not_feed_the_index_of_its_original(tmp_path, index, closed_port):
    data, copy, spans, config = (tmp_path / name for name in ("data", "copy", "spans.binpb", "settings.yaml"))
    spans.write_bytes(request(*HERS, *HIS).SerializeToString())
    config.write_text(f"forward:\n  dead: {{url: 'http://127.0.0.1:{closed_port}'}}\n  elk: {{url: '{index.url}'}}")
    run("import", spans, "--data", data)
    run("backup", copy, "--data", data)
    run("erase", "--user", "annabel", "--reason", "asked", "--config", config, "--data", data)
    assert [word in str(index.indexes) for word in ("Zanzibar", "Timbuktu")] == [False, True]
    done = run("erase", "--user", "bob", "--reason", "asked", "--config", config, "--data", copy)
    assert ("the one that this is a copy of" in done.stderr, "Zanzibar" in str(index.indexes)) == (True, False)


@pytest.mark.parametrize("why", ["keep_for has grown", "the index cannot be deleted"])
def test_an_erasure_reaches_an_index_that_outlives_its_first_week(store, open_store, index, skip_ahead, why):
    store.send(*HERS, tool("drop_table", {"table": "Zanzibar"}, at=500))
    pump(store)
    if why == "keep_for has grown":
        store = open_store(forward={"elk": {"url": index.url, "keep_for": "90d"}})
    index.may_delete = False
    skip_ahead(12 * 86_400)
    pump(store)
    kept_for = "SELECT min(keep_until - today()) FROM forwarded FINAL WHERE kind IN ('event', 'finding')"
    assert (store.one(kept_for) > 20, "Zanzibar" in str(index.documents("findings"))) == (True, True)
    store.erase(ANNABEL)
    pump(store)
    assert "Zanzibar" not in str(index.indexes)


def test_rows_that_are_never_sent_and_a_fault_of_our_own_are_reported(store, index, skip_ahead, monkeypatch):
    store.send(*HERS)
    pump(store)
    store.send(*HIS)
    skip_ahead(9 * 86_400)
    pump(store)
    assert problems(store)["dropped"]["count"] == 3
    monkeypatch.setattr(FeedQueries, "changed_findings", lambda *_: store.database.rows("SELECT no_such_column"))
    with pytest.raises(SpanledgerError):
        pump(store)
    assert "no_such_column" in problems(store)["store"]["detail"]


def test_a_sign_in_page_is_not_taken_for_a_collector(open_store, index, monkeypatch):
    monkeypatch.setattr("tests.support.fake_index.Handler.answer", lambda *_: (200, b"\n<html>Sign in</html>"))
    for format_ in ("otlp", "opensearch"):
        store = open_store(forward={"a": {"url": index.url, "format": format_}})
        store.send(*HIS)
        pump(store)
        assert (problems(store)["refused"]["count"], "at its url" in problems(store)["refused"]["detail"]) == (3, True)


def attributes(log):
    return {each.key: getattr(each.value, each.value.WhichOneof("value")) for each in log.attributes}


def test_the_feed_goes_out_as_otlp_logs_and_an_erasure_says_that_they_cannot_be_taken_back(
    open_store, index, skip_ahead
):
    store = open_store(forward={"siem": {"url": index.url, "format": "otlp", "headers": {"X-Key": "k"}}})
    store.send(root({"agent.user_id": "annabel"}), tool("delete_records", {"to": "ann@example.com"}))
    pump(store)
    store.send(approval("delete_records"))
    pump(store)
    sent = [attributes(each) for each in index.records if each.body.string_value == "tool_call delete_records success"]
    assert picked(sent, "has_approval") == [False, True]
    assert {each["log.record.uid"] for each in sent} == set(
        picked(store.search(event_type="tool_call"), "audit_event_id")
    )
    found = [each for each in index.records if each.event_name == "spanledger.finding"]
    assert [(each.severity_text, each.trace_id.hex()) for each in found] == [
        ("FATAL", trace_id()),
        ("INFO", trace_id()),
    ]
    assert (store.search(event_type="tool_call")[0]["masked_values"] != "", "masked_values" in sent[0]) == (True, False)
    assert index.requests[-1][1]["X-Key"] == "k"
    for _ in range(2):
        assert "cannot be taken back" in store.erase(ANNABEL)["unreached"][0]

    index.status = 503
    store.send(root(trace=2), tool("drop_db", result="Timbuktu", trace=2))
    pump(store)
    skip_ahead(30 * 86_400)
    index.status, index.records, index.rejects = 200, [], 1
    pump(store)
    assert ("Timbuktu" in str(index.records), "missing_approval" in str(index.records)) == (True, True)
    assert problems(store)["dropped"]["detail"] == "It rejected some, and said: too old."


def test_a_feed_that_comes_back_to_its_own_receiver_is_refused_and_does_not_go_round(open_store, listen):
    receiver = listen(own := open_store("b", "other"))
    store = open_store(forward={"loop": {"url": receiver.url, "format": "otlp"}})
    store.send(*HIS)
    pump(store)
    assert own.search() == []
    assert "spanledger's own feed" in problems(store)["dropped"]["detail"]


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ("{api_key: a}", "forward.elk.url: Field required"),
        ("{url: 'http://u:p@es', api_key: a}", "only one of"),
        ("{url: 'http://es', password: p}", "needs a username"),
        ("{url: 'http://es/?pretty'}", "nothing after"),
        ("{url: 'http://es', prefix: 'A*'}", "forward.elk.prefix"),
        ("{url: 'http://es', keep_for: 0s}", "greater than 0"),
        ('{url: "http://es", headers: {a: "b\\r\\nc: d"}}', "one line"),
    ],
)
def test_a_mistake_in_the_settings_is_named(tmp_path, given, told):
    (file := tmp_path / "settings.yaml").write_text(f"forward:\n  elk: {given}")
    with pytest.raises(SpanledgerError, match=f"line 2: .*{told}"):
        load_settings(file)


def test_a_ca_file_that_cannot_be_used_keeps_the_server_from_starting(open_store, listen, tmp_path):
    (file := tmp_path / "ca.pem").write_text("not one")
    for ca_file, told in ((file, "no certificate in PEM"), (tmp_path / "missing.pem", "No such file")):
        with pytest.raises(SpanledgerError, match=told):
            listen(open_store(forward={"elk": {"url": "https://127.0.0.1:1", "ca_file": str(ca_file)}}))
