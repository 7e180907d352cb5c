"""What a release has promised in docs/interface.md is still there. `released.txt` may only grow."""

import json
import shutil
import subprocess

import pytest

from spanledger.rules import Hit
from tests.interface.surface import RELEASED, declared, observed
from tests.support.otlp import approval, request, root, span, tool
from tests.support.program import ROOT, Serving, rows, run
from tests.support.store import picked

PINNED = RELEASED.read_text().splitlines()
CHECKS = [line.removeprefix("check ") for line in PINNED if line.startswith("check ")]


def test_every_released_command_key_route_and_name_is_still_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = {*declared(), *observed()}
    assert len(PINNED) > 1000
    assert [line for line in PINNED if line not in now and not line.startswith("check ")] == []


def test_no_line_was_ever_taken_out_of_the_snapshot():
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    history = ["git", "log", "--patch", "--format=", "--no-color", "--", RELEASED]
    changes = subprocess.run(history, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    ever = {line[1:] for line in changes if line.startswith("+") and not line.startswith("+++")}
    assert sorted(ever - set(PINNED)) == []


def test_every_released_check_path_works_in_settings_that_are_given_sent_or_remembered(tmp_path):
    data, config, spans = tmp_path / "data", tmp_path / "settings.yaml", tmp_path / "spans.binpb"
    rules = {check.rpartition(":")[2]: {"check": check, "enabled": True} for check in CHECKS if ":" in check}
    config.write_text(json.dumps({"rules": rules}))
    spans.write_bytes(request(root(), tool("drop_db")).SerializeToString())
    expected = ["missing_approval", "missing_tenant"]
    with Serving(data) as server:
        run("import", spans, "--data", data)
        answer = server.http("/api/v1/rules/run", json.dumps({"settings": {"rules": rules}}), "application/json")
        assert sorted(picked(json.loads(answer.data)["findings"], "rule")) == expected
    assert sorted(picked(rows("rules", "run", "--config", config, "--data", data), "rule")) == expected
    shutil.copy(config, data / "settings.json")
    assert sorted(picked(rows("rules", "run", "--data", data), "rule")) == expected


def documented_check(run, given):
    for call in run.calls:
        if call.event.tool_name in given.tools["high_risk"] and call in run.steps:
            said = call.context.agent_id, call.decision.event.rationale, call.approval.event.approver
            yield Hit(given.options["form"].format(*said), [call])


def test_a_users_check_is_given_what_the_docs_say(open_store):
    own = {"check": f"{__name__}:documented_check", "options": {"form": "{}: {}, said {}"}}
    store = open_store(rules={"own": own})
    decision = span("agent.decision", {"agent.tool_name": "drop_db", "agent.rationale": "stale"}, parent="root", at=5)
    store.send(root(), decision, approval("drop_db"), tool("drop_db"))
    assert picked(store.found(), "message") == ["helper: stale, said lead@example.com"]
