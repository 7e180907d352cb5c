from spanledger.model.requests import AdminRequest
from tests.support.otlp import chat, request, root, span, tool
from tests.support.program import Serving, run, wait_for
from tests.support.store import picked
from tests.support.webhooks import Hook


def test_a_change_to_any_one_column_is_located(store):
    columns = store.database.rows(
        "SELECT name, type FROM system.columns WHERE database = currentDatabase() AND table = 'events'"
    )
    store.send(*(chat(at=n) for n in range(3)))
    store.send(span("after"))
    store.database.command("CREATE TABLE good ENGINE = MergeTree ORDER BY log_index AS SELECT * FROM events")
    for number, (name, kind) in enumerate(columns):
        other = (
            "generateUUIDv4()"
            if kind == "UUID"
            else f"concat({name}, 'x')"
            if "String" in kind
            else f"ifNull({name}, 0) + 7"
        )
        store.database.command("TRUNCATE TABLE events")
        store.database.command(
            f"INSERT INTO events SETTINGS insert_deduplication_token = '{number}' "
            "SELECT * FROM good WHERE log_index != 1 "
            f"UNION ALL SELECT * REPLACE ({other} AS {name}) FROM (SELECT * FROM good WHERE log_index = 1)"
        )
        report = store.verify()
        assert (1, 1) in [
            pair for log in report["logs"] for pair in picked(log["problems"], "first_index", "last_index")
        ], name
    assert len(columns) > 40


def test_a_cut_tail_and_a_rewrite_with_the_real_key_show_against_an_earlier_checkpoint(open_store):
    store = open_store()
    store.send(root())
    store.send(tool("drop_db"))
    earlier = {"checkpoints": store.checkpoints()["checkpoints"][0]["checkpoint"].replace("\n", "\r\n").strip()}
    store.send(span("later"))
    assert store.verify(**earlier)["ok"]
    store.tamper("ALTER TABLE events DELETE WHERE log_index >= 2")
    store.tamper("ALTER TABLE events MODIFY SETTING non_replicated_deduplication_window = 0")
    store.close()
    [own_copy] = store.logs.iterdir()
    own_copy.write_text("")
    forger = open_store()
    assert (forger.verify(skip_derived=True)["ok"], forger.verify()["ok"]) == (True, False)
    assert picked(forger.verify(**earlier)["logs"][0]["problems"], "kind") == ["removed"]
    forger.send(tool("lookup"))
    forger.rebuild(AdminRequest())
    assert forger.verify()["ok"]
    assert picked(forger.verify(**earlier)["logs"][0]["problems"], "kind") == ["rewritten"]


def test_checkpoints_are_published_and_outlast_a_rotation_of_the_key(tmp_path):
    data, config, kept, key = (tmp_path / name for name in ("data", "settings.yaml", "kept", "key.pub"))
    with Hook() as hook:
        config.write_text(f"checkpoints: {{every: 1s, to: ['{kept}', '{hook.url}']}}")
        with Serving(data, "--config", config) as server:
            server.export(request(root(), tool("drop_db")))
            wait_for(lambda: hook.received and list(kept.glob("*.checkpoint")))
            assert run("checkpoint", "--data", data).stdout.encode() == hook.received[0][2]
    key.write_text(run("key", "show", "--data", data).stdout)
    run("key", "rotate", "--data", data)
    with Serving(data) as server:
        server.export(request(span("later")))
        run("verify", "--checkpoint", kept, "--data", data)
        assert "not a trusted key" in run("verify", "--key", key, "--data", data, status=1).stdout
        run("evidence", "a1", "-o", tmp_path / "b.zip", "--data", data)
    assert "--key" in run("verify", tmp_path / "b.zip", "--data", tmp_path / "none", status=2).stderr
    key.write_text(run("key", "show", "--data", data).stdout, encoding="utf-16")
    assert "OK: 4 events" in run("verify", tmp_path / "b.zip", "--key", key, "--data", tmp_path / "none").stdout
