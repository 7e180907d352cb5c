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

    def without(self, others: "Ranges") -> "Ranges":
        left = []
        for log_id, first, last in self:
            gaps = others._logs.get(log_id, []) if others.meets(log_id, first, last) else []
            bounds = [first, *(bound for start, end in gaps for bound in (start - 1, end + 1)), last]
            left += [(log_id, max(a, first), min(b, last)) for a, b in zip(bounds[::2], bounds[1::2], strict=True)]
        return Ranges(each for each in left if each[1] <= each[2])

    def in_pieces(self, size: int) -> Iterator["Ranges"]:
        """Each of at most so many rows."""
        piece, room = [], size
        for log_id, first, last in self:
            while first <= last:
                piece.append((log_id, first, end := min(last, first + room - 1)))
                room, first = room - (end - first + 1), end + 1
                if not room:
                    yield Ranges(piece)
                    piece, room = [], size
        if piece:
            yield Ranges(piece)

    def holds(self, log_id: str, index: int) -> bool:
        return self.meets(log_id, index, index)

    def meets(self, log_id: str, first: int, last: int) -> bool:
        held = self._logs.get(log_id, [])
        place = bisect_right(held, last, key=lambda each: each[0])
        return place > 0 and first <= held[place - 1][1]
