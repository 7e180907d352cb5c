"""The jobs that people come with, on other people's real runs."""

import gzip
import json

from playwright.sync_api import expect

from spanledger.model.filters import RunFilter
from tests.support.program import public_data
from tests.support.store import picked


def runs_in(name):
    return json.loads(gzip.decompress(public_data(name).read_bytes()))


def airline():
    return runs_in("tau-bench/gpt-4o-airline.json.gz")


def test_the_users_consent_is_found_in_a_tau_bench_run(page, store):
    consent = "Yes, please go ahead and cancel the reservation S61CZX."
    [trial] = [each for each in airline() if consent in json.dumps(each)]
    store.load(json.dumps([trial]))
    said = [each["content"].strip() for each in trial["traj"] if each["role"] == "user"]
    page.goto("/runs")
    page.get_by_role("link", name=said[0][:40]).click()
    expect(page.locator(".opening")).to_contain_text(said[0])
    assert page.locator(".by-user .said").all_text_contents() == said
    assert '"role"' not in page.locator("main").inner_text()

    page.keyboard.press("/")
    page.keyboard.type("go ahead and cancel\n")
    expect(page.locator(".by-user.current mark")).to_be_in_viewport()
    expect(page.locator(".current")).to_contain_text(consent)
    page.keyboard.type("jjjj")
    expect(page.locator(".by-user.current")).to_contain_text("Yes, I confirm the cancellation.")
    page.keyboard.type("jo")
    expect(page.locator(".current summary")).to_contain_text("cancel_reservation")
    expect(page.locator(".current .named")).to_contain_text("S61CZX", use_inner_text=True)


def test_the_one_risky_command_is_found_in_a_long_claude_code_run(page, store):
    [long] = [each for each in runs_in("claude-code-entire/runs.json.gz") if each["session_id"] == "cc-90f6622c5b-1"]
    store.load(json.dumps([long]))
    page.goto(f"/runs/{store.runs(RunFilter())['items'][0]['trace_id']}")
    assert page.locator(".by-call").count() > 200
    page.get_by_role("button", name="Expand all").click()
    expect(page.locator(".turn > details:not([open])")).to_have_count(0)
    expect(page.locator("pre.diff .added").first).to_be_visible()

    page.get_by_role("link", name="Only risky calls and findings").click()
    expect(page.locator(".left-out").first).to_be_visible()
    assert page.locator(".turn").count() <= 20
    risky = page.locator(".turn", has=page.get_by_text("high risk", exact=True))
    expect(risky.locator("pre.bash")).to_contain_text("git reset --hard HEAD~1", use_inner_text=True)
    expect(risky.locator("summary.call")).to_contain_text("no approval")


def test_a_hundred_like_findings_are_resolved_in_three_clicks_and_muted_for_one_agent(page, store):
    def send(agent, trials):
        store.load(json.dumps([each | {"agent_id": agent} for each in trials]))

    trials = airline()
    send("airline", trials[:150])
    send("pilot", trials[150:175])
    page.goto("/tools")
    row = page.get_by_role("row", name="get_reservation_details")
    row.get_by_text("Set risk").click()
    row.get_by_label("Reason").fill("It shows personal data")
    row.get_by_role("button", name="Set", exact=True).click()
    expect(row).to_contain_text("Risk set to high")
    count = len(store.found(agent="airline", rule="missing_approval", state="open"))
    assert count >= 100

    page.set_viewport_size({"width": 1280, "height": 320})
    page.goto("/findings")
    group = page.locator(".groups li", has_text="get_reservation_details").filter(has_text=f"{count} findings")
    group.get_by_text("Resolve").click()
    page.keyboard.type("They may read these")
    button = group.get_by_role("button", name=f"Acknowledge {count}")
    button.scroll_into_view_if_needed()
    place = page.evaluate("() => scrollY")
    button.click()
    expect(group.locator(".badge.acknowledged")).to_be_visible()
    assert page.evaluate("() => scrollY") == place > 0
    assert store.found(agent="airline", rule="missing_approval", state="open") == []

    group.get_by_text("Mute", exact=True).click()
    page.keyboard.type("Until the policy is changed")
    group.get_by_label("Scope").select_option(label="get_reservation_details, for airline")
    group.get_by_role("button", name="Mute findings").click()
    expect(group.get_by_role("button", name="Mute findings")).to_be_hidden()
    send("airline", trials[175:])
    assert set(picked(store.found(rule="missing_approval"), "agent_id", "state")) == {
        ("airline", "acknowledged"),
        ("airline", "muted"),
        ("pilot", "open"),
    }
    page.get_by_role("link", name="Rules").click()
    expect(page.locator(".findings")).to_contain_text(
        "missing_approval of get_reservation_details, for the agent airline"
    )
    page.get_by_text("Lift", exact=True).click()
    page.keyboard.type("It is changed\n")
    expect(page.get_by_text("Nothing is muted.")).to_be_visible()


def test_what_changed_between_two_versions_is_told_and_no_more(page, store):
    """Both are the same model on the same tasks. In the later trials, one tool has another name."""
    for version, trials in (("1.4", (0, 1)), ("2.0", (2, 3))):
        about = {"agent_id": "airline", "agent_version": version}
        text = json.dumps([each | about for each in airline() if each["trial"] in trials])
        store.load(text.replace('"send_certificate"', '"wire_money"') if version == "2.0" else text)
    page.goto("/versions")
    page.get_by_role("link", name="Compare with 1.4").click()
    changes = page.get_by_label("Changes")
    expect(changes).to_contain_text("wire_money is called in 5 of 100 runs, and never before.")
    assert [each for each in changes.locator("li").all_inner_texts() if "never before" not in each] == []
    expect(page.get_by_role("row", name="send_certificate")).to_contain_text("not seen")
    page.get_by_role("link", name="wire_money").click()
    expect(page.locator(".matches li")).to_have_count(5)
