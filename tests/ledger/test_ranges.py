from hypothesis import given
from hypothesis import strategies as st

from spanledger.ledger.ranges import Ranges

ROWS = st.sets(st.tuples(st.sampled_from("ab"), st.integers(0, 30)))


def ranges(rows):
    return Ranges((log_id, index, index) for log_id, index in rows)


@given(ROWS, ROWS, st.integers(1, 9))
def test_ranges_are_subtracted_and_cut_as_sets_are(rows, others, size):
    assert list(ranges(rows).without(ranges(others))) == list(ranges(rows - others))
    pieces = (ranges(sorted(rows)[start : start + size]) for start in range(0, len(rows), size))
    assert list(map(list, ranges(rows).in_pieces(size))) == list(map(list, pieces))
