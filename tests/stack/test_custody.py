"""Erasure, archives and retention, each under the user, variables and volumes that compose gives its service."""

import json
import os
import signal
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from spanledger.cli.demo_agent import run_examples
from spanledger.custody.custody_lock import CustodyLock
from tests.custody.samples import HERS, HIS
from tests.custody.test_archives import s3  # noqa: F401
from tests.stack.native import ADMIN_TOKEN
from tests.support.otlp import request, root, tool
from tests.support.program import ROOT, rows, run, wait_for
from tests.support.webhooks import Hook

WHY = ("--reason", "asked")
INGEST = [("authorization", "Bearer lab-ingest-token")]


@pytest.fixture
def stack(own_stack):
    own_stack.start("clickhouse", "migrate")
    return own_stack


def with_settings(stack, text):
    stack.files["./spanledger.yaml"] = f"{(ROOT / 'spanledger.yaml').read_text()}{text}\n"


def at_receiver(stack, *words, status=0):
    return run(*words, "--url", stack.receiver.url, status=status, SPANLEDGER_TOKEN=ADMIN_TOKEN)


def has(stack, word):
    return stack.count(f"events WHERE position(concat(parameters, result), '{word}')") > 0


def records(stack, name):
    return stack.count(f"events WHERE origin = 'admin' AND startsWith(name, '{name}')")


def test_the_demo_is_erased_archived_and_restored_and_the_receiver_verifies_each_step(stack):
    stack.start("spanledger", "retention", "processor", "collector")
    incident = run_examples(stack.collector.grpc_address)[-1].trace_id
    stack.collector.export(request(*HERS, *HIS))
    wait_for(lambda: has(stack, "Timbuktu") and stack.count(f"runs WHERE trace_id = '{incident}' AND complete"))
    wait_for(lambda: "Retention is off" in stack.log("retention"))

    erase = ("erase", "--user", "annabel", *WHY)
    assert "Would erase" in at_receiver(stack, *erase, "--dry-run").stdout
    assert "user writer lacks ALTER UPDATE" in at_receiver(stack, *erase, status=2).stderr
    as_writer = stack.run("spanledger", "archive", "--before", "0s", "--to", "/archives", status=2)
    assert "user writer lacks ALTER UPDATE" in as_writer.stderr
    assert (has(stack, "Zanzibar"), records(stack, "erase"), records(stack, "archive")) == (True, 0, 0)

    assert "Erased the content of" in stack.run("custody", *erase).stdout
    assert (has(stack, "Zanzibar"), has(stack, "Timbuktu")) == (False, True)
    at_receiver(stack, "verify")

    for place in ("/tmp/old", "old", "/data/old", "/archives/../tmp", "/archives-2"):
        refusal = stack.run("custody", "archive", "--before", "0s", "--to", place, status=2).stderr
        assert "nothing was archived" in refusal
    # As with the compose file of release 0.1.
    stack.variables["custody"]["SPANLEDGER_ARCHIVE_ROOT"] = ""
    assert (
        "go with this container" in stack.run("custody", "archive", "--before", "0s", "--to", "/old", status=2).stderr
    )
    del stack.variables["custody"]
    assert (has(stack, "Timbuktu"), records(stack, "archive")) == (True, 0)

    archive = ("archive", "--before", "0s", "--to", "/archives/old")
    stack.run("custody", *archive)
    assert "Archived 0 events" in stack.run("custody", *archive).stdout
    assert stack.count("events WHERE origin != 'admin'") == 0
    assert list(stack.volume("archives").rglob("*.parquet"))
    at_receiver(stack, "verify")
    assert "Timbuktu" in stack.run("custody", "search", "--archive", "/archives/old", "--json").stdout

    stack.run("custody", "restore", "20")
    assert (has(stack, "Zanzibar"), has(stack, "Timbuktu")) == (False, True)
    assert "delete_records" in at_receiver(stack, "trace", incident).stdout
    stack.run("custody", "rebuild")
    at_receiver(stack, "verify")
    assert stack.processes["retention"].kill(signal.SIGTERM) == 0


def test_retention_runs_on_schedule_under_the_user_who_may_and_keeps_what_is_held(stack):
    with_settings(stack, "retention: {routine_content: 0s, notable_content: 0s, every: 1s}")
    stack.start("spanledger")
    at_receiver(stack, "hold", "--user", "bob", *WHY)
    stack.receiver.export(request(*HERS, *HIS), metadata=INGEST)
    assert "retention is left to" in stack.log("spanledger")
    assert (has(stack, "Zanzibar"), records(stack, "erase")) == (True, 0)

    stack.start("retention")
    wait_for(lambda: records(stack, "erase finished"))
    assert (has(stack, "Zanzibar"), has(stack, "Timbuktu")) == (False, True)
    with CustodyLock(stack.volume("keys") / "custody.lock"):
        stack.receiver.export(request(root(trace=9), tool("a", result="Kathmandu", trace=9)), metadata=INGEST)
        wait_for(lambda: "-> FLOCK" in Path("/proc/locks").read_text())
        assert has(stack, "Kathmandu")
    for number in range(3, 6):
        stack.receiver.export(request(root(trace=number), tool("a", result="Samarkand", trace=number)), metadata=INGEST)
        # While the other process erases.
        while has(stack, "Samarkand"):
            at_receiver(stack, "verify")
    assert stack.processes.pop("retention").kill(signal.SIGTERM) == 0
    assert records(stack, "erase") == 2 * records(stack, "erase finished")

    with_settings(stack, "retention: {archive_after: 0s, archive_to: /var/old}")
    assert "nothing was archived" in stack.run("retention", status=2).stderr
    with_settings(stack, "retention: {archive_after: 0s, archive_to: /archives, every: 1s}")
    stack.start("retention")
    wait_for(lambda: not stack.count("events WHERE origin != 'admin'"))
    at_receiver(stack, "verify")
    assert "Retention is held up" not in stack.log("retention") + stack.log("spanledger")


def test_the_s3_settings_reach_both_the_service_that_archives_and_the_receiver(stack, s3):  # noqa: F811
    stack.dot_env |= {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    for service in ("spanledger", "custody"):
        stack.variables[service]["AWS_EC2_METADATA_DISABLED"] = "true"
    stack.start("spanledger")
    stack.receiver.export(request(*HIS), metadata=INGEST)
    stack.run("custody", "archive", "--before", "0s", "--to", s3)
    assert not has(stack, "Timbuktu")
    assert all(log["ok"] for log in rows("verify", "--url", stack.receiver.url, SPANLEDGER_TOKEN=ADMIN_TOKEN))


def test_the_documented_webhook_is_signed_with_the_secret_in_dot_env(stack):
    page, secret = (ROOT / "docs" / "alerts.md").read_text(), "whsec_dGhlIHN0YWNrJ3Mgb3duIHRlc3Qgc2VjcmV0"
    [pager] = [line for line in page.splitlines() if line.startswith("  pager:")]
    with Hook() as hook:
        with_settings(stack, f"alerts:\n{pager.replace('https://pager.example.com/hook', hook.url)}")
        stack.dot_env["HOOK_SECRET"] = secret
        stack.start("spanledger", "processor", "retention")
        stack.receiver.export(request(root(), tool("drop_db")), metadata=INGEST)
        [(_, headers, body)] = wait_for(lambda: hook.received)
    assert Webhook(secret).verify(body, dict(headers)) == json.loads(body)
