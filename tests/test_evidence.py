import copy
import csv
import io
import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from spanledger.custody.evidence import verify_bundle
from spanledger.filters import EventFilter
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.merkle import Tree, leaf_hash
from spanledger.ledger.proofs import Prover, proves
from tests.support.otlp import approval, chat, request, root, span, tool, trace_id
from tests.support.program import Serving, run, wait_for
from tests.support.store import picked
from tests.support.webhooks import Hook
from tests.test_captures import load

SESSION = {"agent.session_id": "s"}


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8))
def test_every_leaf_has_a_proof_and_a_damaged_one_is_refused(inserts):
    leaves, tree, heads = [leaf_hash(b"%d" % n) for n in range(sum(inserts))], Tree(), {}
    for count in inserts:
        for leaf in leaves[tree.size : tree.size + count]:
            tree.append(leaf)
        heads[tree.size] = copy.deepcopy(tree)
    prover, size, root_ = Prover(heads, lambda start, end: leaves[start:end]), tree.size, tree.root()
    for index, leaf in enumerate(leaves):
        path = prover.path(index, size)
        assert proves(leaf, index, size, path, root_)
        damaged = [[*path, leaf], *([path[1:], [leaf, *path[1:]]] if path else [])]
        assert not any(proves(leaf, index, size, each, root_) for each in damaged)
        assert not proves(leaf, index + 1, size, path, root_)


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
    assert store.verify(earlier)["ok"]
    store.tamper("ALTER TABLE events DELETE WHERE log_index >= 2")
    store.tamper("ALTER TABLE events MODIFY SETTING non_replicated_deduplication_window = 0")
    store.close()
    [own_copy] = store.logs.iterdir()
    own_copy.write_text("")
    forger = open_store()
    assert forger.verify()["ok"]
    assert picked(forger.verify(earlier)["logs"][0]["problems"], "kind") == ["removed"]
    forger.send(tool("lookup"))
    assert forger.verify()["ok"]
    assert picked(forger.verify(earlier)["logs"][0]["problems"], "kind") == ["rewritten"]


@pytest.fixture
def bundled(store):
    store.send(root(SESSION), approval("drop_db"))
    store.send(*(span("noise", trace=9, at=n) for n in range(20)))
    calls = [tool("drop_db", {"t": "<script>"}, trace=2, at=2001), tool("drop_all", trace=2, at=2002)]
    store.send(root(SESSION, trace=2, at=2000), *calls)
    with zipfile.ZipFile(io.BytesIO(store.evidence(EventFilter(tool_name="drop_all")))) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("events.jsonl", "", ""),
        ("events.jsonl", "lead@example.com", "boss@example.com"),
        ("events.jsonl", "<script>", "other"),
        ("events.jsonl", '"proof": ["', '"proof": ["AAAA'),
        ("events.jsonl", '"ordinal": 0', '"ordinal": "0"'),
        ("report.html", "not approved", "approved"),
        ("bundle.json", "\\n27\\n", "\\n28\\n"),
    ],
)
def test_a_bundle_verifies_with_no_store_until_any_of_it_is_changed(store, bundled, tmp_path, name, old, new):
    assert old in bundled[name]
    assert all(
        text in bundled["report.html"] for text in ("1 ran with no granted", "granted by lead@", "&lt;script&gt;")
    )
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for each, text in bundled.items():
            archive.writestr(each, text.replace(old, new) if each == name else text)
    assert verify_bundle(tmp_path / "b.zip", TrustedKeys(store.keys.public_keys()))["ok"] == (not old)
    assert not verify_bundle(tmp_path / "b.zip", TrustedKeys([]))["ok"]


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


def exported(store, format_):
    return b"".join(store.export(EventFilter(), format_))


def test_a_jsonl_export_imports_as_the_same_audit_events(open_store):
    store, copy = open_store("a"), open_store("b")
    for name in ("pydantic-ai-approval", "openai-otel-v2", "langgraph-denied-double", "google-adk", "openlit-stream"):
        load(store, name)
    assert copy.load(exported(store, "jsonl"))["problems"] == []
    ours = {"received_at": "", "log_id": "", "log_index": 0}
    assert [row | ours for row in copy.search()] == [row | ours for row in store.search()]


def test_the_other_formats_hold_the_same_story_and_formulas_stay_text(open_store, monkeypatch):
    monkeypatch.setattr("spanledger.custody.exports.MAX_PAGE", 2)
    store = open_store()
    store.send(root(), chat(), approval("drop_db"), tool("drop_db", {"n": 1}, result='=HYPERLINK("é")'))
    cells = list(csv.DictReader(io.StringIO(exported(store, "csv").decode("utf-8-sig"))))
    assert (len(cells), cells[3]["result"]) == (5, '\'=HYPERLINK("é")')
    assert parquet.read_table(io.BytesIO(exported(store, "parquet")))["trace_id"].to_pylist() == [trace_id()] * 5
    for format_ in ("otlp", "run-trace"):
        copy = open_store(format_[:3])
        assert copy.load(exported(store, format_))["problems"] == []
        [call] = copy.search(event_type="tool_call")
        assert (json.loads(call["parameters"]), call["approver"], call["agent_id"]) == (
            {"n": 1},
            "lead@example.com",
            "helper",
        )
        assert copy.select("SELECT input_tokens, outcome FROM runs") == [{"input_tokens": 10, "outcome": "success"}]
