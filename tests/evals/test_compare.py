import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.tau_bench import WAYS, figures
from spanledger.app.settings import Settings
from spanledger.cli.matching import Matching
from spanledger.evals.matching import MODES
from spanledger.model.datasets import Call
from spanledger_sdk.redaction import Policy, Scrubber
from spanledger_sdk.redaction.comparison import alike, value_of
from tests.support.otlp import approval, as_json, request, root, tool
from tests.support.program import public_data, rows, run

GET, LIST = Call(tool="get_user", parameters={"id": 1}), Call(tool="listFlights", parameters={})
BOOK, MAIL = Call(tool="book_seat", parameters={"seat": "1A"}), Call(tool="send_mail", parameters={})


def problems(expected, actual, mode="effects", effects=""):
    return Matching(mode, effects).matcher(Settings()).compare(expected, actual).problems


def but(call, **changes):
    return call.model_copy(update=changes)


@pytest.mark.parametrize(
    ("actual", "passes"),
    [
        ([GET, BOOK, MAIL], "exact in-order any-order effects"),
        ([GET, LIST, BOOK, MAIL], "in-order any-order effects"),
        ([MAIL, GET, BOOK], "any-order effects"),
        ([LIST, BOOK, MAIL], "effects"),
        ([GET, BOOK, BOOK, MAIL], "in-order any-order"),
        ([GET, but(BOOK, status="failure"), BOOK, MAIL], "in-order any-order effects"),
        ([GET, but(BOOK, status="unknown", result="Error: full"), BOOK, MAIL], "in-order any-order effects"),
        ([GET, but(BOOK, status="unknown", result="No error"), BOOK, MAIL], "in-order any-order"),
        ([GET, but(BOOK, status="failure", replayed="unrecorded"), BOOK, MAIL], "in-order any-order"),
        ([GET, but(BOOK, parameters={"seat": "2B"}), MAIL], ""),
        ([GET, but(BOOK, approval="granted"), MAIL], ""),
        ([], ""),
    ],
)
def test_what_each_mode_lets_through(actual, passes):
    assert {mode for mode in MODES if not problems([GET, BOOK, MAIL], actual, mode)} == set(passes.split())


def test_a_difference_names_its_step():
    assert problems([GET, BOOK], [GET, MAIL]) == ["step 2: send_mail was called where book_seat (step 2) was expected"]
    assert problems([BOOK], [GET, but(BOOK, parameters={"seat": 2})]) == ['step 2: book_seat: seat is 2, and was "1A"']
    assert problems([GET, BOOK], [GET]) == ['expected step 2: book_seat {"seat": "1A"} was not done']
    assert "out of order" in problems([GET, BOOK], [BOOK, GET], "exact")[0]


def test_an_unknown_tool_changes_something_unless_the_effects_are_named():
    for name in ("frobnicate", "get_or_create_user", "execute_query", "mcp__db__insert_row"):
        assert problems([], [Call(tool=name)])
        assert not problems([], [Call(tool=name)], effects="book_*, cancel_*")
    assert not problems([], [Call(tool="web_search"), Call(tool="mcp__db__get_row")])


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ({"a": 1, "b": [2.0]}, {"b": [2], "a": 1.0}, True),
        ({"a": 1}, {"a": True}, False),
        ({"a": 1}, {"a": "1"}, False),
        ({"a": 1}, {"a": 1, "b": None}, False),
        (value_of(f"[{2**70}]"), value_of(f"[{2**70 + 1}]"), False),
        ("[REDACTED:email]", "ann@example.com", True),
        ("[REDACTED:email]", "everyone", False),
        ("[REDACTED:email]", "[REDACTED:phone]", False),
        ("[REDACTED:phone]", 4155550134, True),
        ("[REDACTED:password]", {"any": "thing"}, True),
        ("to [REDACTED:email] at [REDACTED:ip].", "to a@b.example at 10.0.0.1.", True),
        ("to [REDACTED:email] now", "to a@b.example later", False),
    ],
)
def test_json_is_compared_by_value_and_a_marker_matches_its_type(one, other, same):
    assert alike(one, other) is alike(other, one) is same


@given(
    st.dictionaries(st.sampled_from(["a", "b", "password"]), st.text("ab c", max_size=400) | st.lists(st.integers()))
)
def test_a_value_is_like_what_redaction_leaves_of_it(value):
    value["to"] = "write to ann@example.com"
    kept = Scrubber(Policy(max_value_bytes=256), b"key").text(json.dumps(value))
    assert alike(value_of(kept), value, cut="[CUT:" in kept)


def test_compare_takes_files_and_ids_and_says_what_it_could_not_see(tmp_path):
    data, files = tmp_path / "data", [tmp_path / name for name in ("a.json", "b.pb", "c.json")]
    deletion = {"table": "t", "by": "ann@example.com"}
    files[0].write_bytes(as_json(request(root(), approval("drop_t"), tool("drop_t", deletion))))
    files[1].write_bytes(request(root(trace=2), tool("drop_t", deletion, trace=2)).SerializeToString())
    files[2].write_bytes(as_json(request(root(trace=3), tool("drop_t", trace=3))))
    assert "step 1: drop_t: its approval is missing" in run("compare", *files[:2], "--data", data, status=1).stdout
    assert "not on record, and may differ" in run("compare", *files[1:], "--data", data).stdout
    assert not data.exists()
    run("import", *files, "--data", data)
    assert rows("compare", "a1", files[0], "--match", "exact", "--data", data)[0]["match"] is True
    assert rows("compare", "a1", "a2", "--data", data, status=1)[0]["match"] is False
    files[2].write_text("{")
    assert "c.json: line 1" in run("compare", *files[1:], "--data", data, status=2).stderr


def test_effects_tell_tau_benchs_good_runs_from_its_bad_ones(store):
    found = figures(store, public_data("tau-bench") / "gpt-4o-airline.json.gz")
    assert (found[WAYS[0]][True, True], found[WAYS[3]][True, True], found[WAYS[3]][False, False]) == (18, 164, 81)
