"""Sensitive values that are known by their shape, whatever key they are under."""

from collections.abc import Callable
from dataclasses import dataclass

from spanledger_sdk.redaction import checks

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
    hints: tuple[str, ...] = ()
    """For the Collector: cheap patterns, of which one is in the lower case of any text that holds this shape."""
    unchecked: str = ""
    """For the Collector, which cannot run `check`: a stricter `value`."""
    digits: bool = False
    """For the Collector: this shape has seven digits close together, so elsewhere its hints need not be tried."""

    @property
    def pattern(self) -> str:
        return f"(?:{self.before})({self.value})(?:{self.after})"


def _prefixed(label: str, prefixes: str, rest: str) -> Detector:
    starts = prefixes.split()
    return Detector(label, f"(?:{'|'.join(starts)}){rest}", hints=tuple(start.lower() for start in starts))


def _phone(
    value: str, before: str = START, check: Callable[[str, str, str], int] = checks.phone, hints: tuple[str, ...] = ()
) -> Detector:
    """Without `hints`, the value must start with a literal."""
    return Detector("phone", value, before, r"\b", check, hints or (value,), digits=True)


def _iban_by_length() -> str:
    """In lower case only without spaces, and only where it cannot be a hex id."""
    forms = []
    for length, countries in checks.IBAN_COUNTRIES.items():
        groups, rest = divmod(length - 4, 4)
        tail = f" ?[A-Z0-9]{{{rest}}}" if rest else ""
        forms.append(rf"(?:{'|'.join(countries.split())})\d\d(?: ?[A-Z0-9]{{4}}){{{groups}}}{tail}")
        if lower := [country for country in countries.lower().split() if country.strip("abcdef")]:
            forms.append(rf"(?:{'|'.join(lower)})\d\d[a-z0-9]{{{length - 4}}}")
    return rf"(?:{'|'.join(forms)})\b"


_URL_SAFE = "[A-Za-z0-9_-]"
_ALNUM = "[A-Za-z0-9]"
_LETTER = r"A-Za-z0-9\x{C0}-\x{24F}\x{370}-\x{4FF}"
_GAP = r"(?:[\s:#.=-]|\\[nr])"
_EXTENSION = r"(?: ?x\d{1,5})?"
_PHONE_WORDS = r"(?:tele|cell ?)?phone|tel|mobile|cell|fax|whatsapp|(?:call|text|reach|contact) (?:me|us|him|her|them)"
_PHONE_HINTS = ("phone", "tel", "mobile", "cell", "fax", "whatsapp", "call ", "text ", "reach ", "contact ")
_CARD_STARTS = ("0604", "1800", *(rf"{first}\d{{3}}" for first in "23456"))
_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_HEXTET = "[0-9A-Fa-f]{1,4}"
_WORD = r"""[^\s"'\\\[][^\s"'\\]"""
"""The start of an unquoted value that is not a marker."""

CREDENTIALS = (
    Detector(
        "private_key",
        r"-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----(?s:.*?)(?:-----END [A-Z ]*KEY(?: BLOCK)?-----|\z)",
        before="",
        hints=("-----begin",),
    ),
    Detector("password", r"""[^\s/"'\\\[][^\s/"'\\]*""", r"""://[^\s/:@"'\\]*:""", "@", hints=(r"://[^\s/]*@",)),
    Detector("password", f"{_WORD}*", r"""\bcurl\b[^\n|;]*? (?:-u|--user) ["']?[^\s:"']+:""", hints=("curl",)),
    _prefixed("jwt", "eyJ", rf"{_URL_SAFE}{{8,}}\.{_URL_SAFE}{{2,}}\.{_URL_SAFE}*"),
    _prefixed("aws_key", "AKIA ASIA ABIA ACCA", r"[A-Z0-9]{16}\b"),
    _prefixed("github_token", "gh[pousr]_ github_pat_", r"\w{20,}"),
    _prefixed("slack_token", "xox[abeoprs]- xapp-", "[A-Za-z0-9-]{10,}"),
    Detector("slack_token", "[A-Za-z0-9/]{20,}", r"hooks\.slack\.com/[a-z]+/", hints=(r"hooks\.slack",)),
    _prefixed(
        "api_key", "sk-(?:ant|proj|svcacct|admin|or|lf)- sk_(?:live|test)_ rk_(?:live|test)_", _URL_SAFE + "{8,}"
    ),
    _prefixed("api_key", r"AIza ya29\. GOCSPX- glpat- nvapi- pypi-AgE lsv2_(?:pt|sk)_", _URL_SAFE + "{20,}"),
    _prefixed("api_key", "hf_ gsk_ xai- pplx- r8_ npm_ whsec_ dop_v1_ shpat_ dapi", _ALNUM + "{30,}"),
    _prefixed("api_key", r"SG\.", rf"{_URL_SAFE}{{16,}}\.{_URL_SAFE}{{16,}}"),
    Detector("api_key", rf"sk-{_URL_SAFE}{{16,}}", check=checks.not_a_word, hints=("sk-",)),
    Detector("token", "[A-Za-z0-9._~+/-]{8,}=*", START + "[Bb]earer(?: |%20)", "", checks.not_a_word, ("bearer",)),
    Detector(
        "token",
        "[A-Za-z0-9._~+/%=-]{12,}",
        before=r"(?:[?&]|\\u0026)(?i:key|code|sig|(?:x-amz-|x-goog-)?signature)=",
        hints=("key=", "code=", "sig=", "signature="),
    ),
    Detector(
        "password",
        r"(?:[^'\[]|'')(?:[^']|'')*",
        before=r"(?i:\bidentified (?:with \w+ )?by|\bpassword) +'",
        hints=("identified", "password +'"),
    ),
    Detector("password", _WORD + "{3,}", r"(?i:\bpassword is) ", check=checks.not_a_word, hints=("password is",)),
)

PERSONAL_DATA = (
    Detector(
        "email",
        rf"[{_LETTER}_](?:[{_LETTER}._+-]|'[A-Za-z]|%2B)*(?:@|%40|\\u0040)(?:[{_LETTER}-]+\.)+[A-Za-z]{{2,}}",
        before=r"\\[nrt]|\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}|",
        check=checks.email,
        hints=("@", "%40", "u0040"),
    ),
    Detector(
        "iban",
        rf"(?i:{'|'.join(checks.IBAN_LENGTHS)})\d\d(?: ?{_ALNUM}{{4}}){{2,7}} ?{_ALNUM}{{1,4}}",
        check=checks.iban,
        hints=(r"(?:\b|\\[a-z]|\\u....|%..)[a-z]{2}\d\d ?\w{4} ?\w{4}",),
        unchecked=_iban_by_length(),
        digits=True,
    ),
    Detector(
        "card",
        rf"{checks.CARD_NUMBER}|[2-6]\d{{3}}(?:(?:[ -]\d{{4}}){{3}}(?:[ -]\d{{3}})?|[ -]\d{{6}}[ -]\d{{4,5}})",
        after=r"\b",
        check=checks.card,
        hints=tuple(rf"{start}(?:\d{{8}}|[ -]\d{{4}}[ -]?\d)" for start in _CARD_STARTS),
        digits=True,
    ),
    Detector("ssn", r"\d{3}-\d\d-\d{4}", after=r"\b", check=checks.ssn, hints=(r"-\d\d-\d{4}",)),
    Detector(
        "ssn",
        r"\d{3} ?\d\d ?\d{4}",
        before=rf"(?i:\bssn|social security(?: number)?)(?: is)?{_GAP}+",
        after=r"\b",
        hints=("ssn", "social security"),
    ),
    Detector("ip", rf"{_OCTET}(?:\.{_OCTET}){{3}}", after=r"\b", check=checks.ip_address, hints=(r"\.\d+\.\d+\.\d",)),
    Detector(
        "ip",
        rf"{_HEXTET}(?::{_HEXTET}){{7}}|[0-9A-Fa-f]{{4}}(?::{_HEXTET}){{0,5}}:(?::{_HEXTET}){{1,6}}",
        after=r"\b",
        check=checks.ip_address,
        hints=("::", r":\w+:\w+:\w+:"),
    ),
    _phone(rf"\+[1-9]\d{{0,2}}[ .-]?(?:\(\d{{1,4}}\)[ .-]?)?\d(?:[ .-]?\d){{6,12}}{_EXTENSION}", r"\B|\\[nrt]"),
    _phone(rf"\(\d{{2,4}}\) ?\d{{3,4}}[ .-]\d{{3,4}}{_EXTENSION}", ""),
    _phone(
        rf"(?:(?:00)?1[.-])?\d{{3}}[.-]\d{{3}}[.-]\d{{4}}{_EXTENSION}", hints=(r"-\d{3}[.-]\d{4}", r"\.\d{3}[.-]\d{4}")
    ),
    _phone(
        r"\d(?:[ .-]?\d){6,13}",
        rf"{START}(?i:(?:{_PHONE_WORDS})(?: (?:number|no))?(?: (?:is|at|on))?){_GAP}{{1,4}}",
        hints=tuple(rf'{word}[^"]{{1,40}}\d(?:[ .-]?\d){{6}}' for word in _PHONE_HINTS),
    ),
    _phone(r"0[1-9]\d{0,3}(?:(?: \d{2,4}){2,4}|[ -]\d{6,8})|0[1-9](?:\.\d\d){4}", check=checks.national_phone),
)

CREDENTIAL_LABELS = frozenset(detector.label for detector in CREDENTIALS) | {"secret", "authorization", "cookie"}
"""Marker labels that stand for a credential, not for personal data."""
