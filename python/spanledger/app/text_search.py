"""The passage of an event in which a search found its text."""

import re
from typing import cast

from spanledger.model.filters import SEARCHED_FOR_TEXT
from spanledger.model.rows import EventRow, FoundEventRow, Match, Page
from spanledger.text.jsonio import as_object, dumps

_AROUND = 80
_MESSAGE = re.compile(r'(?:^\[|("\},))\{"role":"(\w+)","content":"|"\}\]$')
_BREAKS = re.compile(r"(?:\\[nrt]|\s)+")


def with_matches(page: Page[EventRow], text: str, as_a_user: str) -> Page[FoundEventRow]:
    """`as_a_user` is the text as a user's id would be stored."""
    sought, items = re.compile(f"{re.escape(text)}|^{re.escape(as_a_user)}$", re.IGNORECASE), list[FoundEventRow]()
    for row in page["items"]:
        match = _match(row, sought) if text else None
        items.append(cast("FoundEventRow", {**row, "match": match} if match else row))
    return {**page, "items": items}


def _match(row: EventRow, sought: re.Pattern[str]) -> Match | None:
    texts = {name: str(row.get(name)) for name in (*SEARCHED_FOR_TEXT, "user_id")}
    if row["cut_away"]:
        texts["cut_away"] = dumps(as_object(as_object(row["cut_away"]).get("result")).get("passages", []))
    for field, text in texts.items():
        if found := sought.search(text):
            start, end = max(found.start() - _AROUND, 0), found.end() + _AROUND
            before, after = (
                "…" * bool(start) + text[start : found.start()],
                text[found.end() : end] + "…" * bool(text[end:]),
            )
            return Match(field=field, before=_readable(before), match=found[0], after=_readable(after))
    return None


def _readable(text: str) -> str:
    """On one line, and with a model's messages as "user: …"."""
    return _BREAKS.sub(" ", _MESSAGE.sub(lambda found: f"{' ' * bool(found[1])}{found[2]}: " if found[2] else "", text))
