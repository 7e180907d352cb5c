import io
import zipfile

import pytest

from spanledger.custody.bundles import verify_bundle
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.model.filters import EventFilter
from tests.support.otlp import approval, root, span, tool

SESSION = {"agent.session_id": "s"}


@pytest.fixture(scope="module")
def store(open_shared_store):
    return open_shared_store()


@pytest.fixture(scope="module")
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
