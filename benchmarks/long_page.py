"""How soon the page of a 10,000-span run is loaded and painted: `python -m benchmarks.long_page`."""

import statistics
import tempfile
import time
from pathlib import Path

from tests.browser.chromium import chromium
from tests.support.otlp import chat, request, root, span, tool, trace_id
from tests.support.program import Serving


def main() -> None:
    spans = [root(ms=40_000)]
    for at in range(0, 33_330, 10):
        spans += [
            chat(at=at, inputs=[{"role": "user", "parts": [{"type": "text", "content": f"Step {at}. " * 30}]}]),
            tool("delete_rows" if at == 30_000 else f"look_{at % 7}", {"id": at}, result="found " * 40, at=at + 3),
            span("GET /db", parent="root", at=at + 6),
        ]
    with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server, chromium() as browser:
        server.export(request(*spans))
        server.http("/api/v1/findings")
        seconds = []
        for _ in range(5):
            page, began = browser.new_page(), time.perf_counter()
            page.goto(f"{server.url}/runs/{trace_id()}")
            page.evaluate("() => new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
            seconds.append(time.perf_counter() - began)
            assert page.get_by_text("and nobody approved it").first.is_visible()
            page.close()
    print(f"{len(spans):,} spans: {statistics.median(seconds):.2f} s at the median, {max(seconds):.2f} s at worst")


if __name__ == "__main__":
    main()
