"""Private keys in PEM. The header alone is no key: people search for it."""

import re
from collections.abc import Iterator

from spanledger_sdk.redaction.extents import Found

HEADER = r"-----BEGIN [A-Z0-9 ]{0,20}PRIVATE KEY(?: BLOCK)?-----"
_HEADER = re.compile(HEADER)
# Between two lines of a key stand line breaks, escaped or not, and what code, diffs and listings put around a line.
_PIECE = re.compile(
    r"""(?P<gap>(?:\\++[nrt]|[\s"',>#*→|\\]|[+.](?![A-Za-z0-9+/])|-(?!----END)|\d{1,6}+(?=[→\t])){0,200}+)"""
    r"(?:(?P<footer>-----END [A-Z0-9 ]{0,20}KEY(?: BLOCK)?-----)"
    r"|(?P<note>(?:Proc-Type|DEK-Info|Version|Comment): [\w ,.:/()-]{0,100}+)"
    r"|(?P<line>(?:[A-Za-z0-9+/=]++|\\++/)++))"
)
_ONE_WORD_A_LINE = re.compile(r"(?:\r?\n[\w+/=][\w+/=-]*+)++\r?\n-----END [A-Z0-9 ]{0,20}KEY-----")
_SURELY_A_LINE = 24


def find(text: str) -> Iterator[Found]:
    """A shorter line counts only if the footer or a full line follows, or if the text stops there."""
    for header in _HEADER.finditer(text):
        if whole := _ONE_WORD_A_LINE.match(text, header.end()):
            yield Found(header.start(), whole.end(), "private_key")
            continue
        place = end = header.end()
        short_lines = 0
        while piece := _PIECE.match(text, place):
            place, line = piece.end(), piece["line"] or ""
            if piece["footer"]:
                end = place if short_lines or end > header.end() else end
                break
            if len(line) >= _SURELY_A_LINE or (place == len(text) and line and (end > header.end() or line[0] == "M")):
                end, short_lines = place, 0
            elif line:
                if short_lines and "\n" not in piece["gap"] and "\\" not in piece["gap"]:
                    break
                short_lines += 1
        if end > header.end():
            yield Found(header.start(), end, "private_key")
