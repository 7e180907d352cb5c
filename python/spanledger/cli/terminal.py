"""Tables, JSON lines and notes."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any

from spanledger.text.terminal_text import printable, shortened

if TYPE_CHECKING:
    from rich.console import Console

_WIDTH_IN_A_PIPE = 200
STYLES = {
    **dict.fromkeys(("success", "granted"), "green"),
    **dict.fromkeys(("failure", "timeout", "rejected", "high"), "red"),
    **dict.fromkeys(("pending_approval", "pending", "medium"), "yellow"),
    **dict.fromkeys(("unknown", "withdrawn", "low"), "dim"),
    "critical": "bold red",
    "open": "bold",
}


def clock(iso: str) -> str:
    return "unknown" if iso.startswith("1970-01-01") else iso[:19].replace("T", " ")


def note(text: str) -> None:
    """For the person, so it stays out of what a script reads."""
    sys.stdout.flush()
    print(text, file=sys.stderr)


def print_json(rows: Iterable[Mapping[str, object]], file: IO[str] | None = None) -> None:
    for row in rows:
        print(json.dumps(row), file=file)


def console(file: IO[str] | None = None) -> "Console":
    from rich.console import Console

    width = None if (file or sys.stdout).isatty() else _WIDTH_IN_A_PIPE
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[Any]], flexible: str = "", wrap: bool = False) -> None:
    """Where room is short the `flexible` column gives way, and ids stay whole. With none, no cell is ever cut."""
    from rich.cells import cell_len, set_cell_size
    from rich.text import Text

    output = console()
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(headers, *cells, strict=True)]
    numeric = [all(_is_number(row[place]) for row in rows) for place in range(len(headers))]
    below = None
    if flexible:
        place = headers.index(flexible)
        room = output.width - (sum(widths) - widths[place]) - 2 * (len(widths) - 1)
        if room < min(widths[place], 100 if wrap else 24):
            below = place
        widths[place] = min(widths[place], room)

    def line(row: Sequence[str], style: str = "") -> Text:
        text = Text()
        for place, (cell, width) in enumerate(zip(row, widths, strict=True)):
            if place != below:
                cell = set_cell_size(cell, width - 1) + "…" if cell_len(cell) > width else cell
                padded = cell.rjust(width) if numeric[place] else set_cell_size(cell, width)
                text.append(padded + "  ", style or STYLES.get(cell, ""))
        text.rstrip()
        if below is not None and not style and row[below]:
            text.append(
                "\n    " + (row[below] if wrap else shortened(row[below], output.width - 4)), "" if wrap else "dim"
            )
        return text

    output.print(Text("\n").join([line(headers, "bold"), *map(line, cells)]), soft_wrap=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | None) or str(value).startswith("$")


def _cell(value: Any) -> str:
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return "" if value is None else printable(str(value))


def log_warnings() -> None:
    """For the commands that stay up."""
    import logging

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
