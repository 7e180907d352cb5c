import base64
import json
import random
import re
import uuid
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanledger_sdk.redaction import Policy, PolicyError, Redactor, Scrubber
from spanledger_sdk.redaction.scrubber import MAX_SCANNED
from tests.support.program import public_data
from tests.support.secrets import CREDENTIALS, KEYED, PERSONAL, SECRET

redact = Redactor().redact
scrubber = Scrubber(Policy(), b"k" * 32)


@pytest.mark.parametrize(("label", "value"), CREDENTIALS + PERSONAL)
def test_a_shape_is_masked_by_its_type_wherever_it_stands(label, value):
    marker = f"[REDACTED:{label}]"
    assert redact(f"use {value} now") == f"use {marker} now"
    assert json.loads(redact(json.dumps({"a": [f"line\n{value}\nline"]}))) == {"a": [f"line\n{marker}\nline"]}
    assert json.loads(redact(json.dumps({value: None}))) == {marker: None}


@pytest.mark.parametrize("template", KEYED)
def test_the_value_of_a_sensitive_key_is_masked(template):
    masked = redact(template % SECRET)
    assert SECRET not in masked
    assert "[REDACTED:" in masked
    assert redact(masked) == masked


@pytest.mark.parametrize("above", ["Sent in 2024.", "Turn the page", "grade A-", "See Docs/", "at 9:"])
def test_the_end_of_the_line_above_excuses_nothing(above):
    for line in ("token: two words", *(value for _, value in PERSONAL)):
        assert redact(f"{above}\n{line}") == f"{above}\n{redact(line)}" != f"{above}\n{line}"


def test_only_the_value_is_masked():
    assert redact("db:\n  password: >\n    a\n    b\n  port: 1") == "db:\n  password: [REDACTED:password]\n  port: 1"
    assert redact("postgres://app:p@ss@db.example.com/x") == "postgres://app:[REDACTED:password]@db.example.com/x"
    assert redact("The password is 1234.") == "The password is [REDACTED:password]."
    assert redact("?token=abc&page=2") == "?token=[REDACTED:token]&page=2"
    assert redact("phone: 0490 75 40 81, thanks") == "phone: [REDACTED:phone], thanks"
    kept = '{"n": 12345678901234567890123,  "f": 1.10, "token": %s}'
    assert redact(kept % "1") == kept % '"[REDACTED:token]"'


def test_of_keys_that_look_alike_only_the_credential_is_masked():
    harmless = {"gen_ai.usage.input_tokens": 5, "max_tokens": 9, "author": "Ann", "session.id": "s-1"}
    harmless |= {"next_page_token": "p2", "token_type": "bearer", "secret_name": "db", "has_password": True}
    masked = json.loads(redact(json.dumps(harmless | {"access_token": SECRET})))
    assert masked == harmless | {"access_token": "[REDACTED:token]"}


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-01T09:30:00.123456789+01:00 2026-03-01 09:30:00 01.03.2026 01-03-2026 09:30",
        "version 1.2.3.4, v10.0.0.1, pkg==4.2.0.1, Chrome/120.0.0.0, 3.11.7, 10.0.19041.1, pkg@1.2.3",
        '{"app_version": "26.11.1.1", "order_id": "4111111111111111"}',
        "order 112-1234567-1234567, order #4111111111111111, ORD-2026-000123, invoice no. 415-555-0132",
        "4111111111111112 DE89370400440532013001 3.4111111111111111 12,000 rows",
        "logo@2x.png std::vector x[1::2] 127.0.0.1 sk-learn-compatible-estimators",
        "the password is incorrect; Bearer authentication failed; password=None; PWD=/srv/app",
    ],
)
def test_look_alikes_survive(text):
    assert redact(text) == text


def test_ids_and_times_survive():
    rng = random.Random(1)
    for _ in range(5000):
        time = rng.randrange(10**18, 19 * 10**17)
        ids = [rng.randbytes(16).hex(), str(uuid.UUID(bytes=rng.randbytes(16))), *(time // 1000**n for n in range(4))]
        text = " ".join(f"at {each}," for each in ids)
        assert redact(text) == text


def test_presidio_synthetic_texts():
    texts = json.loads((public_data("presidio-synth") / "synth_dataset_v2.json").read_text())
    goals = {
        "EMAIL_ADDRESS": 1,
        "US_SSN": 1,
        "IBAN_CODE": 1,
        "CREDIT_CARD": 0.95,
        "IP_ADDRESS": 0.95,
        "PHONE_NUMBER": 0.7,
    }
    seen, masked = Counter(), Counter()
    for text in texts:
        output = redact(text["full_text"])
        spans = [span for span in text["spans"] if span["entity_type"] in goals]
        for span in spans:
            seen[span["entity_type"]] += 1
            # Both halves must be gone: a number that is only partly masked does not count.
            value = span["entity_value"]
            halves = value[: len(value) // 2 + 1], value[len(value) // 2 - 1 :]
            masked[span["entity_type"]] += all(output.count(half) < text["full_text"].count(half) for half in halves)
        if not spans:
            seen["clean"] += 1
            masked["clean"] += output != text["full_text"]
    print({kind: f"{masked[kind]}/{seen[kind]}" for kind in seen})
    assert [kind for kind, goal in goals.items() if masked[kind] < goal * seen[kind]] == []
    assert seen["clean"] == 1219
    assert masked["clean"] <= 12


def test_users_add_and_allow_keys_and_patterns():
    policy = Policy(
        keys=["employee_number", "x-internal-*", "größe"],
        patterns={"badge": r"B-\d{6}", "whole": "^PIN[0-9]+$"},
        allow_keys=["support_email"],
        allow_patterns=[r".*@example\.org"],
    )
    given_ = {"employeeNumber": 7, "X-Internal-Sig": "a", "a": "B-123456", "b": "PIN12", "c": "c@example.com"}
    allowed = {"support_email": "help@example.com", "d": "team@example.org"}
    masked = json.loads(Redactor(policy).redact(json.dumps(given_ | allowed)))
    labels = ["secret", "secret", "badge", "whole", "email"]
    assert masked == {key: f"[REDACTED:{label}]" for key, label in zip(given_, labels, strict=True)} | allowed
    assert Redactor(policy).redact("employee_number=7 Größe=8").count("=[REDACTED:secret]") == 2


def test_a_pattern_that_needs_backtracking_is_refused():
    with pytest.raises(PolicyError, match="not an RE2 pattern"):
        Redactor(Policy(patterns={"twice": r"(a+)\1"}))


PIECES = [value for _, value in CREDENTIALS + PERSONAL] + ["password", "token=", '"', "\\", "'", "\n", "é", ": ", "{"]
texts = st.lists(st.sampled_from(PIECES) | st.text(max_size=6), max_size=5).map(" ".join)
values = st.recursive(
    texts | st.integers() | st.none() | st.booleans(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(texts, inner, max_size=4) | inner.map(json.dumps),
    max_leaves=12,
)


@settings(max_examples=300)
@given(values, st.booleans())
def test_json_stays_valid_and_loses_its_secrets(value, ascii_only):
    masked = redact(json.dumps([value], ensure_ascii=ascii_only))
    assert isinstance(json.loads(masked), list)
    assert not [secret for _, secret in CREDENTIALS if secret in masked]


@settings(max_examples=200)
@given(values, st.integers(0, 300))
def test_cut_json_stays_valid(value, padding):
    text = json.dumps({"pad": "x " * (padding // 2), "value": [value] * 8, "rest": "y " * 300})
    cut = Scrubber(Policy(max_value_bytes=400), b"k").content(text)
    assert len(cut.encode()) <= 400
    assert "[CUT:size=" in json.dumps(json.loads(cut))


def test_a_value_is_cut_after_redaction_with_its_size_and_a_keyed_digest():
    text = "a " * 4060 + "jane.doe@example.com " + "b " * 5000
    cut = scrubber.content(text)
    assert len(cut.encode()) <= 8192
    assert "jane" not in cut
    assert re.search(rf"\[CUT:size={len(redact(text))} digest=[0-9a-f]{{32}}\]", cut)
    assert Scrubber(Policy(), b"other").content(text) != cut


def test_a_secret_at_the_edge_of_what_is_scanned_does_not_show():
    key = CREDENTIALS[-1][1].replace("AAAA", "A" * 63 + "\n" + "aB3dE5aB3dE5aB3dE5aB3dE5aB3dE5a\n" * 4091)
    for shift in (0, 7, 14):
        assert "jane" not in scrubber.content(key + " " * shift + "jane.doe@example.com " * 9 + " " * MAX_SCANNED)


def test_binary_data_is_kept_as_type_size_and_digest():
    image = base64.b64encode(b"\x89PNG" + random.Random(1).randbytes(30_000)).decode()
    for wrapped in (f"data:image/png;base64,{image}", image):
        kept = json.loads(scrubber.content(json.dumps({"image": wrapped, "alt": "a cat"})))
        assert re.fullmatch(r"\[BINARY:image/png size=30004 digest=[0-9a-f]{32}\]", kept["image"])
        assert kept["alt"] == "a cat"


def test_what_cannot_be_scanned_is_withheld():
    text = json.dumps({"password": SECRET})
    for _ in range(10):
        text = json.dumps([text])
    assert "[WITHHELD:nesting]" in redact(text)
    assert SECRET not in redact(text)


def test_shape_mode_keeps_types_size_and_digest():
    shaper = Scrubber(Policy(content="shape"), b"k")
    shape = shaper.content('{"name": "Ann", "ids": [1, 2], "ok": true}')
    assert json.loads(shape)["types"] == {"name": "string", "ids": ["number"], "ok": "boolean"}
    assert "size=42 digest=" in shape
    assert shaper.content(shape) == shape
    assert shaper.content("Ann").startswith("[SHAPE:text size=3 digest=")


def test_masked_identifiers_stay_apart():
    ann, bob = scrubber.identifier("ann@example.com"), scrubber.identifier("bob@example.com")
    assert ann != bob
    assert ann.startswith("[REDACTED:email digest=")
    assert scrubber.identifier(ann) == ann
