"""Statements that mask the values of sensitive keys, be they attributes or keys inside a text.

A key can be spelt in any case, so a search for one starts with no literal and is slow. It is made once, and leaves a
mark. Each form of assignment then has a pattern that starts with a mark or another literal.
"""

from collections.abc import Iterator

from spanledger.processor.ottl_syntax import hinted, literal, replace
from spanledger_sdk.redaction import Policy, keys, markers
from spanledger_sdk.redaction.assignments import NAMED_VALUE, QUOTE, SEPARATOR

# Private-use characters, which are taken out afterwards.
_SHIELD = "\ue002"
"""Put into a word that a pattern must pass over."""
_KEY = "\ue003"
"""Put after a sensitive key."""
_VALUE = "\ue004"
"""Put where its value starts, if that is in quotes."""

_AFTER_KEY = r"""[ \t]*[\\"'`%\]:=>]"""
"""What follows a key, unless it is a flag or a column of an INSERT."""
_SILENT = r"""(?i:true|false|null|none|nil)\b|(?:\\*["'])?\[REDACTED:|\\*"\\*"|''|\[\]|\{\}"""
"""A value that says nothing, or is masked already."""
_NOT_BRACKET = r"[^\[\]{}]"
_CONTAINER = rf"[\[{{]{_NOT_BRACKET}*[\]}}]"
for _ in range(3):
    _CONTAINER = rf"[\[{{](?:{_NOT_BRACKET}|{_CONTAINER})*[\]}}]"
_YAML_BLOCK = r"""[|>][+-]?(?:(?:\r?\n|(?:\\+r)?\\+n)+ [^\r\n"\\]*)+"""
"""With no back-reference, it takes every indented line that follows."""
_NUMBERS = ("phone", "card", "ssn")
_WHEN = 'cache["key"] == true'


def statements(policy: Policy) -> Iterator[str]:
    yield f'set(cache["flag or insert"], true) where {hinted(["--[^ -]", "insert"])}'
    for endings in keys.endings_by_label(policy):
        marker = markers.redacted(endings.label)
        masking = [
            *_attributes(endings.pattern, marker),
            *_mark_keys(endings),
            *_in_text(endings.label, endings.pattern, f"${{key}}${{q}}{marker}${{q}}"),
        ]
        yield from _decide(endings)
        yield from _sparing_harmless_tokens(masking) if endings.label == "token" else masking


def _decide(endings: keys.Endings) -> Iterator[str]:
    """By the cheapest hints first. A user's own keys have none."""
    if not endings.hints:
        yield 'set(cache["key"], true)'
        return
    assigned = hinted(hint + _AFTER_KEY for hint in endings.forms.values())
    named = f'cache["flag or insert"] == true and ({hinted(endings.forms.values())})'
    yield 'set(cache["key"], false)'
    yield f'set(cache["key"], true) where ({hinted(endings.hints)}) and ({assigned} or ({named}))'


def _sparing_harmless_tokens(masking: list[str]) -> Iterator[str]:
    words, tok = keys.HARMLESS_TOKENS, keys.spelt_in_text("(?:_?output)?_?tok")
    yield f'set(cache["harmless"], true) where {_WHEN} and ({hinted(word + tok for word in words.split("|"))})'
    when, modes = 'cache["harmless"] == true', ("key", "value")
    yield from (replace(f"(?i)((?:{words}){tok})(en)", f"${{1}}{_SHIELD}$2", when, mode) for mode in modes)
    yield from masking
    yield from (replace(_SHIELD, "", when, mode) for mode in modes)


def _mark_keys(endings: keys.Endings) -> Iterator[str]:
    """One form at a time, as a search takes longer with each alternative."""
    for form, hint in (endings.forms or {endings.pattern: ""}).items():
        when = f"{_WHEN} and {hinted([hint + _AFTER_KEY])}" if hint else _WHEN
        yield replace(f"({form})({_AFTER_KEY})", f"${{1}}{_KEY}$2", when)


def _attributes(ending: str, marker: str) -> Iterator[str]:
    yield f'set(cache["masked"], attributes) where {_WHEN}'
    yield f'keep_matching_keys(cache["masked"], {literal(ending + "$")}) where {_WHEN}'
    yield f'stringify_all(cache["masked"]) where {_WHEN}'
    yield replace("(?s)^.+$", marker, _WHEN, target='cache["masked"]')
    yield f'merge_maps(attributes, cache["masked"], "upsert") where {_WHEN}'


def _in_text(label: str, ending: str, masked: str) -> Iterator[str]:
    """A pattern for a value has the group `key`, which stays, and may have `q`, the quote that keeps JSON valid."""
    flag = rf"--[\w-]*{ending.replace(keys.spelt_in_text('_?'), '[_.-]?')}{_KEY}? +"
    yield replace(rf"{_KEY}((?:{QUOTE})?\s*[:=]\s*(?:{_SILENT}))", "$1", _WHEN)
    yield from (replace(opening, f"${{0}}{_VALUE}", _WHEN) for opening in (*_openings(ending), flag))
    yield from (replace(pattern, masked, _WHEN) for pattern in _quoted())
    yield replace(_VALUE, "", _WHEN)
    yield from (replace(pattern, masked, _WHEN) for pattern in _unquoted(label, ending, flag))
    yield replace(_KEY, "", _WHEN)
    if label not in _NUMBERS:
        columns = rf"(?i:insert\s+into)\s+[^\s(]+\s*\([^()]*{ending}[^()]*\)\s*(?i:values)\s*"
        yield replace(rf"""(?P<key>{columns})(?:[^;"\\]|\\[^"\\])+""", masked, f"{_WHEN} and {hinted(['insert'])}")


def _openings(ending: str) -> Iterator[str]:
    yield rf"""{_KEY}(?:{NAMED_VALUE}|(?:{QUOTE}|`|%22)?\]?[ \t]*{SEPARATOR})\s*"""
    for pair in (r"\(", r"\[\s*\[", r",\s*\["):
        yield rf"{pair}b?{QUOTE}[\w.-]*{ending}{_KEY}{QUOTE},\s*"


def _quoted() -> Iterator[str]:
    start = rf"{_VALUE}(?:[bru]|[A-Za-z]+\()?"
    yield rf"""(?P<key>{start}")(?:[^"\\]|\\.)*"""
    yield rf"""(?P<key>{start}\\+")(?:[^"\\]|\\+[^"\\]|\\\\\\")*"""
    yield rf"""(?P<key>{start}\\*')(?:[^'"\\]|\\+[^'\\]|''|"[^,:\]}}])*"""


def _unquoted(label: str, ending: str, flag: str) -> Iterator[str]:
    assigned = rf"{_KEY}(?:`|%22|{QUOTE}\])?[ \t]*{SEPARATOR}[ \t]*"
    yield rf"(?P<key>{_KEY}(?P<q>{QUOTE})\s*:\s*)(?:{_CONTAINER}|[\w.+-]+)"
    yield rf"(?P<key>{assigned}){_CONTAINER}"
    if label in _NUMBERS:
        value = r"`?\+?[\d(][\d ().x-]*\d`?"
    else:
        value = r"""(?:\([^()]*\)|[^\s"'\\&<=>\[(][^\s"'\\&<]*)"""
        yield rf"(?P<key>{_KEY}: +){_YAML_BLOCK}"
        lines = (rf"{start}[ \t]*[\w.-]*{ending}?" for start in ("^", r"\n", r"\\n"))
        for line in ("",) if label in ("authorization", "cookie") else lines:
            yield rf"""(?P<key>{line}{_KEY}:[ \t]*)[^\s"'\\\[][^\r\n"'\\]*"""
    for key in (assigned, flag, rf"<[\w.-]*{ending}{_KEY}>"):
        yield f"(?P<key>{key}){value}"
