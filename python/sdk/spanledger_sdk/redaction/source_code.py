"""Tells source code that only names a secret from a secret that stands without quotes."""

import re

from spanledger_sdk.redaction.appearance import looks_random

_EXPRESSION = re.compile(
    r"[&*!]{0,2}(?:(?P<keyword>await|new|not|yield|try|lambda|async|function|typeof) \(?)?"
    r"(?P<name>[$@]?[A-Za-z_]\w{0,80}+(?:(?:\??\.|::|->)[A-Za-z_]\w{0,80}+){0,12}+)"
    r"(?P<then>[!?]?[(\[]|<[A-Za-z]++[,>]|[!?]?(?=[\s,;)\]}\\\"'`]|:(?:\s|\Z)|\Z))"
)
_OPERATOR = re.compile(r"[,;](?:\s|\\n|\Z)|[)\]}:]| ++(?:[})+%?]|\|\||&&|\?\?|(?:if|or|and|as) )")
_ABOUT_A_SECRET = re.compile(r"(?i)pass|pw|token|key|secret|cred|auth|hash|cookie|jwt|phone|card|ssn|otp")
_SEVERAL_WORDS = re.compile(r"[A-Za-z]_[A-Za-z]|[a-z][A-Z][a-z]")
_IN_CODE = re.compile(
    r"(?:\b(?:const|let|var|val|final|mut|if|elif|while|return|assert|String|string|my) +|(?:\bself|\bthis)(?:\.|->)_?"
    r"|[({,] ?|[$@])\Z"
)
_TYPE_NAME = (
    r"(?:[\w.]++\.)?(?:str|string|bytes|int|integer|number|bool|boolean|any|unknown|object|dict|list|text|varchar|"
    r"String|Str|Text|Int|Any|Optional|Option|Final|ClassVar|Annotated|Union|Mapped|Buffer|Secret[A-Z]\w*+|\w*Token|\w*Credentials?)\b"
)
_TYPE = rf"&?(?:'\w++ )?{_TYPE_NAME}(?:[\[<(][^=\n]{{0,80}}?[\]>)]++)?[?!]?"
TYPE_HINT = re.compile(
    rf"{_TYPE}(?: ?\| ?\w++)*+(?:(?P<assigns> *+= *+)|(?= *+(?:[,;)\]}}\r\n#]|//|\\n|\Z)))"
    r"|(?:[A-Z][a-z]++){1,5}[?!]?(?:(?P<assigns_too> ++= ++)|(?=[,;)](?:\s|\Z)|\):))"
)
"""What follows the colon of a declaration. A group is set if a value comes next."""
_WRAPPER = re.compile(
    r"(?:new |await )?(?P<callee>[\w.:\[\]]{1,60})\((?:(?P<default>default(?:_value)?=)|\[\]byte\()?(?=b?\\*[\"'])"
)
_HOLDS_ITS_ARGUMENT = re.compile(
    r"(?:\w+\.)*(?:Secret(?:Str|Bytes|String)?(?:::\w+)?|String(?:::from)?|str|bytes|\[\]byte|Some|Buffer\.from"
    r"|StringPtr|sensitive)"
)


def is_code(text: str, start: int, before: str, key: str, is_spaced: bool) -> bool:
    """Whether what stands at `start` is an expression. `before` is the line before `key`."""
    found = _EXPRESSION.match(text, start)
    if found is None:
        return False
    name, is_call = found["name"], found["then"].lstrip("!?") != ""
    if looks_random(name) and name.rstrip("0123456789") != key:
        return is_call and (is_spaced or name.islower())
    if is_call or found["keyword"]:
        return True
    in_code = bool(_IN_CODE.search(before[-12:]) or _OPERATOR.match(text, found.end()))
    is_about_one = _ABOUT_A_SECRET.search(name) is not None
    if not name.isidentifier():
        return in_code or is_spaced or is_about_one
    if in_code:
        return is_spaced or is_about_one or len(name) < 4 or _SEVERAL_WORDS.search(name) is not None
    return is_spaced and (is_about_one and _SEVERAL_WORDS.search(name) is not None)


def wrapped_literal(text: str, start: int) -> tuple[int, bool] | None:
    """Where the string in `SecretStr("…")` starts, and whether such a call is known to pass its argument on."""
    call = _WRAPPER.match(text, start)
    return call and (call.end(), bool(call["default"] or _HOLDS_ITS_ARGUMENT.fullmatch(call["callee"])))
