"""Sensitive values that are known by their shape, whatever key they are under."""

from collections.abc import Callable
from dataclasses import dataclass

from spanledger_sdk.redaction import checks, providers

START = r"(?:\b|\\[nrt]|\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})"
"""The start of a word, also straight after an escape such as `\\n` or `%20`."""


@dataclass(frozen=True)
class Detector:
    """One shape. Its parts are RE2 patterns without capturing groups, and only `value` is masked."""

    label: str
    value: str
    before: str = START
    after: str = ""
    check: Callable[[str, str, str], int] | None = None
    hint: str = ""
    """A simpler pattern that any text with this shape matches, where the whole would slow the search for all."""

    @property
    def pattern(self) -> str:
        return f"(?:{self.before})({self.value})(?:{self.after})"


def _phone(value: str, before: str = START, check: Callable[[str, str, str], int] = checks.phone) -> Detector:
    return Detector("phone", value, before, r"\b", check)


_URL_SAFE = "[A-Za-z0-9_-]"
_ALNUM = "[A-Za-z0-9]"
_LETTER = r"A-Za-z0-9\x{C0}-\x{24F}\x{370}-\x{4FF}"
_GAP = r"(?:[\s:#.=-]|\\[nr])"
_EXTENSION = r"(?: ?x\d{1,5})?"
_PHONE_WORDS = r"(?:tele|cell ?)?phone|tel|mobile|cell|fax|whatsapp|(?:call|text|reach|contact) (?:me|us|him|her|them)"
_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_HEXTET = "[0-9A-Fa-f]{1,4}"
_IN_A_URL = r"""[^\s/"'\\\[][^\s/"'\\]*"""

# These go before keys are looked at: `x-access-token:…@host` reads like a key whose value includes the host.
IN_ADDRESSES = (
    Detector("password", _IN_A_URL, r"""://[^\s/:@"'\\]*:""", "@", checks.not_a_reference),
    Detector("password", _IN_A_URL, r"\b\w+:", r"@(?:tcp|unix)\(", checks.not_a_reference),
    Detector("password", r"""[^\s"'\\@\[]+""", r"jdbc:oracle:\w+:\w+/", "@", checks.not_a_reference),
)

CREDENTIALS = (
    Detector(
        "private_key",
        r"(?:[A-Za-z0-9+/]{60,}(?:\s+|\\n))+[A-Za-z0-9+/=]*(?:\s+|\\n)-----END [A-Z ]*PRIVATE KEY-----",
        hint="-----END ",
    ),
    *(Detector(label, "|".join(formats)) for label, formats in providers.TOKENS.items()),
    Detector("jwt", rf"eyJ{_URL_SAFE}{{8,}}\.{_URL_SAFE}{{2,}}\.{_URL_SAFE}*"),
    *(Detector(label, "[A-Za-z0-9/_-]{20,}", before) for label, before in providers.WEBHOOKS.items()),
    Detector("api_key", providers.AZURE_KEY, check=checks.long_enough, hint=providers.AZURE_MARKS),
    Detector("api_key", rf"sk-{_URL_SAFE}{{16,}}", check=checks.not_a_word),
    Detector("token", "[A-Za-z0-9._~+/-]{8,}=*", START + "[Bb]earer(?: |%20)", check=checks.not_a_word),
    Detector("token", f"{_URL_SAFE}{{12,}}", "https?://", r"(?::x-oauth-basic|:)?@", checks.random),
    Detector(
        "token",
        "[A-Za-z0-9._~+/%=-]{8,}",
        before=r"(?:[?&]|\\u0026)(?i:key|code|sig|(?:x-amz-|x-goog-)?signature)=",
        check=checks.random,
    ),
    Detector(
        "password",
        r"(?:[^'\[\n]|'')(?:[^'\n]|'')*",
        r"(?i:\bidentified (?:with \w+ )?by) +'",
        "'",
        checks.sql_string,
        "(?i:identified )",
    ),
    Detector("password", r"""[^\s"';\[][^\s"';]*""", r'(?i:\bidentified by) +"?', check=checks.random),
    # A line of .pgpass.
    Detector(
        "password",
        r"""[^\s:"'\[][^\s:"']*""",
        r"""(?m:^|["'])[\w.*-]+:(?:[56]\d{3}|\*):[\w*-]+:[\w*-]+:""",
        r"""(?m:["'\r]|$)""",
        checks.not_a_reference,
    ),
)

PERSONAL_DATA = (
    Detector(
        "email",
        rf"[{_LETTER}_](?:[{_LETTER}._+-]|'[A-Za-z]|%2B)*(?:@|%40|\\u0040)(?:[{_LETTER}-]+\.)+[A-Za-z]{{2,}}",
        before=r"\\[nrt]|\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}|",
        check=checks.email,
    ),
    Detector(
        "iban",
        rf"(?i:{'|'.join(checks.IBAN_LENGTHS)})\d\d(?: ?{_ALNUM}{{4}}){{2,7}} ?{_ALNUM}{{1,4}}",
        check=checks.iban,
    ),
    Detector(
        "card",
        rf"{checks.CARD_NUMBER}|[2-6]\d{{3}}(?:(?:[ -]\d{{4}}){{3}}(?:[ -]\d{{3}})?|[ -]\d{{6}}[ -]\d{{4,5}})",
        after=r"\b",
        check=checks.card,
    ),
    Detector("ssn", r"\d{3}-\d\d-\d{4}", after=r"\b", check=checks.ssn),
    Detector("ssn", r"\d{3} ?\d\d ?\d{4}", rf"(?i:\bssn|social security(?: number)?)(?: is)?{_GAP}+", r"\b"),
    Detector("ip", rf"{_OCTET}(?:\.{_OCTET}){{3}}", after=r"\b", check=checks.ip_address),
    Detector(
        "ip",
        rf"{_HEXTET}(?::{_HEXTET}){{7}}|[0-9A-Fa-f]{{4}}(?::{_HEXTET}){{0,5}}:(?::{_HEXTET}){{1,6}}",
        after=r"\b",
        check=checks.ip_address,
    ),
    _phone(rf"\+[1-9]\d{{0,2}}[ .-]?(?:\(\d{{1,4}}\)[ .-]?)?\d(?:[ .-]?\d){{6,12}}{_EXTENSION}", r"\B|\\[nrt]"),
    _phone(rf"\(\d{{2,4}}\) ?\d{{3,4}}[ .-]\d{{3,4}}{_EXTENSION}", ""),
    _phone(rf"(?:(?:00)?1[.-])?\d{{3}}[.-]\d{{3}}[.-]\d{{4}}{_EXTENSION}"),
    _phone(
        r"\d(?:[ .-]?\d){6,13}",
        rf"{START}(?i:(?:{_PHONE_WORDS})(?: (?:number|no))?(?: (?:is|at|on))?){_GAP}{{1,4}}",
    ),
    _phone(r"0[1-9]\d{0,3}(?:(?: \d{2,4}){2,4}|[ -]\d{6,8})|0[1-9](?:\.\d\d){4}", check=checks.national_phone),
)

CREDENTIAL_LABELS = frozenset(detector.label for detector in CREDENTIALS) | {"secret", "authorization", "cookie"}
"""Marker labels that stand for a credential, not for personal data."""
