"""How values read on a page."""

import json
from typing import Any

from markupsafe import Markup

from spanledger.model.masked_values import for_reading
from spanledger.text.amounts import duration, percent, usd
from spanledger.text.jsonio import parsed
from spanledger.text.terminal_text import counted

_ONE_LINE = 100


def when(iso: str | None, precise: bool = False) -> Markup:
    if not iso or iso.startswith("1970-01-01"):
        return Markup('<span class="quiet">unknown</span>')
    text = iso[11:23] if precise else iso[:19].replace("T", " ")
    return Markup('<time datetime="{}Z">{} UTC</time>').format(iso[:23], text)


def number(count: float | None) -> str:
    return "" if count is None else f"{count:,}"


def words(name: str) -> str:
    return name.replace("_", " ")


def pretty(text: str) -> str:
    """Long JSON is laid out. Only its white space changes."""
    if len(text) <= _ONE_LINE or (value := parsed(text)) is text:
        return text
    try:
        laid_out = json.dumps(value, indent=2, ensure_ascii=False)
    except RecursionError:
        return text
    return laid_out if "".join(laid_out.split()) == "".join(text.split()) else text


def cell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


FILTERS = {
    each.__name__: each for each in (when, duration, usd, percent, number, counted, words, pretty, cell, for_reading)
}
