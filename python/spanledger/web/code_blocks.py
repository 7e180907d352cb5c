"""A call's arguments and result as what they are: a command, a statement, code, a diff or text."""

import difflib
import json
import re
import shlex
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from markupsafe import Markup, escape
from pygments.lexer import Lexer
from pygments.lexers import get_lexer_by_name
from pygments.token import Token

from spanledger.text.jsonio import as_text
from spanledger.text.terminal_text import visible
from spanledger.web.template_filters import pretty
from spanledger_sdk.redaction import markers

_LANGUAGES = {"command": "bash", "cmd": "bash", "script": "bash", "sql": "sql", "code": "python"}
"""By an argument's name."""
_BY_START = {
    "diff": re.compile(r"\*\*\* Begin Patch|diff --git |--- \S.*\n\+\+\+ |@@ -\d"),
    "sql": re.compile(
        r"(?is)\s{0,40}(?:select\b.{1,2000}?\bfrom|insert into|update \S+ set|delete from|merge into|with \w+ as"
        r"|(?:create|alter|drop|truncate) (?:table|database|schema|index|view|role|user))\b"
    ),
}
_PATH = re.compile(r"[~.]?/\S{1,1000}")
_EDITS = (("old_string", "new_string"), ("old_str", "new_str"), ("oldText", "newText"), ("old_text", "new_text"))
_CLASSES = {Token.Keyword: "word", Token.Name.Builtin: "word", Token.String: "string", Token.Comment: "comment"}
_DIFF_LINES = {"@@": "place", "***": "place", "diff ": "place", "+": "added", "-": "removed"}
_MAX_LEXED, _MAX_COMPARED_LINES, _MAX_KEYS = 1500, 200, 40
"""Lexers and difflib take quadratic time on text that was made for it."""


class Block(NamedTuple):
    label: str
    text: str
    language: str = ""

    @property
    def is_long(self) -> bool:
        """It may scroll, so the keyboard must be able to reach it."""
        return len(self.text) > 200 or self.text.count("\n") > 5


def arguments(parameters: str) -> list[Block]:
    """All of them, one by one."""
    if not (value := _object_in(parameters)):
        return [Block("", pretty(parameters), _language("", parameters))] if parameters else []
    return list(_of_object(value))


def result(text: str) -> list[Block]:
    """An object is taken apart only where that frees a text of many lines from its escapes."""
    value = _object_in(text)
    if any("\n" in _plain(each) for each in value.values()):
        return [Block(key, pretty(as_text(each)), _diff_or_none(as_text(each))) for key, each in value.items()]
    return [Block("", pretty(text), _diff_or_none(text))] if text else []


def gist(blocks: list[Block]) -> Block:
    """For a call's one line."""
    code = next((each for each in blocks if each.language not in ("", "diff")), None)
    plain = sorted((each for each in blocks if not each.language), key=_says_little)
    named = (f"{each.label}: {briefly(each.text)}" if each.label else each.text[:400] for each in plain)
    if code is None:
        return Block("", " ".join(", ".join(named)[:400].split()))
    # Without its line break, what follows a comment would be read, and coloured, as part of that.
    lines = (" ".join(line.split()) for line in code.text[:400].split("\n"))
    return Block("", "↵\n".join(filter(None, lines)), code.language)


def _says_little(block: Block) -> bool:
    return block.text in ("true", "false") or markers.MARKER.fullmatch(block.text) is not None


def briefly(text: str) -> str:
    """A long path keeps its end."""
    return f"…/{text[-45:].partition('/')[2] or text[-45:]}" if len(text) > 50 and _PATH.fullmatch(text) else text[:200]


def marked(text: str, find: str = "", language: str = "") -> Markup:
    """Escaped, coloured by its language, and with `find` highlighted."""
    hits = [hit.span() for hit in re.finditer(re.escape(find), text, re.IGNORECASE)][::-1] if find else []
    html, at = list[str](), 0
    for style, end in _styles(text, language):
        inner = []
        while at < end:
            is_hit = bool(hits) and hits[-1][0] <= at
            stop = min(hits[-1][is_hit], end) if hits else end
            piece = escape(visible(text[at:stop]))
            inner.append(f"<mark>{piece}</mark>" if is_hit else piece)
            at = stop
            if hits and hits[-1][1] <= at:
                hits.pop()
        html.append(f'<span class="{style}">{"".join(inner)}</span>' if style else "".join(inner))
    return Markup("".join(html))  # noqa: S704


def _object_in(text: str) -> dict[str, Any]:
    """Empty unless all that the text says can be shown key by key."""
    try:
        value = json.loads(text, object_pairs_hook=_without_repeats) if text.startswith("{") else {}
    except (ValueError, RecursionError):
        return {}
    return value if len(value) <= _MAX_KEYS else {}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(value := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return value


def _of_object(value: dict[str, Any]) -> Iterator[Block]:
    pair = next((each for each in _EDITS if all(isinstance(value.get(key), str) for key in each)), ())
    for key, each in value.items():
        if key not in pair:
            is_argv = _LANGUAGES.get(key) == "bash" and isinstance(each, list) and all(map(_plain, each))
            text = shlex.join(each) if is_argv else as_text(each) if each is not None else "null"
            # An editor's `command` is one of its own, such as `view`.
            is_code = is_argv or (isinstance(each, str) and not ("path" in value and each.isidentifier()))
            yield Block(key, pretty(text), _language(key, text) if is_code else "")
    if pair:
        yield Block("change", "\n".join(_changed_lines(*(value[key].split("\n") for key in pair))), "diff")


def _changed_lines(old: list[str], new: list[str]) -> Iterator[str]:
    is_small = max(len(old), len(new)) <= _MAX_COMPARED_LINES
    whole = [("replace", 0, len(old), 0, len(new))]
    for change, start, end, new_start, new_end in (
        difflib.SequenceMatcher(None, old, new).get_opcodes() if is_small else whole
    ):
        yield from (f"{' ' if change == 'equal' else '-'}{line}" for line in old[start:end])
        yield from (f"+{line}" for line in new[new_start:new_end] if change != "equal")


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _language(key: str, text: str) -> str:
    return next((name for name, start in _BY_START.items() if start.match(text)), _LANGUAGES.get(key, ""))


def _diff_or_none(text: str) -> str:
    return "diff" if _BY_START["diff"].match(text) else ""


def _styles(text: str, language: str) -> Iterator[tuple[str, int]]:
    """Each with where it ends. They only say where to cut the text, so no lexer can change or drop any of it."""
    if language == "diff":
        for line in re.finditer(r".*\n?", text):
            yield next((style for start, style in _DIFF_LINES.items() if line[0].startswith(start)), ""), line.end()
    elif language:
        lexed = text[:_MAX_LEXED]
        for start, token, piece in _lexer(language).get_tokens_unprocessed(lexed):
            if style := _class_of(token):
                yield from (("", min(start, len(lexed))), (style, min(start + len(piece), len(lexed))))
    yield "", len(text)


@cache
def _lexer(language: str) -> Lexer:
    return get_lexer_by_name(language)


@cache
def _class_of(token: Any) -> str:
    return next((style for kind, style in _CLASSES.items() if token in kind), "")
