"""Times as people write and read them. Inside the program a time is nanoseconds since 1970."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from spanledger.errors import SpanledgerError

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"s": SECOND, "m": 60 * SECOND, "h": 3600 * SECOND, "d": DAY, "w": 7 * DAY}
_DURATION = re.compile(r"(\d{1,12}(?:\.\d+)?) ?([smhdw])")
_FRACTION = re.compile(r":\d\d[.,](\d{7,})")


def parse_duration(text: str) -> int | None:
    found = _DURATION.fullmatch(text.strip().lower())
    return round(float(found[1]) * _UNITS[found[2]]) if found else None


def parse_iso(text: str) -> int:
    """A date or an ISO 8601 time; without a zone it is UTC. Raises `ValueError`."""
    text = text.strip().upper().removesuffix(" UTC")
    moment = datetime.fromisoformat(text)
    micros = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    fraction = _FRACTION.search(text)
    return micros * 1000 + (int(fraction[1][6:9].ljust(3, "0")) if fraction else 0)


def parse_moment(text: str, now: int) -> int:
    """`10m` or `7d` before now, a date, or an ISO time."""
    ago = parse_duration(text)
    try:
        moment = parse_iso(text) if ago is None else now - ago
    except ValueError:
        raise SpanledgerError(
            f"{text!r} is not a time: write 10m, 2h, 7d, a date such as 2026-03-01, or 2026-03-01T09:30:00Z"
        ) from None
    return min(max(moment, 0), (1 << 63) - 1)


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time // 1000)


def to_iso(time: int) -> str:
    return f"{_iso_second(time // SECOND)}.{time % SECOND:09d}Z"


@lru_cache(1024)
def _iso_second(second: int) -> str:
    """The events of a run share few seconds, and to format one is slow."""
    return f"{to_datetime(second * SECOND):%Y-%m-%dT%H:%M:%S}"


def in_words(duration: int) -> str:
    """In the largest unit of which there are two."""
    units = (("days", DAY), ("hours", 3600 * SECOND), ("minutes", 60 * SECOND))
    name, unit = next((each for each in units if duration >= 2 * each[1]), ("seconds", SECOND))
    return f"{duration // unit:,} {name}" if duration >= 2 * SECOND else "a moment"


def to_the_second(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%d %H:%M:%S}"


def day_left_out(until: str) -> list[str]:
    """A warning if it is a date with no time, as people expect a period to take in its last day."""
    try:
        day = date.fromisoformat(until.strip())
        return [f"Until {day} leaves that day out. To take it in, give {day + timedelta(days=1)}."]
    except (ValueError, OverflowError):
        return []
