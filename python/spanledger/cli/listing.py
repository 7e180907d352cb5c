"""What the commands that list share: paging, a table or JSON, and advice when there is nothing."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from spanledger.app.backend import Backend
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json
from spanledger.model.filters import Filter
from spanledger.model.rows import Page
from spanledger.text.terminal_text import printable

_Filter = TypeVar("_Filter", bound=Filter)
_Row = TypeVar("_Row", bound=Mapping[str, object])
_PAGE = 10_000
_TABLE_ROWS = 50


def rows(fetch: Callable[[_Filter], Page[_Row]], wanted: _Filter, limit: int | None, as_json: bool) -> Iterator[_Row]:
    left = limit or (sys.maxsize if as_json else _TABLE_ROWS)
    while left > 0:
        page = fetch(replace(wanted, limit=min(left, _PAGE)))
        for each in page.get("notes", ()):
            note(printable(each))
        yield from page["items"]
        left -= len(page["items"])
        if page["next_cursor"] is None:
            return
        wanted = replace(wanted, cursor=page["next_cursor"])
    if limit is None:
        note(f"These are the first {_TABLE_ROWS}; --limit shows more.")


def show(rows: Iterator[_Row], as_json: bool, table: Callable[[list[_Row]], None]) -> bool:
    """Returns whether there were any."""
    first = next(rows, None)
    if first is not None and as_json:
        print_json([first])
        print_json(rows)
    elif first is not None:
        table([first, *rows])
    return first is not None


def nothing(backend: Backend, target: Target, advice: str) -> None:
    if backend.status()["events"] != 0:
        note(advice)
    else:
        where = "The store" if target.url or target.clickhouse else str(target.folder.path)
        note(f"{where} holds no events yet. Try `spanledger demo`, `spanledger import FILE`, or another --data.")
