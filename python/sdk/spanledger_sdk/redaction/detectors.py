"""Sensitive values that are known by their shape, whatever key they are under."""

from collections.abc import Callable
from dataclasses import dataclass

from spanledger_sdk.redaction import checks

START = r"(?:\b|\\[nrt]|\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})"
"""The start of a word, also straight after an escape such as `\\n` or `%20`."""


@dataclass(frozen=True)
class Detector:
    """One shape. The three parts are RE2 patterns without capturing groups; only `value` is masked."""

    label: str
    value: str
    before: str = START
    after: str = ""
    check: Callable[[str, str, str], int] | None = None

    @property
    def pattern(self) -> str:
        return f"(?:{self.before})({self.value})(?:{self.after})"


_URL_SAFE = "[A-Za-z0-9_-]"
_ALNUM = "[A-Za-z0-9]"
_PROVIDER_KEYS = (
    rf"sk-(?:ant|proj|svcacct|admin|or|lf)-{_URL_SAFE}{{8,}}",
    rf"[sr]k_(?:live|test)_{_ALNUM}{{10,}}",
    rf"AIza{_URL_SAFE}{{30,}}",
    rf"(?:ya29\.|GOCSPX-|glpat-|nvapi-|pypi-AgE|lsv2_(?:pt|sk)_){_URL_SAFE}{{20,}}",
    rf"(?:hf_|gsk_|xai-|pplx-|r8_|npm_|whsec_|dop_v1_|shpat_|dapi){_ALNUM}{{30,}}",
    rf"SG\.{_URL_SAFE}{{16,}}\.{_URL_SAFE}{{16,}}",
)
_LETTER = r"A-Za-z0-9\x{C0}-\x{24F}\x{370}-\x{4FF}"
_GAP = r"(?:[\s:#.=-]|\\[nr])"
_EXTENSION = r"(?: ?x\d{1,5})?"
_PHONE_WORDS = r"(?:tele|cell ?)?phone|tel|mobile|cell|fax|whatsapp|(?:call|text|reach|contact) (?:me|us|him|her|them)"
_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_HEXTET = "[0-9A-Fa-f]{1,4}"

CREDENTIALS = (
    Detector(
        "private_key",
        r"-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----(?s:.*?)(?:-----END [A-Z ]*KEY(?: BLOCK)?-----|\z)",
        before="",
    ),
    Detector("password", r"""[^\s/"'\\\[][^\s/"'\\]*""", before=r"""://[^\s/:@"'\\]*:""", after="@"),
    Detector("password", r"""[^\s"'\\\[][^\s"'\\]*""", before=r"""\bcurl\b[^\n|;]*? (?:-u|--user) ["']?[^\s:"']+:"""),
    Detector("jwt", rf"eyJ{_URL_SAFE}{{8,}}\.{_URL_SAFE}{{2,}}\.{_URL_SAFE}*"),
    Detector("aws_key", r"(?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]{16}", after=r"\b"),
    Detector("github_token", rf"gh[pousr]_{_ALNUM}{{20,}}|github_pat_\w{{20,}}"),
    Detector("slack_token", r"(?:xox[abeoprs]|xapp)-[A-Za-z0-9-]{10,}"),
    Detector("slack_token", r"[A-Za-z0-9/]{20,}", before=r"hooks\.slack\.com/(?:services|workflows|triggers)/"),
    Detector("api_key", "|".join(_PROVIDER_KEYS)),
    Detector("api_key", rf"sk-{_URL_SAFE}{{16,}}", check=checks.not_a_word),
    Detector("token", r"[A-Za-z0-9._~+/-]{8,}=*", before=START + "[Bb]earer(?: |%20)", check=checks.not_a_word),
    Detector("token", r"[A-Za-z0-9._~+/%=-]{12,}", before=r"[?&](?i:key|code|sig|(?:x-amz-|x-goog-)?signature)="),
    Detector("password", r"(?:[^'\[]|'')(?:[^']|'')*", before=r"(?i:\bidentified (?:with \w+ )?by|\bpassword) +'"),
    Detector("password", r"""[^\s"'\\\[][^\s"'\\]{3,}""", before=r"(?i:\bpassword is) ", check=checks.not_a_word),
)

PERSONAL_DATA = (
    Detector(
        "email",
        rf"[{_LETTER}_](?:[{_LETTER}._+-]|'[A-Za-z]|%2B)*(?:@|%40)(?:[{_LETTER}-]+\.)+[A-Za-z]{{2,}}",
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
    Detector(
        "phone",
        rf"\+[1-9]\d{{0,2}}[ .-]?(?:\(\d{{1,4}}\)[ .-]?)?\d(?:[ .-]?\d){{6,12}}{_EXTENSION}",
        before=r"\B|\\[nrt]",
        after=r"\b",
        check=checks.phone,
    ),
    Detector("phone", rf"\(\d{{2,4}}\) ?\d{{3,4}}[ .-]\d{{3,4}}{_EXTENSION}", "", r"\b", checks.phone),
    Detector("phone", rf"(?:(?:00)?1[.-])?\d{{3}}[.-]\d{{3}}[.-]\d{{4}}{_EXTENSION}", START, r"\b", checks.phone),
    Detector(
        "phone",
        r"\d(?:[ .-]?\d){6,13}",
        before=rf"{START}(?i:(?:{_PHONE_WORDS})(?: (?:number|no))?(?: (?:is|at|on))?){_GAP}{{1,4}}",
        after=r"\b",
        check=checks.phone,
    ),
    Detector(
        "phone",
        r"0[1-9]\d{0,3}(?:(?: \d{2,4}){2,4}|[ -]\d{6,8})|0[1-9](?:\.\d\d){4}",
        after=r"\b",
        check=checks.national_phone,
    ),
)

CREDENTIAL_LABELS = frozenset(detector.label for detector in CREDENTIALS) | {"secret", "authorization", "cookie"}
"""Marker labels that stand for a credential, not for personal data."""
