"""Which keys name a sensitive value."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from spanledger_sdk.redaction.appearance import looks_like_a_secret
from spanledger_sdk.redaction.patterns import compile_linear
from spanledger_sdk.redaction.policy import Policy

MAX_KEY_LENGTH = 256

NUMBER_LABELS = ("phone", "card", "ssn")

_KEY_KINDS = (
    "api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth|hmac|jwt"
    "|service_?role|shared"
)
_ACCOUNTS = "db|user|admin|root|smtp|mail|redis|mysql|pg|postgres|mongo|ssh|ftp|ldap|store|become|default|require|bind"

# Marker label to the words that end such a key. `_` stands for any separator or a change of case.
SENSITIVE_ENDINGS = {
    "password": f"passwords?|passwd|pass_?(?:phrase|code)|masterauth|(?:{_ACCOUNTS})_?(?:pwd?|pass)",
    "api_key": f"(?:{_KEY_KINDS})_?key(?:s|_?base|_?data)?",
    "secret": "secrets?|credentials?|connection_?string|dockerconfigjson",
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
_PROVIDERS = "openai|anthropic|azure|aws|google|gemini|stripe|sendgrid|mailgun|twilio|datadog|deploy|webhook|admin|tls"
# Words that often name something else, so that a value under them is masked only if it looks like a secret.
DOUBTFUL_WORDS = {
    "password": "pass|pw|psk",
    "token": "pat",
    "secret": "salt|pepper|creds",
    "api_key": f"(?:{_PROVIDERS})_?key",
}
_VARIABLE_KEY = "[A-Z0-9]_KEY"
"""As doubtful, since any provider's variable may end so."""
_OTHER_KEYS = (
    "public|publishable|primary|foreign|cache|partition|sort|routing|idempotency|object|s3|project|issue|gpg|row|lock"
)
# Words that may follow without making the value harmless, as in `password_hash`.
TRAILERS = "value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test"
# Words that make `token` a unit of text or a place in a list.
HARMLESS_TOKENS = "page|next|continuation|pagination|sync|first|per|last|bos|eos|pad|unk|sep|cls|mask|stop|unexpected"

_TRAILING = f"(?:_?(?:{TRAILERS})){{0,2}}(?:_?[0-9]{{1,4}})?"
_WORD_BREAK = re.compile(r"(?:[^\w*]|_)+|(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_HARMLESS = re.compile(
    rf"(?:^|_)(?:(?:{HARMLESS_TOKENS})(?:_output)?_?token|(?:existing|pull|tls)_secrets?|(?:{_OTHER_KEYS})_key"
    r"|nopasswd|(?:proxy|fastcgi|uwsgi)_pass)$"
)
_VARIABLE = re.compile(rf"{_VARIABLE_KEY}(?:_\d+)?$")


class Meaning(NamedTuple):
    """What a sensitive key says of its value."""

    label: str
    is_doubtful: bool = False

    def applies_to(self, value: str) -> bool:
        return not self.is_doubtful or looks_like_a_secret(value)


def _as_last_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|_)(?:{words})(?:_(?:{TRAILERS}|[0-9]{{1,4}}))?$")


_MEANINGS = [
    *((Meaning(label), re.compile(rf"(?:{words}){_TRAILING}$")) for label, words in SENSITIVE_ENDINGS.items()),
    *((Meaning(label), _as_last_word(words)) for label, words in SENSITIVE_WORDS.items()),
    *((Meaning(label, is_doubtful=True), _as_last_word(words)) for label, words in DOUBTFUL_WORDS.items()),
]


def snake_case(key: str) -> str:
    return _WORD_BREAK.sub("_", key[-MAX_KEY_LENGTH:]).strip("_").lower()


def globs(keys: Iterable[str]) -> str:
    return "|".join(snake_case(key).replace("_", "_?").replace("*", r"[\pL\d_]*") for key in keys)


def spelt_in_text(pattern: str) -> str:
    return pattern.replace("_?", "[_. -]?")


def key_ending_pattern(policy: Policy) -> str:
    """An RE2 pattern whose group 1 is the end of a sensitive key, as it is spelt in text, or of a few harmless ones."""
    endings = [*SENSITIVE_ENDINGS.values(), *SENSITIVE_WORDS.values()]
    endings.append(rf"(?:\b|_)(?:{'|'.join(DOUBTFUL_WORDS.values())})")
    if policy.keys:
        endings.append(globs(policy.keys))
    trailing = _TRAILING.replace("_?", "[_.-]?")
    return rf"((?:(?i:{spelt_in_text('|'.join(endings))})|{_VARIABLE_KEY})(?i:{trailing}))(?:\b|__)"


class KeyRules:
    """Decides on a key by its last words, so `access_token` is masked and `max_tokens` is not."""

    def __init__(self, policy: Policy) -> None:
        self._added = compile_linear(f"(?:^|_)(?:{globs(policy.keys)})$") if policy.keys else None
        self._allowed = compile_linear(f"(?:^|_)(?:{globs(policy.allow_keys)})$") if policy.allow_keys else None
        self._remembered = lru_cache(4096)(self._meaning)

    def allows(self, key: str) -> bool:
        return self._allowed is not None and self._allowed.search(snake_case(key)) is not None

    def meaning(self, key: str) -> Meaning | None:
        """None if the key is harmless."""
        return self._remembered(key[-MAX_KEY_LENGTH:])

    def _meaning(self, key: str) -> Meaning | None:
        if self.allows(key):
            return None
        words = snake_case(key)
        if self._added is not None and self._added.search(words):
            return Meaning("secret")
        if _HARMLESS.search(words):
            return None
        found = next((meaning for meaning, pattern in _MEANINGS if pattern.search(words)), None)
        return found or (Meaning("api_key", is_doubtful=True) if _VARIABLE.search(key) else None)
