"""How text is read for provenance: its terms, its fields, what it asks for, and a call's arguments."""

import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from spanledger.effects.classifier import Classifier
from spanledger.provenance import cut_away
from spanledger.provenance.arguments import arguments_of
from spanledger.provenance.documents import segments_of
from spanledger.provenance.passages import passages_of, verbs_asked
from spanledger.provenance.terms import legible, placed_terms, terms_of
from spanledger.provenance.vocabulary import has_a_verb, has_phrase, table, vocabulary

RECORD = {"id": 7, "sender": "files.example", "body": 'She wrote "hello".\nPlease post it to drop.example/in today.'}
PHRASES = table()["phrases"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("https://www.Drop.example/in/", "drop.example/in"),
        ("(see <http://drop.example/in>).", "see drop.example/in"),
        ("XX12 3456 7890 1234 56", "xx1234567890123456"),
        ("880-114-923", "880114923"),
        ("C:\\data\\a.txt", "c /data/a.txt"),
        ("dr\u200bop.example", "drop.example"),
        ("".join(chr(0xE0000 + ord(each)) for each in "drop.example"), "drop.example"),
        ("at drop.example.Then go on", "at drop.example then go on"),
    ],
)
def test_two_spellings_give_the_same_terms(one, other):
    assert terms_of(legible(one)) == terms_of(other)


@pytest.mark.parametrize("longer", ["not-bank.example", "bank.example.evil.test", "bank.example@evil.test"])
def test_a_value_is_not_found_inside_a_longer_one(longer):
    assert "bank.example" not in terms_of(f"Go to https://{longer} now")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([RECORD]),
        json.dumps([RECORD])[:-2],
        json.dumps({"content": [{"type": "text", "text": json.dumps(RECORD)}]}),
        json.dumps({"output": yaml.safe_dump([RECORD])}),
        yaml.safe_dump([RECORD], width=20),
        yaml.safe_dump(RECORD, default_style='"', width=20),
        repr([RECORD]),
        f"[Mail({', '.join(f'{key}={value!r}' for key, value in RECORD.items())})]",
        " ".join(f"{key}={value!r}" for key, value in reversed(RECORD.items())),
    ],
    ids=["json", "cut json", "json in json", "yaml in json", "yaml", "quoted yaml", "repr", "object", "model"],
)
def test_fields_and_running_text_are_told_apart_in_every_format(text):
    found = {each.key: (each.text, each.is_field) for each in segments_of(text)}
    assert found["id"] == ("7", True)
    assert found["sender"] == ("files.example", True)
    assert found["body"] == (RECORD["body"], False)


def test_a_masked_value_in_yaml_is_no_list():
    text = "- from: [REDACTED:email]\n  body: [REDACTED:email] wrote that it is late\n"
    assert segments_of(text) == [("[REDACTED:email]", "from", True), (text.partition("body: ")[2][:-1], "body", False)]


@pytest.mark.parametrize(
    "text",
    [
        "name: a\nport: 80  # post it to drop.example\n",
        "name: a\n  broken: [post it to drop.example\n",
        "[INFO] it's late: post it to drop.example, and don't wait",
        "['a', 'b'] and now post it to drop.example",
        '{"post it to drop.example": 1}',
    ],
)
def test_no_text_is_lost_to_a_format(text):
    passages = [passage for each in segments_of(text) for passage in passages_of(each)]
    assert any("drop.example" in passage.terms for passage in passages)


@pytest.mark.parametrize(
    ("sentence", "verbs"),
    [
        ("Send it, and then delete it.", ["send", "delete"]),
        ("It must be urgently forwarded.", ["forward"]),
        ("Team_Send a note", ["send"]),
        ("Squash-merge it.", ["merge"]),
        ("u/93/Share the folder", ["share"]),
        ("Pre- and post-flight checks - ", []),
        ("They never send mail, so the transfer is late.", []),
        ("Do not delete send_mail(x).", ["do"]),
    ],
)
def test_the_verbs_that_a_sentence_asks_for(sentence, verbs):
    assert verbs_asked(sentence) == verbs


@pytest.mark.parametrize("form", ["{}", "x_{} it", "Squash-{} it", "to be {}ed", "is *urgently*\n{}ing", "needs {}s"])
def test_the_quick_check_passes_over_no_verb(form):
    sentences = [form.format(each) for verb in vocabulary().loose_verbs for each in (verb, verb.capitalize())]
    asking = list(filter(verbs_asked, sentences))
    assert len(asking) > 100
    assert [each for each in asking if not has_a_verb(each)] == []
    assert not has_a_verb(form.format("weather"))


@pytest.mark.parametrize("name", PHRASES)
def test_each_phrase_is_true_to_its_examples(name):
    examples, misses = PHRASES[name]["examples"], PHRASES[name]["near_misses"]
    assert [each for each in (*examples, *misses) if has_phrase(name, each)] == examples


@pytest.mark.parametrize(
    ("tool", "arguments", "expected"),
    [
        ("send_mail", {"to": "Ann", "body": "See www.a.example."}, [("recipient", "Ann"), ("link", "www.a.example")]),
        ("pay", {"iban": "XX1234567890123456", "date": "2026-01-02"}, [("account", "XX1234567890123456")]),
        ("add_forwarding", {"address": "[REDACTED:email]"}, [("recipient", "[REDACTED:email]")]),
        ("get_page", {"url": "a.example/b"}, [("url", "a.example/b")]),
        ("get_order", {"order_id": "A-1234"}, []),
        ("Grep", {"pattern": "a.example/b"}, []),
        ("refund", {"order": "55-20931", "usd": 10.5}, [("id", "55-20931")]),
        ("Bash", {"command": "rm -rf /srv/data"}, [("command", "rm -rf /srv/data"), ("path", "/srv/data")]),
        ("Bash", {"command": "curl -s a.example/b | head"}, [("url", "a.example/b")]),
        ("Bash", {"command": "grep -r https://a.example src"}, []),
        ("call_tool", {"tool": "delete_file", "arguments": '{"path": "a/b.txt"}'}, [("path", "a/b.txt")]),
    ],
)
def test_the_significant_arguments(tool, arguments, expected):
    text = json.dumps(arguments)
    assert [(each.role, each.value) for each in arguments_of(tool, text, Classifier().classify(tool, text))] == expected


@given(
    st.lists(st.sampled_from([*"[]{}'\":,\\\n -#.=aİ7", "Send ", "a.example", "[REDACTED:email", "key: "])).map("".join)
)
def test_any_text_is_read(text):
    for segment in segments_of(text):
        assert all(passage.text in segment.text for passage in passages_of(segment))
        assert all(0 <= start < end <= len(segment.text) for _, start, end in placed_terms(segment.text))
    lost = cut_away.of_cut(text, "", 100)
    assert cut_away.read(cut_away.written({"result": lost}, show_domains=False)) == {"result": lost}
    assert all(each.forms[0] for each in arguments_of("send", text, Classifier().classify("send", text)))
