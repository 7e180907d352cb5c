"""Sets of rows, as ranges of indexes by log."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    def __init__(self, ranges: Iterable[tuple[str, int, int]] = ()) -> None:
        """Each is a log, a first index and a last one."""
        self._logs: dict[str, list[list[int]]] = {}
        for log_id, first, last in sorted(ranges):
            held = self._logs.setdefault(log_id, [])
            if held and first <= held[-1][1] + 1:
                held[-1][1] = max(held[-1][1], last)
            else:
                held.append([first, last])

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        return ((log_id, first, last) for log_id, held in self._logs.items() for first, last in held)

    def __bool__(self) -> bool:
        return bool(self._logs)

    def __len__(self) -> int:
        return sum(last - first + 1 for _, first, last in self)

    def holds(self, log_id: str, index: int) -> bool:
        return self.meets(log_id, index, index)

    def meets(self, log_id: str, first: int, last: int) -> bool:
        held = self._logs.get(log_id, [])
        place = bisect_right(held, last, key=lambda each: each[0])
        return place > 0 and first <= held[place - 1][1]
