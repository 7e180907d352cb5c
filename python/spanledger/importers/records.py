"""What the formats that hold events, and not spans, have in common."""

from decimal import Decimal, InvalidOperation
from typing import Any

from spanledger.errors import SpanledgerError
from spanledger.model.telemetry import MAX_TIME
from spanledger.text.times import SECOND, parse_iso

UNTIMED_STEP = SECOND // 100
"""Events with no time are placed this far apart from 1970 on, which keeps their order and shows as unknown."""


def read_time(value: Any, field: str = "timestamp") -> int | None:
    """An ISO time, or a number since 1970 whose size tells its unit. None if there is none."""
    if value is None or str(value).strip() == "":
        return None
    try:
        try:
            number = Decimal(str(value))
        except InvalidOperation:
            time = parse_iso(str(value))
        else:
            time = int(number * next(unit for unit in (10**9, 10**6, 10**3, 1) if abs(number) * unit < 10**20))
    except (ValueError, ArithmeticError, StopIteration):
        time = -1
    if not 0 <= time <= MAX_TIME:
        raise SpanledgerError(f"{field} is neither an ISO time, as in 2026-03-01T09:30:00Z, nor a number since 1970")
    return time
