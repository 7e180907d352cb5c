import stat
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from spanledger.errors import SpanledgerError
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, Signer, TrustedKeys, VerifierKey
from spanledger.ledger.merkle import Tree, leaf_hash
from tests.support.otlp import span
from tests.support.store import picked


def root_by_the_rfc(leaves):
    if len(leaves) <= 1:
        return sha256(b"\0" + leaves[0] if leaves else b"").digest()
    split = 1 << (len(leaves) - 1).bit_length() - 1
    return sha256(b"\1" + root_by_the_rfc(leaves[:split]) + root_by_the_rfc(leaves[split:])).digest()


def test_roots_are_those_of_rfc_9162_also_after_restoring_a_frontier():
    leaves, tree = [b"%d" % n for n in range(70)], Tree()
    for size, leaf in enumerate(leaves):
        assert tree.root() == root_by_the_rfc(leaves[:size])
        tree = Tree.restore(size, tree.encoded_frontier(), tree.root())
        tree.append(leaf_hash(leaf))


def test_a_checkpoint_opens_only_whole_and_with_a_trusted_key():
    signer, checkpoint = Signer(Ed25519PrivateKey.generate()), Checkpoint("log", 3, bytes(32))
    note, trusted = signer.sign(checkpoint), TrustedKeys([VerifierKey.parse(str(signer.key))])
    assert trusted.open(note) == checkpoint
    for damaged in (note.replace("\n3\n", "\n4\n"), note[:-1], note + "x", "", note.replace("\n3\n", "\n03\n")):
        with pytest.raises(BadCheckpointError):
            trusted.open(damaged)
    with pytest.raises(BadCheckpointError, match="not a trusted key"):
        trusted.open(Signer(Ed25519PrivateKey.generate()).sign(checkpoint))


@pytest.fixture
def sealed(store):
    """Twelve events, in three INSERTs of a trace each."""
    for trace in range(3):
        store.send(*(span(f"step {n}", {"n": n}, trace=trace, at=n) for n in range(4)))
    assert store.verify()["ok"]
    return store


def problems(store):
    report = store.verify()
    assert not report["ok"]
    return [each for log in report["logs"] for each in picked(log["problems"], "kind", "first_index", "last_index")]


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("ALTER TABLE events UPDATE approver = 'Ann' WHERE log_index = 5", [("changed", 5, 5)]),
        (
            "ALTER TABLE events UPDATE metadata = '' WHERE log_index IN (1, 11)",
            [("changed", 1, 1), ("changed", 11, 11)],
        ),
        ("ALTER TABLE events DELETE WHERE log_index = 3", [("removed", 3, 3)]),
        ("ALTER TABLE events DELETE WHERE log_index BETWEEN 4 AND 7", [("removed", 4, 7)]),
        ("ALTER TABLE events DELETE WHERE log_index >= 8", [("removed", 8, 11)]),
        ("TRUNCATE TABLE events", [("removed", 0, 11)]),
        ("INSERT INTO events SELECT * REPLACE ('x' AS name) FROM events WHERE log_index = 6", [("added", 6, 6)]),
        (
            "INSERT INTO events SELECT * REPLACE (12 AS log_index) FROM (FROM events SELECT * LIMIT 1)",
            [("added", 12, 12)],
        ),
    ],
)
def test_tampering_is_located(sealed, statement, expected):
    sealed.tamper(statement)
    assert problems(sealed) == expected


def test_swapped_rows_are_named_as_reordered(sealed):
    sealed.tamper("INSERT INTO events SELECT * REPLACE (log_index + 100 AS log_index) FROM events")
    sealed.tamper("ALTER TABLE events DELETE WHERE log_index IN (4, 5)")
    sealed.tamper(
        "INSERT INTO events SELECT * REPLACE (109 - log_index AS log_index) "
        "FROM (SELECT * FROM events WHERE log_index IN (104, 105))"
    )
    sealed.tamper("ALTER TABLE events DELETE WHERE log_index >= 100")
    assert problems(sealed) == [("reordered", 4, 4), ("reordered", 5, 5)]


def test_a_writer_does_not_sign_on_top_of_a_log_that_was_cut(sealed, open_store):
    sealed.tamper("ALTER TABLE events DELETE WHERE log_index >= 8")
    sealed.close()
    store = open_store()
    store.send(*(span("later", at=n, trace=9) for n in range(6)))
    assert sorted(picked(store.verify()["logs"], "events", "ok")) == [(6, True), (8, False)]


def test_keys_are_private_and_only_those_held_are_trusted(sealed, open_store, tmp_path):
    assert {stat.S_IMODE(file.stat().st_mode) for file in (tmp_path / "data" / "keys").iterdir()} == {0o600}
    stranger = open_store(folder="stranger").with_digest_key_of(sealed)
    with pytest.raises(SpanledgerError, match="no public key"):
        stranger.verify()
    stranger.send(span("forged"))
    assert ("seal", 0, 0) in problems(sealed)
