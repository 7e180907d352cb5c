"""Draws the docs' pictures: the demo's unapproved deletion, the start of its audit report, and its held call."""

import sys
import tempfile
import zipfile
from pathlib import Path

from spanledger.cli.demo_agent import GuardedRun, run_examples
from tests.browser.chromium import chromium
from tests.support.program import Serving, rows, run, wait_for

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1240, "height": 600}, device_scale_factor=1.5)
        page.goto(f"{server.url}/runs/{run_examples(server.grpc_address)[-1].trace_id}")
        page.screenshot(path=sys.argv[1], full_page=True)
        run("evidence", "--risk", "high", "--since", "90d", "--complete", "-o", f"{folder}/b.zip", "--url", server.url)
        page = browser.new_page(viewport={"width": 1000, "height": 600}, device_scale_factor=1.5)
        with zipfile.ZipFile(f"{folder}/b.zip") as bundle:
            page.set_content(bundle.read("report.html").decode())
        end = page.get_by_role("heading", name="Calls", exact=True).bounding_box()["y"]
        page.screenshot(path=sys.argv[2], full_page=True, clip={"x": 0, "y": 0, "width": 1000, "height": end})
        GuardedRun(server.grpc_address, server.url, "")
        wait_for(lambda: rows("approvals", "--url", server.url))
        page.goto(f"{server.url}/approvals")
        page.screenshot(path=sys.argv[3], full_page=True)
