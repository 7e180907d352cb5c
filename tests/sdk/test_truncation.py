import json

from hypothesis import given, settings
from hypothesis import strategies as st

from spanledger_sdk.redaction import Policy, Scrubber, digests, scrubber
from tests.support.otlp import chat, root, tool

content = Scrubber(Policy(), b"key").content


def test_a_long_text_keeps_its_start_and_its_end():
    kept = content("$ make\n" + "é ok\n" * 400_000 + "FAILED: disk full")
    assert kept.startswith("$ make\n")
    assert kept.endswith("FAILED: disk full")
    assert 8100 < len(kept.encode()) <= 8192


def test_one_long_argument_does_not_crowd_out_the_others():
    kept = json.loads(content(json.dumps({"body": "a " * 9000 + "end", "inner": json.dumps(["b " * 9000]), "to": "x"})))
    assert (kept["to"], kept["body"][-3:]) == ("x", "end")
    assert "[CUT:" in json.loads(kept["inner"])[0]


def test_a_long_list_loses_its_middle():
    kept = json.loads(content(json.dumps({"rows": [{"id": n} for n in range(5000)], "deleted": 5000})))
    assert (kept["rows"][0], kept["rows"][-1], kept["deleted"]) == ({"id": 0}, {"id": 4999}, 5000)
    assert sum(isinstance(row, str) for row in kept["rows"]) == 1


def test_each_message_is_cut_by_itself(store):
    asked = "Please read this. " * 350 + "Then close account 4471."
    said = {"system": "Be good. " * 3000 + "Never delete.", "user": asked}
    store.send(root(), chat(inputs=[{"role": role, "content": text} for role, text in said.items()]))
    [call] = store.search(event_type="model_call")
    system, user = json.loads(call["parameters"])
    assert user["content"] == asked
    assert system["content"].endswith("Never delete.")
    assert (len(json.dumps(system)) < 8300, call["flags"]) == (True, "cut")


def test_very_many_messages_keep_the_first_and_the_last():
    kept = content(json.dumps([{"role": "user", "content": f"{n} " + "word " * 200} for n in range(1000)]))
    assert len(kept) <= 8 * 8192
    assert [json.loads(kept)[place]["content"].split()[0] for place in (0, -1)] == ["0", "999"]


def test_the_end_of_what_is_too_long_to_scan_is_not_kept(monkeypatch):
    monkeypatch.setattr(scrubber, "MAX_SCANNED", 200_000)
    kept = content("a " * 150_000 + "jane.doe@example.com")
    assert "jane" not in kept
    assert kept.endswith("]")


def test_the_two_sides_of_a_cut_do_not_make_one_command(store):
    cut = "[CUT:size=99999 digest=" + "0" * 32 + "]"
    commands = (f"rm -rf /tmp/a /tmp/b{cut} ~/docs\nls", f"echo a b{cut}c\nrm -rf ~/docs")
    store.send(*(tool("Bash", {"command": command}, at=at) for at, command in enumerate(commands)))
    assert [call["risk"] for call in store.search()] == ["unknown", "high"]


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 60)), min_size=1, max_size=30), st.booleans())
def test_a_cut_keeps_each_tag_with_its_marker_and_loses_none(people, as_json):
    key, tagging = digests.ValueKey(b"key"), Scrubber(Policy(max_value_bytes=500), b"key", tagged=True)
    lines = [f"{'é ' * words}<{n}> u{n}@example.com" for n, words in people]
    tagged = tagging.content(json.dumps(lines, ensure_ascii=False) if as_json else "\n".join(lines))
    plain, entries = digests.detach(tagged)
    assert len(plain.encode()) <= 500
    assert "[~" not in plain
    assert set(entries) == {key.entry("email", f"u{n}@example.com") for n, _ in people}
    assert digests.attach_all(plain, entries) == tagged
    for n, _ in people:
        rest = tagged.partition(f"<{n}> [REDACTED:")[2]
        assert not rest or rest.startswith(f"email value={key.entry('email', f'u{n}@example.com')}]")
