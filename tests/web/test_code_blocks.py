import html
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanledger.text.terminal_text import visible
from spanledger.web.code_blocks import arguments, gist, marked, result

PIECES = [*"<>&\"'`$()#\\\n\r\t -+;a\u202e\ufeffİß", "<<EOF", "EOF", "select ", "/*", "--", '"""', "def ", "@@"]


@given(
    st.lists(st.sampled_from(PIECES)).map("".join),
    st.lists(st.sampled_from(PIECES), max_size=2).map("".join),
    st.sampled_from(["", "bash", "sql", "python", "diff"]),
)
def test_colours_and_highlights_never_change_the_text_or_let_markup_in(text, find, language):
    bare = re.sub(r'</?mark>|<span class="[a-z]+">|</span>', "", str(marked(text, find, language)))
    assert "<" not in bare
    assert html.unescape(bare) == visible(text)


def test_a_match_is_highlighted_across_colours():
    assert str(marked('echo "a b"', 'O "A', "bash")) == (
        '<span class="word">ech<mark>o</mark></span><mark> </mark>'
        '<span class="string"><mark>&#34;a</mark> b&#34;</span>'
    )


@pytest.mark.parametrize(
    ("given_", "blocks"),
    [
        ({"command": "rm -rf a", "timeout": None}, [("command", "rm -rf a", "bash"), ("timeout", "null", "")]),
        ({"command": ["bash", "-lc", "rm a"]}, [("command", "bash -lc 'rm a'", "bash")]),
        ({"command": "view", "path": "/a"}, [("command", "view", ""), ("path", "/a", "")]),
        ({"query": "delete from t"}, [("query", "delete from t", "sql")]),
        ({"query": "select a flight"}, [("query", "select a flight", "")]),
        ({"old_string": "a\nb", "new_string": "a\nc", "p": 1}, [("p", "1", ""), ("change", " a\n-b\n+c", "diff")]),
        ("*** Begin Patch\n-a\n+b", [("", "*** Begin Patch\n-a\n+b", "diff")]),
    ],
)
def test_arguments_are_shown_as_what_they_are(given_, blocks):
    assert arguments(given_ if isinstance(given_, str) else json.dumps(given_)) == blocks


def test_a_key_that_is_given_twice_hides_neither_value():
    twice = '{"command": "rm -rf /", "command": "ls"}'
    assert [block.text for block in arguments(twice)] == [twice]


def test_a_line_has_the_command_or_the_end_of_a_path_and_a_result_its_line_breaks():
    assert gist(arguments('{"description": "Tidy", "command": "# Hm\\n\\n rm  a"}')).text == "# Hm↵\nrm a"
    assert gist(arguments(json.dumps({"all": False, "path": f"/{'long/' * 20}a.py"}))).text.endswith(
        "/a.py, all: false"
    )
    assert result('{"stdout": "a\\nb", "code": 0}') == [("stdout", "a\nb", ""), ("code", "0", "")]
