"""Which keys name a sensitive value."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spanledger_sdk.redaction.patterns import compile_linear
from spanledger_sdk.redaction.policy import Policy

MAX_KEY_LENGTH = 256

_KEY_KINDS = "api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth"

# Marker label to the words that end such a key. `_` stands for any separator or a change of case.
SENSITIVE_ENDINGS = {
    "password": "passwords?|passwd|pass_?phrase|(?:db|user|admin|root|smtp)_?(?:pwd|pass)",
    "api_key": f"(?:{_KEY_KINDS})_?keys?",
    "secret": "secrets?|credentials?|connection_?string",
    "token": "token|(?:access|refresh|auth|api|bearer)_?tokens",
    "authorization": "authorization",
    "cookie": "cookies?",
    "ssn": "social_?security_?(?:number|no)",
    "card": "credit_?card|card_?(?:number|num)",
    "phone": "phone_?(?:number|no)|telephone",
}
# Too short to look for inside other words.
SENSITIVE_WORDS = {
    "password": "pwd|otp",
    "token": "jwt",
    "authorization": "auth",
    "ssn": "ssn",
    "card": "cvv2?|cvc",
    "phone": "phone",
}
# Words that may follow without making the value harmless, as in `password_hash`.
TRAILERS = "value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4}"
# Words that make `token` a unit of text or a place in a list.
HARMLESS_TOKENS = "page|next|continuation|pagination|sync|first|per|last|bos|eos|pad|unk|sep|cls|mask|stop|unexpected"

# For each label, patterns that start with a literal, of which one is in any such key in lower case.
_HINTS = {
    "password": ("pass", "pwd", "otp"),
    "api_key": ("key",),
    "secret": ("secret", "credential", "connection"),
    "token": (
        "token[^s]",
        "tokenstring",
        "access.?tokens",
        "refresh.?tokens",
        "auth.?tokens",
        "api.?tokens",
        "bearer",
        "jwt",
    ),
    "authorization": ("auth",),
    "cookie": ("cookie",),
    "ssn": ("social", "ssn"),
    "card": ("card", "cvv", "cvc"),
    "phone": ("phone",),
}

_TRAILING = f"(?:_?(?:{TRAILERS})){{0,2}}"
_WORD_BREAK = re.compile(r"(?:[^\w*]|_)+|(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_HARMLESS = re.compile(rf"(?:^|_)(?:{HARMLESS_TOKENS})(?:_output)?_?token$")
_SENSITIVE = [
    *((label, re.compile(rf"(?:{words}){_TRAILING}$")) for label, words in SENSITIVE_ENDINGS.items()),
    *((label, re.compile(rf"(?:^|_)(?:{words})(?:_(?:{TRAILERS}))?$")) for label, words in SENSITIVE_WORDS.items()),
]


def snake_case(key: str) -> str:
    return _WORD_BREAK.sub("_", key[-MAX_KEY_LENGTH:]).strip("_").lower()


def globs(keys: Iterable[str]) -> str:
    return "|".join(snake_case(key).replace("_", "_?").replace("*", r"[\pL\d_]*") for key in keys)


def key_ending_pattern(policy: Policy) -> str:
    """An RE2 pattern for the end of any sensitive key as it is spelt in text. It may match a harmless key too."""
    endings = [*SENSITIVE_ENDINGS.values(), *SENSITIVE_WORDS.values()]
    if policy.keys:
        endings.append(globs(policy.keys))
    return _with_trailers("|".join(endings))


class Endings(NamedTuple):
    """RE2 patterns for the ends of one label's keys, for where `KeyRules` cannot run and a pattern decides alone."""

    label: str
    pattern: str
    hints: tuple[str, ...]
    forms: dict[str, str]
    """The alternatives of `pattern`, each with a hint that starts with a literal and matches it in lower case."""


def endings_by_label(policy: Policy) -> Iterator[Endings]:
    for label, ending in SENSITIVE_ENDINGS.items():
        forms = {form: form for form in _alternatives(ending)}
        forms |= {rf"(?:\b|[_.-]|\\[nrt]){word}": word for word in _alternatives(SENSITIVE_WORDS.get(label, ""))}
        hinted = {_with_trailers(form): spelt_in_text(hint + _TRAILING) for form, hint in forms.items()}
        yield Endings(label, _with_trailers("|".join(forms)), _HINTS[label], hinted)
    if policy.keys:
        yield Endings("secret", _with_trailers(globs(policy.keys)), (), {})


def _alternatives(pattern: str) -> Iterator[str]:
    """`a|(?:b|c)d` gives `a`, `bd` and `cd`."""
    for starts, rest in re.findall(r"(?:\(\?:([^()]*)\))?((?:\([^()]*\)|[^|])+)", pattern):
        yield from (start + rest for start in starts.split("|"))


def spelt_in_text(pattern: str) -> str:
    return pattern.replace("_?", "[_. -]?")


def _with_trailers(endings: str) -> str:
    return spelt_in_text(f"(?i:(?:{endings}){_TRAILING})")


class KeyRules:
    """Decides on a key by its last words, so `access_token` is masked and `max_tokens` is not."""

    def __init__(self, policy: Policy) -> None:
        self._added = compile_linear(f"(?:^|_)(?:{globs(policy.keys)})$") if policy.keys else None
        self._allowed = compile_linear(f"(?:^|_)(?:{globs(policy.allow_keys)})$") if policy.allow_keys else None

    def allows(self, key: str) -> bool:
        return self._allowed is not None and self._allowed.search(snake_case(key)) is not None

    def label(self, key: str) -> str | None:
        """The marker label for values under this key, or None if the key is harmless."""
        if self.allows(key):
            return None
        words = snake_case(key)
        if self._added is not None and self._added.search(words):
            return "secret"
        if _HARMLESS.search(words):
            return None
        return next((label for label, pattern in _SENSITIVE if pattern.search(words)), None)
