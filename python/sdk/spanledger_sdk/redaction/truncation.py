"""Cuts a value to size. Its start and its end are kept, JSON stays valid, and each message is cut by itself."""

import re
from collections.abc import Callable, Iterator
from itertools import count

from spanledger_sdk.redaction import digests, json_text, markers
from spanledger_sdk.redaction.extents import end_of

MESSAGES_IN_A_VALUE = 8
"""A list of messages may take this many times the size of one value."""
_MAX_MESSAGES_BYTES = 1 << 20
_MAX_DEPTH = 24
_LEAST = 120
"""Room for a marker and a few words."""
_GAP = re.compile(r"[\s,]*+")
_KEY = re.compile(r'"(?:[^"\\]++|\\.)*+"\s*+:\s*+')
_ROLE = re.compile(r'(?<!\\)"role"\s*+:')
_STAND_IN = re.compile(r"\[~([0-9a-f]{7}):[^\]\[]{2,50}\]")

_Item = tuple[str, str]
"""In an object, the key with its colon; and the value."""


def size(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode(errors="replace"))


def cut(tagged: str, limit: int, digest: Callable[[str], str], only_start: str = "") -> str:
    """`limit` is of the text without its tags. The last marker of a cut carries the tags that were cut away.

    `only_start` is the marker for a text that has lost its end already, and keeps none.
    """
    if len(tagged) * 4 <= limit or size(digests.plain(tagged)) <= limit:
        return tagged
    tagged, lost = digests.split_cut_away(tagged)
    text, tags = _with_stand_ins(tagged)

    def restored(piece: str) -> str:
        return _STAND_IN.sub(lambda found: tags.get(found[0], found[0]), piece) if tags else piece

    def marker(whole: str) -> str:
        return f"{markers.CUT}size={size(whole)} digest={digest(restored(whole))}]"

    if only_start:
        kept = _start(text, limit, only_start)
    else:
        kept = _messages(text, limit, marker) or _fitted(text, limit, marker(text), 0)
    left = {*(found[0] for found in _STAND_IN.finditer(kept))}
    lost += digests.detach("".join(tag for stand_in, tag in tags.items() if stand_in not in left))[1]
    return digests.with_cut_away(restored(kept), lost)


def _with_stand_ins(tagged: str) -> tuple[str, dict[str, str]]:
    """Each marker becomes one of a kind, of the plain marker's size, so that a tag takes no room."""
    tags: dict[str, str] = {}
    numbers = count()

    def stand_in(marker: re.Match[str]) -> str:
        name = f"[~{next(numbers):07x}:{marker['plain'].removeprefix(markers.REDACTED)}]"
        tags[name] = marker[0]
        return name

    return digests.MARKER.sub(stand_in, tagged), tags


def _messages(text: str, limit: int, marker: Callable[[str], str]) -> str | None:
    """None if it is not a list of messages."""
    items = _items(text.strip()) if text.lstrip().startswith("[") and _ROLE.search(text) else None
    if not items or not all(value.startswith("{") and _ROLE.search(value) for _, value in items):
        return None
    room = max(min(MESSAGES_IN_A_VALUE * limit, _MAX_MESSAGES_BYTES), limit)
    each = ",".join(_json(value, limit, marker(value), 1) if size(value) > limit else value for _, value in items)
    return _json(f"[{each}]", room, marker(text), 0)


def _fitted(text: str, room: int, marker: str, depth: int) -> str:
    if size(text) <= room:
        return text
    if depth < _MAX_DEPTH and json_text.looks_like_json(text):
        return _json(text.strip(), room, marker, depth)
    return _ends(text, room, marker)


def _ends(text: str, room: int, marker: str) -> str:
    """Two thirds from the start and one from the end. No other marker is cut in two."""
    room = max(room - len(marker), 0)
    head = text[:room].encode(errors="replace")[: room - room // 3].decode(errors="ignore")
    tail = text[-room:].encode(errors="replace")[-(room // 3) :].decode(errors="ignore") if room > 2 else ""
    if split := _marker_across(text, len(head)):
        head = head[: split.start()]
    if split := _marker_across(text, len(text) - len(tail)):
        tail = text[split.end() :]
    return head + marker + tail


def _marker_across(text: str, place: int) -> re.Match[str] | None:
    opening = text.rfind("[", max(place - 200, 0), place)
    found = (markers.MARKER.match(text, opening) or _STAND_IN.match(text, opening)) if opening >= 0 else None
    return found if found and found.end() > place else None


def _json(text: str, room: int, marker: str, depth: int) -> str:
    if size(text) <= room:
        return text
    if text.startswith('"'):
        return _string(json_text.decode(text), room, marker, depth)
    items = _items(text) if depth < _MAX_DEPTH else None
    kept = _start(text, room, marker) if items is None else _container(text[0], items, room, marker, depth)
    return kept if size(kept) <= room else json_text.encode(marker)


def _string(value: str, room: int, marker: str, depth: int) -> str:
    """Escapes take room too, and only a try tells how much."""
    inner = min(room - 2, size(value) - 1)
    for _ in range(4):
        kept = json_text.encode(_fitted(value, inner, marker, depth + _MAX_DEPTH // 3))
        if size(kept) <= room:
            return kept
        inner = inner * room // size(kept) - 8
    return json_text.encode(marker)


def _start(text: str, room: int, marker: str) -> str:
    """Where the end is missing, or JSON is nested too deeply to follow. A third is left for closing brackets."""
    head = _ends(text, room, marker).partition(marker)[0]
    closed = json_text.close(head, marker) if json_text.looks_like_json(head) else head + marker
    return closed if size(closed) <= room else json_text.encode(marker)


def _items(container: str) -> list[_Item] | None:
    """None unless it is one whole object or array."""
    items: list[_Item] = []
    place = 1
    try:
        while container[place := end_of(_GAP, container, place)] not in "]}":
            start = end_of(_KEY, container, place) if container[0] == "{" else place
            if (end := json_text.end_of_value(container, start)) is None:
                return None
            items.append((container[place:start], container[start:end]))
            place = end
    except IndexError:
        return None
    return items if place == len(container) - 1 and container[0] in "[{" else None


def _container(opening: str, items: list[_Item], room: int, marker: str, depth: int) -> str:
    """The longest values are shortened. Where that would leave too little of each, the items in the middle go."""
    is_object = opening == "{"
    share = _share([size(value) for _, value in items], room - 1 - sum(size(key) + 1 for key, _ in items))
    if share >= (_LEAST if is_object else max(room // 16, _LEAST)) or len(items) == 1:
        kept = [key + _json(value, share, marker, depth + 1) for key, value in items]
    else:
        gap = '"…":' * is_object + json_text.encode(marker)
        room -= size(gap) + 2
        head = list(_as_many_as_fit(iter(items), room - room // 3, marker, depth))
        room -= sum(size(each) + 1 for each in head)
        tail = list(_as_many_as_fit(reversed(items[len(head) :]), room, marker, depth))
        kept = [*head, *[gap] * (len(head) + len(tail) < len(items)), *reversed(tail)]
    return opening + ",".join(kept) + ("}" if is_object else "]")


def _share(sizes: list[int], room: int) -> int:
    """The size to which the longest must be cut for all to fit."""
    for place, each in enumerate(sorted(sizes)):
        if each * (len(sizes) - place) > room:
            return room // (len(sizes) - place)
        room -= each
    return max(sizes, default=0) + _LEAST


def _as_many_as_fit(items: Iterator[_Item], room: int, marker: str, depth: int) -> Iterator[str]:
    most = max(room // 2, _LEAST)
    for key, value in items:
        kept = key + _json(value, most, marker, depth + 1)
        if (room := room - size(kept) - 1) < 0:
            return
        yield kept
