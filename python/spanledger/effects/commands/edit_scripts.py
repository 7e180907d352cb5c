"""The little programs that sed, awk and `perl -i` are given. Most only edit text, but each can run or write more."""

import re

from spanledger.effects import files, marks
from spanledger.effects.reading import Reading

_UP_TO_SIGN = r"(?:(?!(?P=sign))[^\\]|\\.)*+(?P=sign)"
_BRACED = r"\{(?:[^\\{}]|\\.|\{[^{}]*+\})*+\}"
_SED_COMMAND = re.compile(
    r"(?:[\s;{}!,$~+\d]|/(?:[^\\/]|\\.)*+/[IM]*+|\\(?P<edge>[^\\\n])(?:(?!(?P=edge))[^\\]|\\.){0,500}+(?P=edge)[IM]*+)*"
    rf"(?:[sy](?P<sign>[ -\[\]-~]){_UP_TO_SIGN}{_UP_TO_SIGN}(?P<flags>[^;}}\nw]*+)"
    r"|(?P<letter>[ewWaicrR#])(?P<line>(?:[^\\\n]|\\.)*+)|[^;}\n]++)",
    re.DOTALL,
)
_PERL_EDIT = re.compile(
    rf"\b(?:s|y|tr)(?:{_BRACED}\s*{_BRACED}|(?P<sign>[!-/:-@^`|~]){_UP_TO_SIGN}{_UP_TO_SIGN})[a-df-z]*+(?![a-z])"
    r"|(?<!\\)(?:/(?:[^\\/]|\\.)*+/[a-z]*+|\"(?:[^\\\"]|\\.)*+\")|'[^']*+'|\$\w++"
    r"|\b(?:print|chomp|if|unless|next|and|or|not|eq|ne|undef|BEGIN)\b",
    re.DOTALL,
)
_PERL_CODE_IN_TEXT = re.compile(r"[@$]\{\s*[\[\\]|\(\?\??\{")
_AWK_ACTION = re.compile(
    r'system\s*\(\s*(?:"(?P<command>(?:[^"\\]|\\.)*+)")?\s*(?P<closed>\))?'
    r'|(?P<pipe>(?<!\|)\|(?!\|))\s*(?:"(?P<reader>[^"]*+)"|getline)'
    r'|\bprintf?\b(?:(?<!\\)"(?:[^"\\]|\\.)*+"|\([^()]*+\)|[^;}\n">|(]){0,200}+(?P<arrow>>>?)\s*(?:"(?P<path>[^"]*+)")?'
    r'|(?<!\\)"(?:[^"\\]|\\.)*+"?'
)


def read_sed(reading: Reading, script: str) -> None:
    reading.charge(len(script))
    place = 0
    while found := _SED_COMMAND.match(script, place):
        place, line = found.end(), (found["line"] or "").strip()
        if found["letter"] == "e" and line:
            reading.read("shell", line)
        elif found["letter"] == "e" or "e" in (found["flags"] or ""):
            reading.unknown("the lines that sed runs as commands")
        elif found["letter"] in ("w", "W"):
            files.write(reading, line, replaces=True)


def read_awk(reading: Reading, script: str) -> None:
    reading.charge(len(script))
    for found in _AWK_ACTION.finditer(script):
        if found["arrow"]:
            files.write(reading, found["path"] or marks.UNREAD, replaces=found["arrow"] == ">")
        elif found["reader"]:
            reading.read("shell", found["reader"], marks.UNREAD)
        elif found["command"]:
            reading.read("shell", found["command"].replace('\\"', '"') + ("" if found["closed"] else marks.UNREAD))
        elif found["pipe"] or found[0].startswith("system"):
            reading.unknown("a command that awk puts together")


def perl_only_edits(code: str) -> bool:
    """Whether it is nothing but substitutions, and conditions on which lines to print."""
    return len(code) < 20_000 and not (
        _PERL_CODE_IN_TEXT.search(code) or re.search("[A-Za-z`]", _PERL_EDIT.sub("", code))
    )
