"""Draws the README's picture: the page of the demo's unapproved deletion."""

import sys
import tempfile
from pathlib import Path

from spanledger.cli.demo_agent import run_examples
from tests.browser.chromium import chromium
from tests.support.program import Serving

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Serving(Path(folder) / "data") as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1240, "height": 600}, device_scale_factor=1.5)
        page.goto(f"{server.url}/runs/{run_examples(server.grpc_address)[-1].trace_id}")
        page.screenshot(path=sys.argv[1], full_page=True)
