"""Keyed digests of masked addresses, accounts and numbers, by which two equal markers are told apart.

What is stored or sent is the text with its plain markers, and beside it a list with an entry for each marker:

    email.1f0c9a2e.5b1d…~example.com      label, key id, digest, and a domain or a country code
    email                                 a marker whose digest is not known

While a text is being worked on it is *tagged*: each entry stands inside its marker, and so goes wherever that goes.
"""

import hmac
import ipaddress
import re
from collections.abc import Callable, Iterable, Sequence
from urllib.parse import unquote

from spanledger_sdk.redaction import markers

LABELS = ("email", "iban", "card", "phone", "ip")
"""Passwords, tokens, SSNs and security codes get no digest."""
KEY_VARIABLE = "SPANLEDGER_FINGERPRINT_KEY"
SHARED_PREFIX = "spanledger-agent-key-"
MAX_CUT_AWAY = 512
"""How many entries of the values that a cut took out are kept."""

_LABEL = "|".join(LABELS)
ENTRY = re.compile(rf"({_LABEL})(?:\.([0-9a-f]{{8}})\.([0-9a-f]{{24}})(?:~([\w.+-]{{1,80}}))?)?")
"""Its groups are the label, the key id, the digest and the hint."""
MARKER = re.compile(
    rf"(?P<plain>\[REDACTED:(?P<label>{_LABEL})(?: digest=[0-9a-f]{{32}})?)(?: value=(?P<entry>{ENTRY.pattern}))?\]"
)
_CUT_AWAY = re.compile(r" cut_away=([\w.~+,-]++)(?=\])")
_NOT_DIGIT = re.compile(r"[^0-9]")
# Country codes are a prefix code (ITU-T E.164): 1 and 7, these of two digits, and all others of three.
_COUNTRY = re.compile(r"[17]|2[07]|3[0-469]|4[013-9]|5[1-8]|6[0-6]|8[1246]|9[0-58]|\d{3}")


def _email(value: str) -> tuple[str, str] | None:
    address = unquote(value.replace("\\u0040", "@")).lower()
    return (address, address.rpartition("@")[2]) if "@" in address else None


def _iban(value: str) -> tuple[str, str] | None:
    return "".join(value.split()).upper(), ""


def _card(value: str) -> tuple[str, str] | None:
    digits = _NOT_DIGIT.sub("", value)
    return (digits, "") if 12 <= len(digits) <= 19 else None


def _phone(value: str) -> tuple[str, str] | None:
    """The national number, so that `020 7946 0958` and `+44 20 7946 0958` are one."""
    number, _, extension = value.replace("(0)", "").partition("x")
    digits, country = _NOT_DIGIT.sub("", number), ""
    if number.lstrip(' ("').startswith(("+", "00")) and (code := _COUNTRY.match(digits := digits.lstrip("0"))):
        digits, country = digits[code.end() :], "+" + code[0]
    digits = digits[1:] if len(digits) == 11 and digits[0] == "1" else digits.lstrip("0")
    return (f"{digits}x{_NOT_DIGIT.sub('', extension)}", country) if 6 <= len(digits) <= 15 else None


def _ip(value: str) -> tuple[str, str] | None:
    try:
        return ipaddress.ip_address(value).compressed, ""
    except ValueError:
        return None


_SPELLINGS: dict[str, Callable[[str], tuple[str, str] | None]] = dict(
    zip(LABELS, (_email, _iban, _card, _phone, _ip), strict=True)
)
"""By label: a value's one spelling and its hint, or None if it is not of that kind."""


class ValueKey:
    """Made from any secret. `shared` makes the same key, and tells nothing of that secret."""

    def __init__(self, secret: bytes) -> None:
        is_derived = secret.startswith(SHARED_PREFIX.encode())
        derived = SHARED_PREFIX + hmac.digest(secret.strip(), b"masked values", "sha256").hex()
        self.shared = secret.strip() if is_derived else derived.encode()
        self.id = hmac.digest(self.shared, b"", "sha256")[:4].hex()

    def entry(self, label: str, value: str, with_domain: bool = False) -> str | None:
        spelt = _SPELLINGS[label](value) if label in _SPELLINGS else None
        if spelt is None:
            return None
        digest = hmac.digest(self.shared, f"{label} {spelt[0]}".encode(errors="replace"), "sha256")[:12].hex()
        entry = f"{label}.{self.id}.{digest}"
        hinted = f"{entry}~{spelt[1]}"
        return hinted if (with_domain or label != "email") and ENTRY.fullmatch(hinted) else entry


def tagged_marker(label: str, entry: str | None) -> str:
    return f"{markers.REDACTED}{label} value={entry}]" if entry else markers.redacted(label)


def with_cut_away(text: str, entries: Iterable[str]) -> str:
    """Puts the entries of values that were cut away into the last marker of a cut."""
    start, listed = text.rfind(markers.CUT), ",".join(_limited(entries))
    cut = markers.MARKER.match(text, start) if start >= 0 and listed else None
    return f"{text[: cut.end() - 1]} cut_away={listed}{text[cut.end() - 1 :]}" if cut else text


def split_cut_away(tagged: str) -> tuple[str, list[str]]:
    """Undoes `with_cut_away`."""
    if " cut_away=" not in tagged:
        return tagged, []
    entries = [each for listed in _CUT_AWAY.findall(tagged) for each in listed.split(",") if ENTRY.fullmatch(each)]
    return _CUT_AWAY.sub("", tagged), entries


def _limited(entries: Iterable[str]) -> list[str]:
    """Each once. Past the limit only labels are left, which say that there was more."""
    distinct = list(dict.fromkeys(entries))
    return [*distinct[:MAX_CUT_AWAY], *dict.fromkeys(each.partition(".")[0] for each in distinct[MAX_CUT_AWAY:])]


def detach(tagged: str) -> tuple[str, list[str]]:
    """The text with plain markers, and an entry for each, followed by those of values that were cut away."""
    entries: list[str] = []

    def untagged(marker: re.Match[str]) -> str:
        entry = marker["entry"] or ""
        entries.append(entry if entry.startswith(marker["label"]) else marker["label"])
        return marker["plain"] + "]"

    text, cut_away = split_cut_away(MARKER.sub(untagged, tagged) if markers.REDACTED in tagged else tagged)
    return text, entries + cut_away


def plain(tagged: str) -> str:
    return detach(tagged)[0] if " value=" in tagged or " cut_away=" in tagged else tagged


def attach(text: str, entries: Sequence[str]) -> str:
    """The tagged text. Entries that do not fit its markers are left out, as a wrong tag is worse than none."""
    labels = [each["label"] for each in MARKER.finditer(text)] if entries else None
    if not labels or labels != [each.partition(".")[0] for each in entries[: len(labels)]]:
        return text
    left = iter(entries)
    return MARKER.sub(lambda marker: _with_entry(marker, next(left)), text)


def attach_all(text: str, entries: Sequence[str]) -> str:
    """Undoes `detach`."""
    tagged = attach(text, entries)
    return with_cut_away(tagged, entries[len(MARKER.findall(text)) :]) if markers.CUT in text else tagged


def _with_entry(marker: re.Match[str], entry: str) -> str:
    return f"{marker['plain']} value={entry}]" if "." in entry else marker["plain"] + "]"


def valid(entries: object) -> list[str]:
    """Of a list that came from outside."""
    is_valid = isinstance(entries, list) and all(isinstance(each, str) and ENTRY.fullmatch(each) for each in entries)
    return list(entries) if isinstance(entries, list) and is_valid else []


def without_domain(entry: str) -> str:
    return entry.partition("~")[0] if entry.startswith("email") else entry


def comparable(one: str, other: str) -> tuple[str, str]:
    """Two tagged texts, with only the tags that say something when compared: those under the same keys in both."""
    if " value=" not in one and " value=" not in other:
        return one, other
    ours, theirs = _kinds(one), _kinds(other)

    def reduced(marker: re.Match[str]) -> str:
        label, entry = marker["label"], marker["entry"] or ""
        if _keys(ours, label) != _keys(theirs, label):
            return marker["plain"] + "]"
        has_hints = label == "phone" and all(hinted for each, _, hinted in ours | theirs if each == label)
        return _with_entry(marker, entry if has_hints else entry.partition("~")[0])

    return MARKER.sub(reduced, one), MARKER.sub(reduced, other)


def _kinds(tagged: str) -> set[tuple[str, str, bool]]:
    """The label and the key id of each marker, and whether it has a hint."""
    return {(each.partition(".")[0], each.partition(".")[2][:8], "~" in each) for each in detach(tagged)[1]}


def _keys(kinds: set[tuple[str, str, bool]], label: str) -> set[str]:
    return {key for each, key, _ in kinds if each == label}


def swapped(ours: Iterable[str], theirs: Iterable[str]) -> list[str]:
    """The labels for which two lists have other values, where all of both have a digest under one key."""
    one, other = ({tuple(each.partition("~")[0].split(".")) for each in entries} for entries in (ours, theirs))
    return [
        label
        for label in LABELS
        if all(any(each[0] == label for each in side) for side in (one, other))
        and len({each[1:2] for each in one | other if each[0] == label}) == 1
        and any(each[0] == label for each in one ^ other)
    ]


def for_reading(tagged: str) -> str:
    """`[REDACTED:email #1f-5b1d7c @example.com]`. Two tags can be compared if they agree before the hyphen."""

    def short(marker: re.Match[str]) -> str:
        entry = ENTRY.fullmatch(marker["entry"] or "")
        if entry is None or not entry[3]:
            return marker["plain"] + "]"
        label, key, digest, hint = entry.groups()
        shown = f" @{hint}" if label == "email" else f" {hint}"
        return f"{marker['plain']} #{key[:2]}-{digest[:6]}{shown if hint else ''}]"

    return MARKER.sub(short, tagged) if " value=" in tagged else tagged
