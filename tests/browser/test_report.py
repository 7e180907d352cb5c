from tests.support.bundles import Bundle
from tests.support.otlp import approval, root, tool

HOSTILE = '<img src=x onerror="alert(1)"></code></dd><script>alert(2)</script>\u202e'


def test_the_report_shows_text_as_text_fits_its_page_and_prints(store, page):
    store.send(
        root({"agent.session_id": HOSTILE}),
        approval("drop_db", by=HOSTILE, attributes={"agent.parameters": '{"t": 1}'}),
        tool("drop_db", {"t": HOSTILE + "x" * 3000}),
        *(tool(f"drop_{'long_' * 40}{n}", at=101 + n) for n in range(12)),
    )
    page.set_content(Bundle.of(store, complete=True).files["report.html"])
    assert page.locator("img, script").count() == 0
    assert "<script>alert(2)</script>\\u202e" in page.locator("#call-1").inner_text()
    page.get_by_role("link", name="Changed").click()
    for width in (400, 680, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") >= 3
