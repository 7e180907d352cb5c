import re
import subprocess

from tests.support.otlp import chat, root, tool
from tests.support.program import ROOT


def test_promtool_passes_the_metrics_page_which_has_what_the_alert_rules_read(open_store, listen, closed_port):
    receiver = listen(store := open_store(forward={"elk": {"url": f"http://127.0.0.1:{closed_port}"}}))
    store.send(root({"agent.tenant_id": 'a"b\\\n'}), chat(), tool("drop_db"))
    page = receiver.http("/metrics").data
    subprocess.run(["promtool", "check", "metrics"], input=page, check=True)
    read = set(re.findall(r"\b(?:agent|spanledger)_\w+", (ROOT / "prometheus" / "alerts.yaml").read_text()))
    assert [name for name in read if f"\n{name}".encode() not in page] == []


def test_promtool_passes_the_alert_rules_tests():
    subprocess.run(["promtool", "test", "rules", "alerts_test.yaml"], cwd=ROOT / "prometheus", check=True)
