"""What depends on the digest key, and on the settings that a folder remembers."""

import json
import shutil

from spanledger.model.requests import EraseRequest
from tests.custody.samples import WHY
from tests.support.otlp import record, request, root, tool
from tests.support.program import Serving, rows, run
from tests.support.store import picked

LINE = (
    '{"run_id": "r", "type": "tool_call", "tool": "a", "result": "HIV positive", "timestamp": "2026-03-01T09:30:00Z"}'
)


def test_an_id_confirms_no_guess_at_erased_content(open_store):
    store, elsewhere = open_store("a"), open_store("b", folder="elsewhere")
    for each in (store, elsewhere):
        each.load(LINE)
        each.send(record(body="HIV positive"), record(body="HIV positive", trace=0))
        each.send(tool("a", result="first", trace=2))
        each.send(tool("a", result="HIV positive", trace=2))
    ours, theirs = (set(picked(each.search(text="HIV"), "audit_event_id")) for each in (store, elsewhere))
    store.erase(EraseRequest(trace="r", **WHY))
    assert (len(ours), ours & theirs, store.load(LINE)["repeated"]) == (4, set(), 1)


def test_a_store_with_events_refuses_a_new_or_other_digest_key_until_it_is_accepted(tmp_path):
    data, file = tmp_path / "data", tmp_path / "spans.binpb"
    file.write_bytes(request(root({"agent.user_id": "ann@example.com"})).SerializeToString())
    run("import", file, "--data", data)
    erase = ("erase", "--user", "ann@example.com", "--reason", "asked", "--data", data)
    shutil.move(data / "keys", tmp_path / "kept")
    for command in (erase, ("import", file, "--data", data), ("serve", "--data", data)):
        assert "key accept" in run(*command, status=2).stderr
    assert "is missing" in run("key", "agents", "--data", data, status=2).stderr
    assert (len(rows("search", "--data", data)), (data / "keys").exists()) == (2, False)
    shutil.copytree(tmp_path / "kept", data / "keys", ignore=shutil.ignore_patterns("digest.key"))
    assert "digest.key is missing" in run("verify", "--data", data).stderr
    shutil.copy(tmp_path / "kept" / "digest.key", data / "keys")
    assert "nothing changes" in run("key", "accept", "--reason", "lost", "--data", data).stdout
    (data / "keys" / "digest.key").write_text("another key, long enough")
    assert "is not the key" in run(*erase, status=2).stderr
    run("key", "accept", "--reason", "lost", "--data", data)
    assert picked(rows("search", "--event-type", "admin", "--data", data), "name", "rationale") == [
        ("new digest key", "lost")
    ]
    assert "before the digest key was replaced" in run(*erase, status=1).stderr
    run("verify", "--data", data)


def test_serving_without_config_keeps_the_redaction_policy(tmp_path):
    data, config = tmp_path / "data", tmp_path / "settings.yaml"
    config.write_text("redaction: {content: none}")
    Serving(data, "--config", config).kill()
    with Serving(data) as server:
        server.export(request(root(), tool("lookup", result="Zanzibar")))
        assert "Zanzibar" not in str(server.select("SELECT * FROM events"))
    config.write_text("")
    with Serving(data, "--config", config) as server:
        [sealed] = rows("search", "--event-type", "admin", "--data", data)
    assert json.loads(sealed["parameters"])["before"]["redaction"]["value"] == {"content": "none"}


def test_only_settings_that_take_effect_are_sealed(tmp_path):
    data, config = ("--data", tmp_path / "data"), tmp_path / "settings.yaml"
    run("import", "-", *data, stdin=LINE)
    config.write_text("{retention: {routine_content: 30d}, guard: {mode: observe}}")
    for command in (("retention", "--dry-run"), ("search",)):
        run(*command, "--config", config, *data)
    assert rows("search", "--event-type", "admin", *data) == []
    run("retention", "--config", config, *data)
    assert "Changed: guard, retention." in picked(rows("search", "--event-type", "admin", *data), "rationale")


def test_a_bundle_under_another_key_fails_and_says_that_it_is_the_key(tmp_path):
    data, bundle, old = ("--data", tmp_path / "data"), tmp_path / "bundle.zip", tmp_path / "old.pub"
    run("import", "-", *data, stdin=LINE)
    old.write_text(run("key", "show", *data).stdout)
    run("key", "rotate", *data)
    run("evidence", "r", "-o", bundle, *data)
    assert "FAILED: it is signed with a key that was not given" in run("verify", bundle, "--key", old, status=1).stdout


def test_serve_says_that_a_backups_settings_are_not_read(tmp_path):
    (tmp_path / "spanledger.yaml").write_text("{}")
    with Serving(tmp_path) as server:
        assert "spanledger.yaml is not read" in server.log.read_text()
