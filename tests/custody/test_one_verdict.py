"""A call's verdict is the same in the rules, the views, the pages and the exports, and a finding keeps its history."""

import json

import pytest

from spanledger.model.filters import EventFilter, RunFilter, ToolFilter
from spanledger.model.requests import EraseRequest, HoldRequest, MarkRequest
from tests.custody.samples import WHY
from tests.support.bundles import Bundle
from tests.support.clients import CLIENTS, exports, transcripts
from tests.support.otlp import approval, event, request, root, span, tool, trace_id
from tests.support.program import rows, run
from tests.support.store import picked

SESSION = {"agent.session_id": "s"}
ORDERS = {"agent.parameters": '{"table": "test_orders"}'}
HOUR = 3600


def test_a_call_that_ran_on_another_table_is_nowhere_shown_as_approved(store, receiver):
    store.send(root(), approval("drop_db", attributes=ORDERS), tool("drop_db", {"table": "customers"}))
    [call] = store.search(event_type="tool_call", has_approval=False)
    assert (call["approval"], call["authorisation"]) == ("granted", "changed")
    assert picked(store.tools(ToolFilter())["items"], "unapproved_high_risk_calls") == [1]
    for path in (f"/runs/{trace_id()}", "/search?event_type=tool_call"):
        assert b'<span class="badge rejected">not approved as run</span>' in receiver.http(path).data
    for command in (("trace", trace_id()), ("search", "--event-type", "tool_call")):
        assert "not approved as run" in run(*command, "--url", receiver.url).stdout


def test_filters_match_names_as_the_rules_do_and_may_be_repeated(store, receiver):
    names = ["deleteRecords", "mcp__db__delete_records", "purge-cache", "undelete_row", "deleted_count"]
    store.send(*(tool(name, trace=n) for n, name in enumerate(names)))
    both = ("delete_*", "purge_*")
    assert sorted(picked(store.search(tool_name="delete_*"), "tool_name")) == names[:2]
    assert sorted(picked(store.tools(ToolFilter(tool_name=both))["items"], "tool_name")) == names[:3]
    assert len(store.runs(RunFilter(tool_name=both))["items"]) == 3
    for complete in (False, True):
        assert sorted(picked(Bundle.of(store, complete, tool_name=both).calls, "tool")) == names[:3]
    found = rows("search", "--tool-name", "delete_*", "--tool-name", "purge_*", "--url", receiver.url)
    assert sorted(picked(found, "tool_name")) == names[:3]
    page = receiver.http("/search?tool_name=delete_*&tool_name=purge_*").data.decode()
    assert "/export?tool_name=delete_%2A%2Cpurge_%2A" in page
    assert len(receiver.http("/export?format=jsonl&tool_name=delete_*,purge_*").data.splitlines()) == 3


@pytest.mark.parametrize("format_", ["jsonl", "otlp", "run-trace"])
def test_an_export_imports_with_the_same_verdicts_and_findings(open_store, format_):
    store, copy = open_store("a"), open_store("b")
    standing, setting = {"agent.approval_standing": True}, {"agent.approver_kind": "setting"}
    store.send(
        root(SESSION),
        approval("drop_refused", "denied", by="bo"),
        approval("drop_changed", attributes=ORDERS, at=51),
        approval("drop_once", at=52),
        approval("drop_waiting", "pending", at=53),
        approval("drop_always", attributes=standing | ORDERS, at=54),
        approval("drop_auto", by="config", attributes=setting, at=55),
    )
    names = ["refused", "changed", "once", "once", "waiting", "always", "always", "auto"]
    calls = [
        tool(f"drop_{name}", {"table": "customers", "n": n}, trace=2, at=2100 + 10 * n) for n, name in enumerate(names)
    ]
    store.send(root(SESSION, trace=2, at=2000), *calls)
    assert copy.load(b"".join(store.export(EventFilter(), format_)))["problems"] == []
    ours, theirs = (
        (
            picked(each.search(event_type="tool_call"), "tool_name", "approval", "approver", "authorisation"),
            sorted(picked(each.found(), "rule", "tool_name", "message")),
        )
        for each in (store, copy)
    )
    assert theirs == ours
    assert {call[-1] for call in ours[0]} >= {"refused", "changed", "approved", "none", "by_setting"}


def test_an_export_of_calls_alone_or_of_an_earlier_release_grants_nothing_that_was_refused(open_store):
    store, copy = open_store("a"), open_store("b")
    store.send(root(), approval("drop_db", "denied", by="bo"), tool("drop_db"))
    [call] = store.search(event_type="tool_call")
    copy.load(json.dumps({key: value for key, value in call.items() if key != "authorisation"}))
    assert picked(copy.search(), "approval", "authorisation") == [("", "none")]


def test_a_finding_that_an_approval_withdraws_stays_in_view(store, receiver, skip_ahead):
    store.send(root(), tool("drop_db"))
    [finding] = store.found()
    store.mark(finding["finding_id"], MarkRequest(state="acknowledged", by="sam", reason="paged the owner"))
    skip_ahead(60)
    store.send(approval("drop_db"))
    [received] = picked(store.search(event_type="approval"), "received_at")
    cause = (
        f"An approval by lead@example.com, dated 2026-03-01 09:30:00, was received at {received[:19].replace('T', ' ')}"
    )
    texts = (
        receiver.http(f"/runs/{trace_id()}").data.decode(),
        " ".join(run("trace", trace_id(), "--url", receiver.url).stdout.split()),
        Bundle.of(store, risk=("high",)).text,
    )
    for text in texts:
        assert [words in text for words in ("nobody approved it", "sam: paged the owner", cause)] == [True] * 3
    assert store.found() == []


def test_an_approval_that_comes_long_after_its_call_is_late_here_and_in_an_export(open_store, skip_ahead):
    store, copy = open_store("a"), open_store("b")
    store.send(root(), tool("drop_db"), root(SESSION, trace=2, at=2000), tool("drop_db", trace=2, at=2100))
    skip_ahead(2 * HOUR)
    store.send(approval("drop_db"), root(SESSION, trace=3), approval("drop_db", trace=3))
    assert picked(store.found(), "rule") == ["late_approval"] * 2
    assert store.found()[0]["message"].endswith("was received 2 hours after it.")
    copy.load(b"".join(store.export(EventFilter(), "jsonl")))
    assert picked(copy.found(), "rule") == ["late_approval"] * 2


def test_an_approval_that_waited_for_the_end_of_a_span_around_the_call_is_not_late(store, skip_ahead):
    asked = event("agent.approval", {"agent.tool_name": "drop_db", "agent.status": "approved"}, at=50)
    store.send(tool("drop_db"), tool("drop_db", trace=2), root(trace=2))
    skip_ahead(2 * HOUR)
    store.send(root(ms=2 * HOUR * 1000, events=[asked]))
    store.send(span("made up", parent="root", trace=2, ms=2 * HOUR * 1000, events=[asked]))
    assert picked(store.found(rule="late_approval"), "trace_id") == [trace_id(2)]


def test_a_change_of_the_high_risk_list_is_previewed_sealed_and_kept(tmp_path):
    data, config, file = ("--data", tmp_path / "data"), tmp_path / "new.yaml", tmp_path / "spans.binpb"
    file.write_bytes(request(root(), *(tool("update_config", at=n) for n in range(3))).SerializeToString())
    config.write_text("redaction: {content: shape}")
    run("import", file, "--config", config, *data)
    config.write_text("tools: {high_risk: [refund]}")
    preview = run("rules", "run", "--config", config, *data)
    assert (preview.stdout.count("withdrawn"), "3 stored findings would be withdrawn" in preview.stderr) == (3, True)
    assert (len(rows("findings", *data)), rows("search", "--event-type", "admin", *data)) == (3, [])
    run("rules", "run", "--save", "--by", "sam", "--config", config, *data)
    assert {each["withdrawn_because"] for each in rows("findings", "--state", "all", *data)} == {
        "Its run was judged again by `rules run --save`."
    }
    sealed = rows("search", "--event-type", "admin", *data)[::-1]
    assert picked(sealed, "name", "approver", "rationale") == [
        (name, "sam", "Changed: tools.") for name in ("rules saved", "settings")
    ]
    about = json.loads(sealed[0]["parameters"])
    assert (about["withdrawn"], about["after"]["tools"]["value"]) == (3, {"high_risk": ["refund"]})
    assert json.loads((tmp_path / "data" / "settings.json").read_text())["redaction"] == {"content": "shape"}
    assert run("verify", *data).stderr == ""


def test_a_server_seals_each_change_of_its_settings_once_and_masks_what_they_name(open_store, listen):
    def changes(**settings):
        listen(store := open_store(**settings))
        store.send(root())
        return picked(store.search(event_type="admin"), "rationale")

    trusting = {"injected_action": {"options": {"trusted_destinations": ["ann@example.com"]}}}
    assert changes(rules={"tool_loop": False}) == changes(rules={"tool_loop": False}) == []
    new = {"rules": trusting, "redaction": {"content": "none"}}
    assert changes(**new) == changes(**new) == ["Changed: redaction, rules.injected_action, rules.tool_loop."]
    assert "ann@example.com" not in open_store().everything()


def test_an_imported_admin_event_is_marked_and_its_hold_is_said_not_to_bind(open_store):
    store, copy = open_store("a"), open_store("b")
    store.send(root(SESSION), tool("lookup", result="Zanzibar"))
    store.hold(HoldRequest(session="s", **WHY))
    result = copy.load(b"".join(store.export(EventFilter(), "jsonl")))
    assert (result["problems"], "does not bind this store" in result["warnings"][1]) == ([], True)
    assert (copy.search(event_type="admin"), copy.hold(HoldRequest())) == ([], {"holds": []})
    assert picked(copy.search(event_type="log"), "name", "flags") == [("imported: hold", "imported_admin")]
    assert copy.erase(EraseRequest(session="s", **WHY))["held_runs"] == 0


@pytest.mark.parametrize("name", CLIENTS)
def test_a_transcript_that_is_imported_a_day_after_its_telemetry_makes_no_approval_late(store, skip_ahead, name):
    store.load_together(exports(name))
    skip_ahead(24 * HOUR)
    store.load_together(transcripts(name))
    assert picked(store.found(rule="late_approval"), "message") == []
    assert store.verify()["derived"]["problems"] == []
