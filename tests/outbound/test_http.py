import base64
import json
import time
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from spanledger.app.settings import Settings
from spanledger.outbound.http import HttpError, call
from spanledger.outbound.signatures import signed_headers
from tests.support.guard import ask
from tests.support.otlp import root, tool
from tests.support.program import wait_for
from tests.support.webhooks import Hook

KEY = base64.b64encode(b"a key of some 32 bytes, or so...").decode()


@pytest.fixture
def hook():
    with Hook() as listening:
        yield listening


@pytest.mark.parametrize("secret", [f"whsec_{KEY}", f"whsec_{KEY.rstrip('=')}", f"whsec_{KEY}\n"])
def test_the_standards_own_library_verifies_a_finding_and_a_held_call(open_store, listen, hook, caplog, secret):
    store = open_store(alerts={"pager": {"url": hook.url, "secret": secret}})
    listen(store)
    store.send(root(trace=2), tool("drop_é", trace=2))
    ask(store)
    wait_for(lambda: len(hook.received) == 2)
    verified = [Webhook(f"whsec_{KEY}").verify(body, dict(headers)) for _, headers, body in hook.received]
    assert sorted(each["type"] for each in verified) == ["approvals.requested", "findings.opened"]
    assert "alerts.pager" not in caplog.text


def test_a_secret_of_the_old_form_signs_as_before_with_a_warning_whose_advice_works(open_store, listen, hook, caplog):
    alerts = {"old": {"url": hook.url, "secret": "hunter22"}, "unset": {"url": hook.url, "secret": ""}}
    listen(open_store(alerts=alerts | {"plain": {"url": hook.url}}))
    assert [message.split(", ")[0] for message in caplog.messages] == [
        "alerts.old: its secret does not start with whsec_",
        "alerts.unset: its secret is empty",
    ]
    headers = signed_headers("hunter22", "id", b"{}")
    with pytest.raises(WebhookVerificationError):
        Webhook("hunter22").verify(b"{}", headers)
    assert Webhook(f"whsec_{base64.b64encode(b'hunter22').decode()}").verify(b"{}", headers) == {}


@pytest.mark.parametrize("secret", ["whsec_", "whsec_not base64!", "whsec_a", "whsec_é"])
def test_a_secret_that_is_not_base64_is_refused_when_the_settings_are_read(secret):
    with pytest.raises(ValueError, match="a secret is base64"):
        Settings.model_validate({"alerts": {"a": {"url": "http://a", "secret": secret}}})


def test_credentials_in_a_url_are_sent_as_basic_authentication_and_never_shown(open_store, listen, hook, caplog):
    hook.status = 500
    store = open_store(alerts={"pager": {"url": hook.url.replace("//", "//ann:p%40ss@")}})
    listen(store)
    store.send(root(), tool("drop_db"))
    wait_for(lambda: "answered 500" in caplog.text)
    hook.status = 200
    [(_, headers, _)] = wait_for(lambda: hook.received)
    assert (base64.b64decode(headers["Authorization"].removeprefix("Basic ")), "ann" in caplog.text) == (
        b"ann:p@ss",
        False,
    )


def test_the_proxy_of_the_environment_is_used_but_for_the_hosts_that_it_leaves_out(hook, closed_port, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", hook.url.replace("//", "//user:pw@").removesuffix("/hook"))
    url = f"http://127.0.0.1:{closed_port}/there"
    call(url, b"{}")
    [(_, headers, _)] = hook.received
    assert (headers["Host"], headers["Proxy-Authorization"]) == (f"127.0.0.1:{closed_port}", "Basic dXNlcjpwdw==")
    with pytest.raises(HttpError, match="cannot reach"):
        call(url, b"{}", direct=True)
    monkeypatch.setenv("NO_PROXY", "example.com, 127.0.0.1")
    with pytest.raises(HttpError, match="cannot reach"):
        call(url, b"{}")


@pytest.mark.parametrize(("header", "seconds"), [("120", 120), ("date", 600), ("999999", 3600), ("soon", 0), ("-5", 0)])
def test_retry_after_is_read_as_seconds_or_a_date_up_to_an_hour(hook, header, seconds):
    began = time.time()
    hook.status, hook.retry_after = 429, formatdate(began + 600, usegmt=True) if header == "date" else header
    with pytest.raises(HttpError) as refused:
        call(hook.url, b"{}")
    assert seconds - (time.time() - began + 1) * (header == "date") <= refused.value.retry_after <= seconds


def test_neither_a_finding_nor_a_held_call_is_sent_again_before_retry_after(open_store, listen, hook, monkeypatch):
    clock, looks = [0], []
    monkeypatch.setattr(
        "spanledger.outbound.http.time", type("Clock", (), {"monotonic": lambda: looks.append(1) or clock[0]})
    )
    hook.status, hook.retry_after = 429, "900"
    store = open_store(alerts={"pager": {"url": hook.url}})
    listen(store)
    store.send(root(trace=2), tool("drop_db", trace=2))
    ask(store)
    wait_for(lambda: hook.refused == 2)
    seen = len(looks)
    wait_for(lambda: len(looks) > seen + 3)
    hook.status, clock[0], seen = 200, 899, len(looks)
    wait_for(lambda: len(looks) > seen + 3)
    assert (hook.refused, hook.received) == (2, [])
    clock[0] = 1800
    wait_for(
        lambda: {json.loads(body)["type"] for *_, body in hook.received} == {"approvals.requested", "findings.opened"}
    )
