import pytest

from spanledger.errors import SpanledgerError
from spanledger.text.times import parse_iso, parse_moment, to_iso

NOW = parse_iso("2026-03-08T09:30:00Z")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("10m", "2026-03-08T09:20:00.000000000Z"),
        (" 1.5 H", "2026-03-08T08:00:00.000000000Z"),
        ("1w", "2026-03-01T09:30:00.000000000Z"),
        ("99999d", "1970-01-01T00:00:00.000000000Z"),
        ("2026-03-01", "2026-03-01T00:00:00.000000000Z"),
        ("2026-03-01 09:30:00 utc", "2026-03-01T09:30:00.000000000Z"),
        ("2026-03-01T10:30:00.123456789+01:00", "2026-03-01T09:30:00.123456789Z"),
    ],
)
def test_a_moment_is_a_time_ago_a_date_or_an_iso_time(typed, meant):
    assert to_iso(parse_moment(typed, NOW)) == meant


@pytest.mark.parametrize("typed", ["yesterday", "10", "-5m", "01/02/2026"])
def test_anything_else_is_refused_with_examples(typed):
    with pytest.raises(SpanledgerError, match="is not a time: write 10m"):
        parse_moment(typed, NOW)
