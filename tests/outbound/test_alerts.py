import base64
import hmac
import json
import time
from types import SimpleNamespace

import pytest

from tests.support.otlp import approval, request, root, tool, trace_id
from tests.support.program import Serving, wait_for
from tests.support.store import picked
from tests.support.webhooks import Hook


@pytest.fixture
def hook():
    with Hook() as listening:
        yield listening


def test_a_finding_is_sent_signed_while_its_run_goes_on_and_low_ones_are_not(open_store, listen, hook):
    receiver = listen(open_store(alerts={"pager": {"url": hook.url, "secret": "whsec_c2VjcmV0"}}))
    receiver.export(request(tool("lookup", error="no"), tool("fetch_secrets", at=110), tool("outbound_http", at=120)))
    [(_, headers, body)] = wait_for(lambda: hook.received)
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(hmac.digest(b'secret', signed, 'sha256')).decode()}"
    [finding] = json.loads(body)["findings"]
    assert finding["message"] == "outbound_http sent data out after fetch_secrets had read a secret."
    assert finding["url"] == f"{receiver.url}/runs/{trace_id()}"


def test_a_withdrawal_follows_its_alert_and_slack_gets_an_agents_text_as_text(open_store, listen, hook):
    receiver = listen(open_store(alerts={"chat": {"url": hook.url, "format": "slack"}}))
    receiver.export(request(root(), tool("drop_<!channel>")))
    wait_for(lambda: hook.received)
    receiver.export(request(approval("drop_<!channel>")))
    wait_for(lambda: len(hook.received) == 2)
    opened, withdrawn = hook.messages()
    assert opened["text"].startswith("CRITICAL: missing_approval: drop_&lt;!channel&gt;")
    assert withdrawn["text"].startswith("Withdrawn")
    assert [block["text"]["type"] for block in opened["blocks"] if "<!" in str(block)] == ["plain_text"]


def test_a_storm_is_grouped_and_none_of_it_is_lost(open_store, listen, hook, monkeypatch):
    clock = SimpleNamespace(time=time.time, monotonic=lambda: 0)
    monkeypatch.setattr("spanledger.outbound.alerts.time", clock)
    store = open_store(alerts={"pager": {"url": hook.url, "group_for": "3s"}})
    listen(store)
    for number in range(8):
        store.send(root(trace=number), tool("drop_db", trace=number))
        wait_for(lambda number=number: len(hook.received) == min(number + 1, 5))
    store.send(*(span for number in range(8, 30) for span in (root(trace=number), tool("drop_db", trace=number))))
    clock.monotonic = lambda: 3
    wait_for(lambda: sum(picked(hook.messages(), "count")) == 30)
    assert picked(hook.messages(), "count") == [1, 1, 1, 1, 1, 25]


def test_an_alert_is_tried_again_across_a_restart_and_then_not_repeated(tmp_path, hook):
    data, config = tmp_path / "data", tmp_path / "settings.yaml"
    config.write_text("alerts:\n  pager: {url: '${HOOK}'}")
    with Hook(status=500) as broken, Serving(data, "--config", config, HOOK=broken.url) as server:
        server.export(request(root(), tool("drop_db")))
        wait_for(lambda: broken.refused >= 2)
    with Serving(data, "--config", config, HOOK=hook.url) as server:
        wait_for(lambda: hook.received)
        assert server.terminate() == 0
    with Serving(data, "--config", config, HOOK=hook.url) as server:
        server.export(request(root(), tool("drop_db"), root(trace=2), tool("drop_db", trace=2)))
        wait_for(lambda: len(hook.received) == 2)
    assert [picked(each["findings"], "trace_id") for each in hook.messages()] == [[trace_id(1)], [trace_id(2)]]
    assert "/hook" not in server.log.read_text()
