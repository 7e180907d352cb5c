"""axe-core on every page, with and without data, in both themes and at two widths."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from spanledger.cli.demo_agent import run_examples
from spanledger.model.filters import RunFilter
from spanledger.model.triage import MuteRequest
from tests.browser.test_pages import LISTS
from tests.support import clients
from tests.support.guard import ask
from tests.support.versions import runs_of


def serious_faults(page, paths):
    found = []
    for path in paths:
        page.goto(path)
        page.evaluate("() => document.querySelectorAll('details').forEach((each) => (each.open = true))")
        if page.evaluate("() => document.documentElement.scrollWidth > innerWidth"):
            found.append((path, "it is wider than the screen"))
        faults = Axe().run(page).response["violations"]
        found += [
            (path, each["id"], each["nodes"][0]["html"]) for each in faults if each["impact"] in ("serious", "critical")
        ]
    return found


def test_the_empty_pages_have_no_serious_fault(page):
    assert serious_faults(page, [*LISTS, "/sign-in"]) == []


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 375)])
def test_the_pages_have_no_serious_fault_and_fit_their_screen(page, store, receiver, scheme, width):
    demo = run_examples(receiver.grpc_address)
    store.load_together(clients.exports("claude-code-terminal"))
    store.send(*runs_of("1", 1, 6), *runs_of("2", 7, 6, failing=5, tools=("lookup", "drop_db")))
    store.mute(MuteRequest(group=store.found(rule="tool_failure")[0]["group_id"], reason="Known"))
    held, injected = ask(store)["approval_id"], store.found(rule="injected_action")[0]
    [coding, *_] = store.runs(RunFilter(agent="claude-code", oldest_first=True))["items"]
    runs = [f"/runs/{each}" for each in (demo[-1].trace_id, injected["trace_id"], coding["trace_id"])]
    paths = [*LISTS, *runs, *(f"{each}?view=waterfall" for each in runs), "/sql", "/api", f"/approvals/{held}"]
    paths += [f"/conversation?session={coding['session_id']}&find=retries", "/versions/compare?agent=helper"]
    paths += [f"/findings/{injected['finding_id']}/related", "/findings?view=each", "/search?text=delete&typo=1"]
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 800})
    assert serious_faults(page, paths) == []
