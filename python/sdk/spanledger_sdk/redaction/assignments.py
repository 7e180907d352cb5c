"""Values given to a sensitive key in text that is not JSON: shell, code, YAML, URLs, headers, Markdown and prose.

RE2 finds the keys. `FORMS` has a row for each way in which a value can follow one.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from spanledger_sdk.redaction import extents, markers, source_code
from spanledger_sdk.redaction.extents import QUOTE, Found
from spanledger_sdk.redaction.key_values import KeyValue
from spanledger_sdk.redaction.keys import TRAILERS, KeyRules, Meaning

_NEAR = 100
_KEY_BACKWARDS = re.compile(r"[\w.-]{0,64}+")
_SPACE = re.compile(r"(?:[ \t]++|\*\*(?=[ \t])|__(?=[ \t]))*+")
_STARTS_THE_LINE = re.compile(r"[\s>*+#`\"'_-]*+(?:\d++(?:[.:→\t]|  )[\s*`-]*+)?(?:[A-Za-z]++ (?=\Z))?")
_STARTS_AN_ENV_LINE = re.compile(r"[ +-]*+(?:\d++[→\t] *+)?")
_IN_A_NAME = re.compile(r"(?:/|\barn:\S*+|://[^\s/]*+|^ *--- )\Z")
"""A key that is part of a path, an ARN or an address, or Go's `--- PASS: TestName`."""
_NO_VALUE_AFTER_COLON = re.compile(r":|//|v?\d++(?:\.\d++|[:\s]|\Z)|latest\b|[a-z.-]++:\d++\.")
_BOOLEAN_FLAG = re.compile(
    r"--(?:no|ask|with|show|use|skip|require|prompt|generate|reset|print|get|include)-|-p(?:secret|pass|token)"
)
"""A flag that takes no value, or `-p` with a password that happens to read like a key."""
_SETS = re.compile(
    r"""(?:\b(?:ENV|setx?|setenv|SET|define|config|login \S+)(?: +-\S+)*\s+["']?\S*"""
    r"|(?i:\b(?:with|encrypted|login|set)\s+))\Z"
)
_NAMES_A_STORED_SECRET = ("--secret", "--secrets", "--credentials")
_FIELD_NUMBER = re.compile(r" \d{1,2}(?:;| \[)")
"""As in protobuf's `string password = 2;`."""
_NO_WORD = re.compile(r"""["'`]|(?=\S{4})[^\s\d]{0,40}+\d""")
_DIRECTIVES = ("requirepass", "masterauth", "PASSWORD")
_LOOKS_UP = re.compile(
    r"(?i)(?:get|env|set|put|define|add|fill|fetch|propert|header|config|type)\w*\(\s*b?\\*[\"']\S*\Z"
)
_OPENS_A_PAIR = re.compile(r"\(\s*b?\\*[\"'][^\s\"']*\Z")
_OPENS_AN_ELEMENT = re.compile(rf"<(?:\w++:|[\w:]++ (?:name|key)={QUOTE})?\Z")
_ELEMENT_TEXT = re.compile(r"""[^<\s"';|]++(?: [^<\s"'|&]++){0,8}+(?=</)|[^<\s"']++(?=</)""")
_SETTER = re.compile(r"(?:\w+\.)*(?:set|with|Set|With)[A-Z_]|\.")
_IS_A_NAME = re.compile(rf"""(?i:name|key|variable|output|secret-id)(?:{QUOTE})?[ :=>]++(?:{QUOTE})?(?:[\w./-]*/)?\Z""")
_VALUE_ABOVE = re.compile(r"(- value: )[^\n]*+\n\Z")
_VALUE_OF_A_NAME = re.compile(
    r"(?:(?!\bname\b|\bName\b|\n\s*+- |\n\n|[;&|}]|/>).){0,240}?"
    r"(?:(?:\b|(?<=\\n))(?:[Vv]alue|default|ParameterValue|plaintext_value|secret_string)"
    r"\\*+[\"']?+ *+(?P<by>[=:]|>) *+"
    r"|--(?:value|body|secret-string)[ =]|-b )",
    re.DOTALL,
)
_DEFAULT = re.compile(r"(?![?+])[-=]?([^}$\n]*+)")


class Key(NamedTuple):
    """A sensitive key, where it stands."""

    name: str
    meaning: Meaning
    before: str
    """The line before it."""
    between: str
    """What the form's pattern matched after it."""
    end: int
    """The end of `between`."""


def _assigned(text: str, key: Key) -> KeyValue | None:
    """`key=value`, `key: value`, `"key" => value`, `key: Type = value` and comparisons."""
    separator = key.between.lstrip("\\\"'`*_]?! \t")
    start = extents.end_of(_SPACE, text, key.end)
    quote = re.match(QUOTE, key.between)
    is_quoted = quote is not None
    value = KeyValue(text, start, key.meaning, key_quote=quote[0] if quote else "")
    is_spaced = start > key.end
    if separator.endswith(":") and not is_quoted:
        if key.before.endswith("${"):
            default = _DEFAULT.match(text, key.end)
            return default and value.at(default.start(1)).up_to(default.end())
        if _IN_A_NAME.search(key.before) or (not is_spaced and _NO_VALUE_AFTER_COLON.match(text, start)):
            return None
    if separator.endswith(":") and (hint := source_code.TYPE_HINT.match(text, start)):
        return value.at(hint.end()).only_literal() if hint.lastgroup else None
    if separator.endswith(("==", "!=")) or key.between.endswith("!="):
        return value.only_literal()
    if (key.name in ("PWD", "OLDPWD", "pwd") and text.startswith("/", start)) or _FIELD_NUMBER.match(text, key.end):
        return None
    if key.name in _NAMES_A_STORED_SECRET:
        return value.doubted()
    if source_code.is_code(text, start, key.before, key.name, is_spaced):
        return value.only_literal()
    if separator.endswith(":"):
        return value.after_colon(_STARTS_THE_LINE.fullmatch(key.before) is not None)
    if text.startswith(" ", key.end) and " " not in key.between:
        # In `PASSWORD= make clean` the value is empty.
        return value.doubted()
    if _STARTS_AN_ENV_LINE.fullmatch(key.before) and not is_quoted:
        return value.rest_of_line() if is_spaced else value.as_in_env_file(key.name)
    return value


def _in_an_element(text: str, key: Key) -> KeyValue | None:
    """`<password>…</password>` and `<property name="password">…</property>`."""
    content = _ELEMENT_TEXT.match(text, key.end) if _OPENS_AN_ELEMENT.search(key.before) else None
    return content and KeyValue(text, key.end, key.meaning).up_to(content.end())


def _second_of_a_pair(text: str, key: Key) -> KeyValue | None:
    """`("password", "…")`, as in a list of headers or `getenv("PASSWORD", "…")`."""
    if not _OPENS_A_PAIR.search(key.before):
        return None
    value = KeyValue(text, key.end, key.meaning, key_quote="'").only_literal()
    is_sure = _LOOKS_UP.search(key.before) or key.name.lower() in ("authorization", "cookie")
    return value if is_sure and key.name != "auth" else value.doubted()


def _fallback(text: str, key: Key) -> KeyValue | None:
    """`env.PASSWORD || "…"`, and `field("Password").fill("…")`."""
    return KeyValue(text, key.end, key.meaning, key_quote="'").only_literal()


def _argument(text: str, key: Key) -> KeyValue | None:
    """`setPassword("…")`."""
    value = KeyValue(text, key.end, key.meaning).only_literal()
    return value if _SETTER.match(key.name) else value.doubted()


def _after_a_flag(text: str, key: Key) -> KeyValue | None:
    """`--password value`, also as two items of a list."""
    if not key.name.startswith("-") or _BOOLEAN_FLAG.match(key.name) or text.startswith(("-", "<", ">"), key.end):
        return None
    value = KeyValue(text, key.end, key.meaning, key_quote="'" if "," in key.between else "").not_a_word()
    if "," in key.between:
        return None if text[key.end : key.end + 4].lstrip("\\\"'").startswith("-") else value.only_literal()
    return value.doubted() if key.name in _NAMES_A_STORED_SECRET else value


def _after_a_space(text: str, key: Key) -> KeyValue | None:
    """`ENV PASSWORD value`, `WITH PASSWORD 'value'`, and in prose "the token is 8f3a…"."""
    if key.name.startswith("-") or key.before.endswith("/") or text.startswith(tuple("-=<>!|&"), key.end):
        return None
    if key.name.lower() in ("secret", "secrets") and not key.between.strip():
        # As in `kubectl delete secret db-x7k2p`, what follows is a name.
        return None
    value = KeyValue(text, key.end, key.meaning).not_a_word()
    is_set = key.name in _DIRECTIVES or _SETS.search(key.before)
    if is_set and not key.between.strip() and (key.name.lower() != "password" or _is_given_there(text, key)):
        return value
    if key.meaning == ("password", False) and key.between in (" is ", " is: ") and _NO_WORD.match(text, key.end):
        return value.in_a_sentence()
    if key.between[0] in ".-":
        # As in `config token.example VALUE`.
        return value.in_a_sentence().doubted() if is_set else None
    return value.in_a_sentence().doubted() if not key.meaning.is_doubtful or key.between.strip() else None


def _is_given_there(text: str, key: Key) -> bool:
    """The word "password" follows "set" or "with" in many a sentence. SQL has quotes, and .netrc a login."""
    return extents.opening_quote(text, key.end) is not None or "login " in key.before or "ENV " in key.before


def _of_a_name(text: str, key: Key) -> KeyValue | None:
    """`name: DB_PASSWORD` with its `value:`, and a Terraform variable with its `default`."""
    if not _IS_A_NAME.search(key.before[-60:]):
        return None
    line_start = key.end - len(key.name) - len(key.before)
    if above := _VALUE_ABOVE.search(text, max(line_start - extents.LOOK_BACK, 0), line_start):
        is_same_item = key.before.lstrip(" ").startswith("name:")
        return KeyValue(text, above.end(1), key.meaning).after_colon(starts_the_line=True) if is_same_item else None
    found = _VALUE_OF_A_NAME.match(text, key.end)
    if found is None or source_code.is_code(text, found.end(), "", key.name, found["by"] == "="):
        return None
    value = KeyValue(text, found.end(), key.meaning)
    return value.after_colon(starts_the_line=True) if found["by"] == ":" else value


_ANY_QUOTE = rf"(?=[bruf]?{QUOTE}|`)"
_CLOSER = rf"(?: (?:{TRAILERS}))?(?:{QUOTE}|`|%22|\*\*|__|\[\d*\]|[?!])?\]?"
_TYPED = r"(?: ++(?:As String|\*?string|String|\[\]byte))?"
_WHOSE = r"(?: is| was)?(?: [a-z]{1,20}ed)? (?:for|of) (?:\S{1,80}+ ){0,3}?\S{1,80}"
_IS = rf"(?:`|\*\*)?(?:{_WHOSE}:|(?:{_WHOSE}| \w++| has been \w++)? (?:is|to|was|now|be):?)(?: ++|(?<=:)\s{{1,20}}+)"
FORMS: tuple[tuple[re.Pattern[str], Callable[[str, Key], KeyValue | None]], ...] = tuple(
    (re.compile(between), value)
    for between, value in (
        (rf"{_CLOSER}{_TYPED}[ \t]*+(?:=>|[:?]=|[=!]==?|=|:|%3[ADad]|<- )", _assigned),
        (rf"(?:{QUOTE})?>", _in_an_element),
        (rf"{QUOTE}, ?(?:default=)?{_ANY_QUOTE}", _second_of_a_pair),
        (rf"(?:{QUOTE}[\])])? ?(?:\|\||\?\?|\?:| or |\{{ |\.(?:fill|type|send_?[Kk]eys)\() *+{_ANY_QUOTE}", _fallback),
        (rf"[({{]{_ANY_QUOTE}", _argument),
        (rf" ++|{QUOTE}, ?", _after_a_flag),
        (_IS, _after_a_space),
        (r"(?:[.-]\w{1,30}+)?[ \t]++", _after_a_space),
        (r"(?![\w.-])", _of_a_name),
    )
)
"""What stands after a key, and what then finds its value. The first that finds one wins."""


def find(endings: Iterable[tuple[int, int]], keys: KeyRules, text: str) -> Iterator[Found]:
    """`endings` are where the last words of keys that may be sensitive stand."""
    done = 0
    for start, end in endings:
        if end <= done:
            continue
        line = extents.line_before(text, start)[-_NEAR:]
        before = line[: len(line) - extents.end_of(_KEY_BACKWARDS, line[::-1], 0)]
        name = line[len(before) :] + text[start:end]
        meaning = keys.meaning(name)
        if meaning is None or before.endswith(markers.REDACTED):
            continue
        for pattern, value_of in FORMS:
            between = pattern.match(text, end)
            value = between and value_of(text, Key(name, meaning, before, between[0], between.end()))
            if found := list(value.found()) if value else []:
                done = found[-1].end
                yield from found
                break
