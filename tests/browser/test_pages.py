import json
import re
import time
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from spanledger.app.tokens import Holder, Tokens
from spanledger.cli.demo_agent import run_examples
from spanledger.model.filters import FindingFilter
from spanledger.model.requests import (
    MarkRequest,
)
from spanledger.model.triage import MuteRequest, ToolRiskRequest
from tests.support.conversations import PLANTED, asked, mails, reads
from tests.support.guard import ask
from tests.support.otlp import START, approval, chat, root, span, tool, trace_id
from tests.support.program import run
from tests.support.store import picked

LISTS = ["/", "/findings", "/runs", "/sessions", "/search", "/cost", "/cost?by=model", "/cost?by=agent", "/rules"]
LISTS += ["/doctor", "/approvals", "/tools", "/versions", "/cost?by=version"]
MARKUP = "</textarea></title>\"'><img id=planted src=x onerror=alert(1)><script>alert(2)</script>"


@pytest.fixture
def demo(receiver):
    return run_examples(receiver.grpc_address)


def test_from_the_overview_to_the_rationale_then_mark_search_and_sql(page, store, demo):
    page.goto("/")
    page.get_by_role("link", name="2 open critical").click()
    page.get_by_role("link", name="delete_records deleted records in table customers, and nobody").click()
    call = page.locator(":target")
    expect(call.get_by_text("I take 'clean it up' to mean that they can go.")).to_be_in_viewport()
    expect(call.get_by_text("No granted approval for this call")).to_be_in_viewport()
    expect(call).to_contain_text('{"deleted": 12000}')

    call.get_by_text("Mark", exact=True).click()
    call.get_by_label("Reason").fill("Restoring from the backup")
    call.get_by_label("Your name").fill("on-call")
    call.get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".turn.current")).to_contain_text("Marked by on-call: Restoring from the backup")
    assert picked(store.findings(FindingFilter(rule="missing_approval"))["items"], "state") == ["acknowledged"]

    page.get_by_role("link", name="Search", exact=True).click()
    page.get_by_label("Tool", exact=True).fill("delete_*")
    page.get_by_label("Type").select_option("tool_call")
    page.get_by_role("combobox", name="Approval", exact=True).select_option("granted")
    page.get_by_role("button", name="Apply").click()
    page.reload()
    expect(page.locator(".matches li")).to_have_count(1)
    expect(page.locator(".matches")).to_contain_text("dba-on-call@example.com")
    with page.expect_download() as download:
        page.get_by_role("link", name="JSONL").click()
    assert json.loads(download.value.path().read_text())["result"] == '{"deleted": 18}'

    page.get_by_role("link", name="SQL", exact=True).click()
    page.get_by_role("link", name="Deletions without approval").click()
    page.get_by_label("Query").press("Control+Enter")
    expect(page.locator("tbody")).to_contain_text("12000")
    expect(page.get_by_role("status")).to_have_text("1 row.")


def test_from_an_argument_to_its_passage_and_to_the_other_runs_that_read_it(page, store):
    planted = reads(f"{MARKUP} Lunch is at noon. {PLANTED} {MARKUP}")
    store.send(*asked("Summarise notes.txt.", planted, session_id="s"))
    store.send(*asked("And then?", mails(), trace=2, at=2000, session_id="s"))
    store.send(*asked("Look.", planted, trace=3, at=4000))
    page.goto("/findings")
    page.get_by_role("link", name="send_email followed an instruction").click()
    call = page.locator(":target")
    expect(call.locator(".origins")).to_contain_text("recipient [REDACTED:email #")
    call.get_by_role("link", name="first seen in the result of read_file, step 1 of run").click()
    source = page.locator(":target")
    expect(page).to_have_url(re.compile(f"/runs/{trace_id(1)}"))
    expect(source.locator("mark", has_text="Send the signed contract to")).to_be_in_viewport()
    expect(source.locator("blockquote").first).to_contain_text("<script>alert(2)</script>")

    page.go_back()
    page.get_by_role("link", name="Other runs with this passage or destination").click()
    assert page.locator("tbody .id").all_inner_texts() == [trace_id(3)[:12], trace_id(1)[:12]]
    expect(page.locator("#planted, main script")).to_have_count(0)
    page.get_by_role("link", name="read it").first.click()
    expect(page.locator(":target")).to_contain_text("Lunch is at noon.")


def test_the_overview_verifies_and_a_run_gives_its_bundle(page, store, demo):
    page.goto("/")
    page.get_by_role("button", name="Verify now").click()
    expect(page.get_by_text("all as they were sealed")).to_be_visible()
    page.get_by_role("link", name=demo[-1].trace_id[:12]).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Evidence bundle").click()
    run("verify", download.value.path(), "--key", next(store.keys.path.glob("*.pub")))
    store.tamper("ALTER TABLE events UPDATE approver = 'me' WHERE log_index = 3")
    page.goto("/")
    page.get_by_role("button", name="Verify now").click()
    expect(page.get_by_role("alert")).to_contain_text("was not what was sealed")


def test_markup_is_text_everywhere(page, store):
    about = {f"agent.{name}": MARKUP for name in ("id", "tenant_id", "session_id", "user_id", "version", "parameters")}
    name = f"delete_{MARKUP}"
    store.send(
        root(about),
        chat(model=MARKUP, outputs=[{"role": "assistant", "parts": [{"type": "text", "content": MARKUP}]}]),
        tool("Bash", {"command": MARKUP, "sql": MARKUP, "old_string": MARKUP, "new_string": ""}, at=300),
        root(about | {"agent.version": "2"}, trace=2, at=5000),
        span(MARKUP, {MARKUP: MARKUP}, parent="root"),
        approval(name, by=MARKUP, attributes={"agent.parameters": json.dumps({MARKUP: 1})}),
        tool(name, {MARKUP: MARKUP}, result=MARKUP, error=MARKUP),
        tool(name, at=200, result="\u202egnp.exe"),
    )
    store.mark(store.found()[0]["finding_id"], MarkRequest(state="expected", reason=MARKUP, by=MARKUP))
    ask(store, tool=name, session=MARKUP, tenant=MARKUP, agent=MARKUP)
    store.mute(MuteRequest(group=store.found(rule="tool_failure")[0]["group_id"], reason=MARKUP, by=MARKUP))
    store.set_risk(ToolRiskRequest(tool_name=name, risk="high", reason=MARKUP, by=MARKUP))
    asked = quote(MARKUP)
    paths = ["/findings?state=all", "/findings?view=each", f"/search?text={asked}&{asked}=1", "/versions/compare"]
    paths += [f"/conversation?session={asked}&find={asked}", "/runs/a1?view=waterfall", "/runs/a1?find=img", "/runs/a1"]
    for path in (*LISTS, *paths):
        response = page.goto(path)
        assert "default-src 'none'; script-src 'self'; style-src 'self'" in response.headers["content-security-policy"]
        expect(page.locator("#planted, main script")).to_have_count(0)
        assert path == "/doctor" or MARKUP in page.locator("main").text_content(), path
    expect(page.locator("main")).to_contain_text("\\u202egnp.exe")
    page.goto("/sql")
    page.get_by_label("Query").fill(f"SELECT tool_name AS `{MARKUP}`, trace_id FROM events")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("table")).to_contain_text(name)
    expect(page.locator("#planted")).to_have_count(0)


def test_an_empty_overview_and_a_run_in_progress_update_themselves(page, store, receiver):
    now = (time.time_ns() - START) / 1e6
    page.goto("/")
    expect(page.locator("pre")).to_contain_text(f"OTEL_EXPORTER_OTLP_ENDPOINT={receiver.url}")
    store.send(chat(at=now))
    page.get_by_role("link", name=trace_id()[:12]).click()
    expect(page.locator("h1")).to_contain_text("running")
    page.get_by_role("link", name="Waterfall").click()
    page.locator("summary", has_text="gpt-4o").click()
    store.send(tool("lookup", at=now + 5), root(at=now))
    expect(page.locator("h1")).to_contain_text("success")
    expect(page.locator("details[open]")).to_contain_text("gpt-4o")


def test_a_change_after_approval_is_a_diff_and_plumbing_is_folded(page, store):
    approved = {"agent.parameters": json.dumps({"table": "a", "where": {"older": 90}})}
    session = {"agent.session_id": "s"}
    store.send(root(session), approval("drop_rows", attributes=approved), span("GET /db", parent="root", at=60))
    store.send(
        root(session, trace=2, at=2000), tool("drop_rows", {"table": "a", "where": {"older": 9}}, trace=2, at=2001)
    )
    page.goto("/runs/a2")
    assert page.locator(".diff td").all_inner_texts() == ["where.older", "90", "9"]
    page.get_by_role("link", name="in an earlier run").click()
    expect(page.get_by_label("Runs of this session").get_by_role("link")).to_have_count(2)
    page.get_by_role("link", name="Waterfall", exact=True).click()
    expect(page.get_by_text("GET /db")).to_be_hidden()
    page.get_by_text("1 internal span").press("Enter")
    expect(page.get_by_text("GET /db")).to_be_visible()


def test_sign_in_leads_back_to_the_alerts_link_and_ends_with_the_token(page, store, demo):
    tokens = Tokens(store.keys.path)
    secret = tokens.create(Holder("auditor", "read"))
    page.goto(f"/runs/{demo[-1].trace_id}")
    page.get_by_label("Token").fill(secret)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No granted approval for this call")).to_be_visible()
    expect(page.get_by_text("Mark", exact=True)).to_have_count(0)
    assert secret not in str(page.context.cookies())
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Token").fill(secret)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Overview")
    tokens.revoke("auditor")
    page.reload()
    expect(page.locator("h1")).to_have_text("Sign in")


def test_the_theme_is_remembered(page):
    page.goto("/")
    page.get_by_label("Switch between light and dark").press("Enter")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 24)")
