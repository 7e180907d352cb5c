"""Checksums and context that tell a sensitive value from its look-alikes.

A check gets the candidate and the text on each side, and returns how many of its characters to mask: 0 for none.
"""

import ipaddress
import re

from spanledger_sdk.redaction import appearance

# ISO 13616 lengths, by country.
IBAN_COUNTRIES = {
    15: "NO",
    16: "BE",
    18: "DK FI FK FO GL NL SD",
    19: "MK SI",
    20: "AT BA EE KZ LT LU MN XK",
    21: "CH HR LI LV",
    22: "BG BH CR DE GB GE IE ME RS VA",
    23: "AE GI IL IQ OM SO TL",
    24: "AD CZ ES MD PK RO SA SE SK TN VG",
    25: "LY PT ST",
    26: "IS TR",
    27: "BI DJ FR GR IT MC MR SM",
    28: "AL AZ BY CY DO GT HN HU LB NI PL SV",
    29: "BR EG PS QA UA",
    30: "JO KW MU YE",
    31: "MT SC",
    32: "LC",
    33: "RU",
}
IBAN_LENGTHS = {country: length for length, countries in IBAN_COUNTRIES.items() for country in countries.split()}

CARD_NUMBER = (
    r"4\d{12}(?:\d{3}){0,2}|(?:2[2-7]|5[1-5])\d{14}|3[47]\d{13}|3[0689]\d{12,17}|35\d{14,17}"
    r"|(?:1800|2131)\d{11}|(?:5[06-8]|6\d)\d{10,17}|0604\d{8,15}"
)
"""The prefixes and lengths that issuers use. Unix times in seconds, ms, µs or ns match none of them."""

REFERENCE_WORDS = "order|invoice|tracking|shipment|serial|ticket|sku|isbn|trace|span"

_NEAR = 40
_CARD_NUMBER = re.compile(CARD_NUMBER)
_NOT_DIGIT = re.compile(r"\D")
_AFTER_REFERENCE = re.compile(rf"(?i)(?:{REFERENCE_WORDS})s?[ _-]?(?:ids?|no\.?|numbers?|num|ref)?(?: is)?[\"':=#\s]*$")
_JOINED_BEFORE = re.compile(r"(?:\d[.]|[0-9A-Fa-f]-|\b[A-Z]{2,5}-)\Z")
_JOINED_AFTER = re.compile(r"[.-]\d")
_AFTER_VERSION = re.compile(
    r"(?i)(?:(?:version|\bver|\bv|build|release|firmware)[\"':=\s.(]*|[=<>~]=\s?|[a-z]-|\d\.)\Z"
)
_AFTER_IMAGE = re.compile(r"\w/[\w-]+:\Z")
_AFTER_PRODUCT = re.compile(r"(?:^|[\s(])[A-Z][A-Za-z]+/\Z")
_DATE = re.compile(r"(?:\d\d([.-])\d\d\1\d{2,4}|\d{4}([.-])\d\d\2\d\d)(?![.-]?\d)")
_NOT_AN_ADDRESS = re.compile(
    r"(?:git|hg|root|ubuntu|ec2-user|core)@.*|.*@(?:openssh\.com|libssh\.org)"
    r"|.*\.(?:png|jpe?g|gif|webp|svg|js|json|ya?ml|txt|service|socket|timer|tgz|patch)"
)
_SSH = r"\b(?:ssh|sftp|mosh|ssh-copy-id|ssh-keyscan|autossh)"
_AFTER_SSH = re.compile(rf"""{_SSH}(?:[ "',]++-\w++(?:[ "',]++[^\s-]\S*+)?){{0,12}}?(?:[ "',]++)(?:[\w.-]++@)?\Z""")
_AFTER_SCHEME = re.compile(r"://(?:[^\s/@]*+:(?:\[[^\]]*+\])?)?\Z")
_COPIES = re.compile(r"\b(?:scp|rsync)\b[^;|&]*+\Z")
_REMOTE_PATH = re.compile(r":(?:[/~]|[\w.-]++/)")


def _part_of_an_id(before: str, after: str) -> bool:
    before = before[-_NEAR:]
    return bool(_JOINED_BEFORE.search(before) or _JOINED_AFTER.match(after) or _AFTER_REFERENCE.search(before))


def _is_ssh_host(before: str, after: str) -> bool:
    line = before.rpartition("\n")[2]
    is_copied_to = after.startswith(":") and _COPIES.search(line)
    return bool(is_copied_to or _AFTER_SSH.search(line))


def _passes_luhn(digits: str) -> bool:
    doubled = sum(sum(divmod(2 * int(digit), 10)) for digit in digits[-2::-2])
    return (doubled + sum(map(int, digits[::-2]))) % 10 == 0


def card(value: str, before: str, after: str) -> int:
    # A fifth group may be the end of a 19-digit number, or a security code after a 16-digit one.
    for end in (len(value), 19) if len(value) > 19 else (len(value),):
        digits = _NOT_DIGIT.sub("", value[:end])
        if _CARD_NUMBER.fullmatch(digits) and _passes_luhn(digits):
            return 0 if _part_of_an_id(before, value[end:] + after) else end
    return 0


def iban(value: str, before: str, after: str) -> int:
    length = IBAN_LENGTHS[value[:2].upper()]
    places = [place for place, character in enumerate(value) if character != " "][:length]
    end = places[-1] + 1
    if len(places) < length or (value + after)[end : end + 1].isalnum():
        return 0
    compact = value[:end].replace(" ", "")
    if re.fullmatch(r"[0-9a-f]+", compact) and not compact[2:].isdigit():
        return 0
    number = "".join(str(int(character, 36)) for character in compact[4:] + compact[:4])
    return end if int(number) % 97 == 1 else 0


def ssn(value: str, before: str, after: str) -> int:
    return 0 if _part_of_an_id(before, after) else len(value)


def phone(value: str, before: str, after: str) -> int:
    count = len(_NOT_DIGIT.sub("", value.partition("x")[0]))
    return len(value) if 7 <= count <= 16 and not _DATE.match(value) and not _part_of_an_id(before, after) else 0


def national_phone(value: str, before: str, after: str) -> int:
    """Without a country code or a word that announces it, only a full-length number that stands alone counts."""
    alone = not re.search(r"\d[ :/]\Z", before) and not re.match(r"[ :/]\d", after)
    return phone(value, before, after) if alone and 10 <= len(_NOT_DIGIT.sub("", value)) <= 12 else 0


def ip_address(value: str, before: str, after: str) -> int:
    try:
        address = ipaddress.ip_address(value)
    except ValueError:
        return 0
    if address.is_loopback or address.is_unspecified:
        return 0
    near = before[-_NEAR:]
    is_version = _AFTER_VERSION.search(near) or _AFTER_PRODUCT.search(near) or re.match(r"\.\d", after)
    is_image_tag = _AFTER_IMAGE.search(near) and address.is_global and address.packed[0] < 30
    return 0 if (address.version == 4 and (is_version or is_image_tag)) or _is_ssh_host(before, after) else len(value)


def email(value: str, before: str, after: str) -> int:
    """Not a user at a host: a git remote, the destination of ssh, or the start of a URL."""
    is_login = _REMOTE_PATH.match(after) or _AFTER_SCHEME.search(before) or _is_ssh_host(before, after)
    # In escaped code, `\\n@app.route` is a decorator.
    is_decorator = before.endswith("\\") and value[1] == "@"
    return 0 if is_login or is_decorator or _NOT_AN_ADDRESS.fullmatch(value) else len(value)


def random(value: str, before: str, after: str) -> int:
    return len(value) if appearance.looks_like_a_secret(value) else 0


def long_enough(value: str, before: str, after: str) -> int:
    return len(value) if len(value) >= 34 else 0


def not_a_reference(value: str, before: str, after: str) -> int:
    return 0 if appearance.holds_nothing(value) else len(value)


def sql_string(value: str, before: str, after: str) -> int:
    """Not where the shell's quotes around the statement close before the SQL's do."""
    return 0 if '"' in value and " " in value else not_a_reference(value, before, after)


def not_a_word(value: str, before: str, after: str) -> int:
    """Keeps prose such as "the password is incorrect" and names such as `sk-learn-compatible-estimators`."""
    value = value.rstrip(".,;:!?)")
    return 0 if re.fullmatch(r"[A-Z]?[a-z_-]*", value) else len(value)
