from typing import get_type_hints

import pytest

from spanledger.model.derived_records import Finding, RunSummary
from spanledger.model.event import Event
from spanledger.model.rows import TIMES, EventRow, RunRow, UnmarkedFindingRow, row_of


@pytest.mark.parametrize(
    ("row", "record", "added", "left_out"),
    [
        (EventRow, Event, {"approval", "authorisation"}, set()),
        (
            RunRow,
            RunSummary,
            set(),
            {"usage", "calls", "call_effects", "call_risks", "graded_by", "sources", "unlisted", "unread"},
        ),
        (UnmarkedFindingRow, Finding, set(), {"target", "target_key"}),
    ],
    ids=["event", "run", "finding"],
)
def test_a_row_has_the_fields_of_its_record_with_the_same_types(row, record, added, left_out):
    shown, stored = get_type_hints(row), get_type_hints(record)
    assert (shown.keys() - stored.keys(), stored.keys() - shown.keys()) == (added, left_out)
    assert {name for name in shown.keys() & stored.keys() if shown[name] != stored[name]} == TIMES & shown.keys()


def test_a_time_that_has_not_come_is_null_but_a_rows_own_time_is_always_given():
    finding = Finding("f", "rule", "low", "pending", 0, "", "", "", "", "", "", [], detected_at=1_500_000_000)
    row = row_of(UnmarkedFindingRow, finding)
    assert (row["timestamp"], row["detected_at"], row["opened_at"]) == (
        "1970-01-01T00:00:00.000000000Z",
        "1970-01-01T00:00:01.500000000Z",
        None,
    )
