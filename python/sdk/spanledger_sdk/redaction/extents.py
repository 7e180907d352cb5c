"""Where a value starts and ends. A mask that ran past the end would hide the command after it.

Every pattern is anchored and possessive, or sees a bounded piece of text, so the whole stays linear.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

QUOTE = r"""\\*["']"""
LOOK_BACK = 300
_MAX_BRACKETS, _MAX_DEPTH = 16 << 10, 6


class Found(NamedTuple):
    """A value to mask. Its marker is put between two of `quote`."""

    start: int
    end: int
    label: str
    quote: str = ""


_OPENING = re.compile(r"""(?:[bruf]{1,2}|[NE@$])?(\\*+(?:"{3}(?=\s*+\w)|'{3}(?=\s*+\w)|["'`]))""")
_QUOTED = {
    '"': re.compile(r"""(?:[^"\\]++|\\.?|""(?=\w))*+""", re.DOTALL),
    # In a shell a backslash does not escape a single quote.
    "'": re.compile(r"(?:[^'\\]++|\\(?=' ?(?:;|&&|\|))|\\.?|''|'\\''|'\"'\"')*+", re.DOTALL),
    "`": re.compile(r"[^`]*+"),
}
_CLOSED_STRINGS = re.compile(
    r"""(?:[^"'\\]++|\\.|(?<=[A-Za-z])'(?=(?:s|t|re|ll|ve|d|m)\b)|"(?:[^"\\]++|\\.)*+"|'[^']*+')*+"""
)
_ENDS_A_CALL = re.compile(r"\)+(?:[;.\s]|\Z)|\s+[\w$]+;|\s*+(?:\n|\Z)")
_COMMAND_INSIDE = re.compile(r"\$\((?=[\w./-]++[ )])|`(?=[\w./-]++ [^`]{0,300}`)")
_BLOB = re.compile(r"\S*+(?:[ \t]*+[\r\n]\s*+\S*+)*+")
_BARE = re.compile(r"""(?:[^\s"'`\\,;&|<>)\]}$]++|\\(?![nrtu"'\\\s])|\$(?!\())*+""")
_STARTS_ANOTHER = re.compile(
    r"""[,;&|<>)\]}]++(?:[\s"'`\\$({\[./~#*]|\Z|[a-z_-]++\d?(?:[\s"'`\\;&|.(<>)]|\Z)|[\w .-]{1,30}(?:=\S|:))"""
)
_PUNCTUATION = re.compile(r"[,;&|<>)\]}]++")
_LINE = re.compile(r"""(?:[^\r\n"\\;&|#$`]++|(?<! )[#&|](?![ &|])|;(?![ a-z])|\$(?!\()|\\(?![nr"']))*+""")
_IN_BRACKETS = re.compile(r"""[\[\]{}();]|(\\*+["'])""")
_IS_KEY = re.compile(r"\s*+(?::|=>)")
_IS_ARGUMENT = re.compile(r"\w[(\[]\Z")


def end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start


def line_before(text: str, place: int) -> str:
    """What stands before `place` on its line, as far as `LOOK_BACK`. An escaped line break counts as one."""
    return text[max(place - LOOK_BACK, 0) : place].rpartition("\n")[2].rpartition("\\n")[2]


def opening_quote(text: str, start: int) -> re.Match[str] | None:
    """Group 1 is the quote, with any backslashes before it."""
    return _OPENING.match(text, start)


def closes_a_string(text: str, opening: re.Match[str]) -> bool:
    """Whether this quote is rather the end of a string, as in `read -p "Password: " pw`."""
    quote, line = opening[1], line_before(text, opening.start(1))
    if len(line) >= LOOK_BACK:
        is_open = text[opening.end() : opening.end() + 1] in " ),;"
    elif len(quote) > 1 or quote == "`":
        is_open = (line.count(quote) - line.count("\\" + quote)) % 2 == 1
    else:
        around = line[end_of(_CLOSED_STRINGS, line, 0) :]
        if around and around[0] != quote:
            return around.count(quote) % 2 == 1 or text.startswith(around[0], opening.end())
        is_open = bool(around)
    return is_open or _ENDS_A_CALL.match(text, opening.end()) is not None


def end_of_quoted(text: str, start: int, quote: str) -> int:
    """`start` is just after the opening quote. One that is not closed, or only lines later, holds to its line."""
    if len(quote) == 1:
        end = end_of(_QUOTED[quote], text, start)
    else:
        # Inside escaped text, a quote that belongs to the value has more backslashes than the closing one.
        end = text.find(quote, start)
        while end > start and text[end - 1] == "\\":
            end = text.find(quote, end + len(quote))
    if not 0 <= end < len(text) or ("\n" in text[start:end] and not _BLOB.fullmatch(text, start, end)):
        return end_of_line(text, start)
    return end


def before_commands(text: str, start: int, end: int) -> int:
    """The end of a quoted value, or the start of the first command that a shell would run inside it."""
    command = _COMMAND_INSIDE.search(text, start, end)
    return command.start() if command else end


def end_of_bare(text: str, start: int) -> int:
    """Punctuation belongs to the value unless a command, another pair or nothing follows it."""
    end = end_of(_BARE, text, start)
    while (marks := _PUNCTUATION.match(text, end)) and not _STARTS_ANOTHER.match(text, end):
        end = end_of(_BARE, text, marks.end())
    return end


def end_of_line(text: str, start: int) -> int:
    """Short of a comment or another command."""
    return start + len(text[start : end_of(_LINE, text, start)].rstrip())


def strings_in_brackets(text: str, start: int) -> tuple[int, list[tuple[int, int]]]:
    """Where the brackets close, and the strings in them that are neither keys nor what a name is looked up by."""
    strings, depth, place = [], 0, start
    while token := _IN_BRACKETS.search(text, place, start + _MAX_BRACKETS):
        place = token.end()
        if token[1]:
            end = end_of_quoted(text, place, token[1])
            is_argument = depth > 1 and _IS_ARGUMENT.search(text, token.start() - 2, token.start())
            if not is_argument and not _IS_KEY.match(text, end + len(token[1])):
                strings.append((place, before_commands(text, place, end)))
            place = end + len(token[1])
            continue
        depth += (token[0] in "[{(") - (token[0] in "]})")
        if depth in (0, _MAX_DEPTH) or token[0] == ";":
            break
    return place, strings


def lines_from(text: str, start: int) -> Iterator[tuple[int, str]]:
    """Each line's start and its text."""
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        yield start, text[start:end].removesuffix("\r")
        start = end + 1
