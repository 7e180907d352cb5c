import pytest
from playwright.sync_api import expect

from tests.browser.chromium import chromium
from tests.support.program import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="session")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, receiver):
    """Fails its test on a console error, a dialog, or a request to anywhere but the server."""
    with browser.new_context(base_url=receiver.url) as context:
        context.set_default_timeout(PATIENCE * 1000)
        page = context.new_page()
        page.complaints = []
        page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on("dialog", lambda dialog: (page.complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith(f"{receiver.url}/") or page.complaints.append(sent.url))
        yield page
        assert page.complaints == []
