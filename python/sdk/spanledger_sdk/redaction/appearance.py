"""What a value looks like: a secret, or only a name, a path or a reference to one."""

import re

from spanledger_sdk.redaction import markers

_PART = re.compile(r"[A-Za-z0-9]+")
_RUN = re.compile(r"[A-Za-z]+|\d+")
_HUMP = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_TECHNICAL = re.compile(
    r"(?i)\w*(?:sha|base|utf|oauth|md|ipv|argon|pbkdf|aes|rsa|ed|[hre]s|python|sqlite|boto|psycopg|urllib|x|int|"
    r"float|amd|arm|node|route|auth|fido|pkcs)(?:[0-5]|8|12|16|32|53|64|128|256|384|509|512|25519)"
)
_SYMBOL = re.compile(r"[A-Za-z0-9](?:[!#%^*$?]+[A-Za-z0-9]|\+[A-Za-z0-9]+[+/=])")
_ARGUMENT = re.compile(r" (?:--?[A-Za-z]|[~.]?/)")
_PATH = re.compile(r"(?:~|\.{1,2}|\$\{?\w+\}?)?/[\w.@/-]*")
_FILE = re.compile(r"[\w.@/~${}-]+\.(?:json|ya?ml|txt|pem|key|crt|env|p12|jks|py|[jt]s)")
_SUBSTITUTION = (
    r"\$?\{\{[^{}\n]*+\}\}|\$\{[\w.:/?\[\]\"' ]++(?:-|[-=]\$\{?\w++\}?)?\}|\$\((?:[^()]++|\([^()]*+\))*+\)"
    r"|[#%]?\{[\w.\[\]\"'()!]*+\}|<%=[^%\n]*+%>|%\w++%|%(?:\(\w++\))?[sdrvq]\b|\$(?:env:)?[A-Za-z_]\w*+|\$\d(?![\w$])"
)
_SCHEME = r"(?:(?i:bearer|basic|token) ?)"
_REFERENCE = re.compile(rf"{_SCHEME}?(?:(?:{_SUBSTITUTION}|{markers.MARKER.pattern})[:@/]?)++")
"""Variables, templates and markers, which stand for a value that is not there."""
_ONLY_A_NAME = re.compile(r"[$%{]\w++[%}]?")
_LIKE_A_VARIABLE = re.compile(r"(?i:pass|pw|token|key|secret|cred|auth|jwt|val)|_|^.(?:[^a-z]+|\w\w?\W?)$")
_SECRET_GOES_ON = re.compile(r"[!#%^*]\w|[A-Za-z]{0,40}+\d")
_PLACEHOLDER = re.compile(
    rf"{_SCHEME}?(?:(?i:true|false|null|none|nil|undefined|your[ _-][a-z _-]++|\[?redacted\]?)"
    r"|\*++|\.{3}|…|\?|<[A-Za-z _()-]++>"
    r"|[:@][a-z_]++|(?:op://|vault:|arn:aws)\S++|![A-Za-z]++ [\w./-]++|)"
)
COMMON_WORDS = frozenset(
    """
    a all an and any are argument as at authentication be by can cannot changed click disabled does empty enabled enter
    error expected expired failed field file flag for from has if in include incorrect inherit instead invalid is it may
    missing must n/a new no not of off ok omit on option optional or parameter permission please prompt provided read
    required reset same-origin see set should text that the this to too unknown unset updated use used valid value was
    when which will with write wrong yes you your
    """.split()  # noqa: SIM905
)
"""What follows "password" in a sentence or a setting, and is not one."""


def looks_random(value: str) -> bool:
    """True for `hunter2`, `Zq81x` and `9f8e7d6c`, and false for `prod-db-1`, `getUser` and `sha256`."""
    value = value[:200]
    return any(map(_is_random, _PART.findall(value))) or _SYMBOL.search(value) is not None


def _is_random(part: str) -> bool:
    if part.isdigit():
        return len(part) > 5
    if part.isalpha():
        humps = _HUMP.findall(part)
        return max(map(len, humps)) > 19 or (len(humps) > 3 and len(part) < 3 * len(humps))
    return len(part) >= (4 if len(_RUN.findall(part)) > 2 else 6) and not _TECHNICAL.fullmatch(part)


def looks_like_a_secret(value: str) -> bool:
    """For where the words around a value are no proof by themselves."""
    return len(value) > 5 and " " not in value and "://" not in value and looks_random(value) and not is_path(value)


def looks_like_a_command(words: str) -> bool:
    """It has an option or a path after its first word, as a passphrase hardly would."""
    return _ARGUMENT.search(words) is not None


def is_path(value: str) -> bool:
    """A key in base64 may start with a slash too."""
    return _FILE.fullmatch(value) is not None or (_PATH.fullmatch(value) is not None and not looks_random(value))


def is_reference(value: str) -> bool:
    """A password may start with `$` or stand in braces too, so a name alone must read like a variable's."""
    if _REFERENCE.fullmatch(value) is None:
        return False
    return not _ONLY_A_NAME.fullmatch(value) or (_LIKE_A_VARIABLE.search(value) is not None and not looks_random(value))


def starts_with_a_reference(text: str, start: int) -> bool:
    """And goes on with nothing that could be a secret."""
    found = _REFERENCE.match(text, start, start + 2000)
    return found is not None and is_reference(found[0]) and not _SECRET_GOES_ON.match(text, found.end())


def holds_nothing(value: str) -> bool:
    """It is empty, a placeholder or a reference."""
    return _PLACEHOLDER.fullmatch(value) is not None or is_reference(value)
