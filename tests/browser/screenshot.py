"""Draws the docs' pictures: the page of the demo's unapproved deletion, and the start of the demo's audit report."""

import sys
import tempfile
import zipfile
from pathlib import Path

from spanledger.cli.demo_agent import run_examples
from tests.browser.chromium import chromium
from tests.support.program import Serving, run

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
