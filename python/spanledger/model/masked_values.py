"""The column `masked_values`: a JSON object that gives, for a column, the digests of the values masked in it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from spanledger.errors import SpanledgerError
from spanledger.model.event import Event
from spanledger.text.jsonio import dumps, parsed
from spanledger_sdk.redaction import digests, markers

_Row = TypeVar("_Row", bound=Mapping[str, Any])
SHOWN = ("parameters", "result", "rationale", "error_message", "metadata")
SEARCHED = (*SHOWN, "resource", "cut_away")
KINDS = {
    "email": "e-mail addresses",
    "iban": "IBANs",
    "card": "card numbers",
    "phone": "phone numbers",
    "ip": "IP addresses",
}
_FORMS = {
    "email": r"[^\s@]+@[^\s@]+\.[^\s@]+",
    "iban": r"[A-Za-z]{2}\d\d(?: ?[A-Za-z0-9]){11,30}",
    "ip": r"[\dA-Fa-f.:]+",
    "card": r"[\d -]+",
    "phone": r"\+?[\d ().-]+(?:x\d+)?",
}


def read(column: str) -> dict[str, list[str]]:
    found = parsed(column) if column else None
    return {field: digests.valid(entries) for field, entries in found.items()} if isinstance(found, dict) else {}


def written(entries: Mapping[str, list[str]]) -> str:
    kept = {field: each for field, each in entries.items() if each}
    return dumps(kept) if kept else ""


def tagged(event: Event, field: str = "parameters") -> str:
    text: str = getattr(event, field)
    return digests.attach(text, read(event.masked_values).get(field, ())) if event.masked_values else text


def tagged_in(row: Mapping[str, Any], field: str = "parameters") -> str:
    """A server of an earlier release gives rows without the column."""
    return digests.attach(row[field], read(row.get("masked_values", "")).get(field, ()))


def comparable_parameters(one: Event, other: Event) -> tuple[str, str]:
    """They differ where a masked value is known to, and not where that cannot be told."""
    return digests.comparable(tagged(one), tagged(other))


def swapped(one: Event, other: Event) -> list[str]:
    """The kinds of which the parameters have other values. It needs no text, so it holds for those that were cut."""
    ours, theirs = (read(event.masked_values).get("parameters", []) for event in (one, other))
    return digests.swapped(ours, theirs)


def for_reading(row: _Row) -> _Row:
    """A copy in which each marker has a short tag."""
    if not row.get("masked_values"):
        return row
    return cast("_Row", {**row, **{field: digests.for_reading(tagged_in(row, field)) for field in SHOWN}})


@dataclass(frozen=True)
class Sought:
    """The values of `--value`, as they would stand in a row. Both patterns are RE2's, and Python reads them alike."""

    labels: tuple[str, ...]
    key_ids: tuple[str, ...]
    in_digests: str
    in_text: str
    """For a value that was not masked, as one that the settings allow."""
    identifiers: tuple[str, ...]
    """As a user or a session is stored."""
    shape: str
    """It matches wherever `in_text` does, and tells only where the value has letters or digits."""

    def is_in(self, row: Mapping[str, Any]) -> bool:
        is_named = row["user_id"] in self.identifiers or row["session_id"] in self.identifiers
        in_text = any(re.search(self.in_text, row[field]) for field in SEARCHED)
        return is_named or in_text or re.search(self.in_digests, row["masked_values"]) is not None

    def may_be_in(self, row: Mapping[str, Any]) -> bool:
        """It has a masked value of that kind, with no digest under a key that is known here."""
        column = row["masked_values"]
        return any(
            column.count(f'"{label}') > sum(column.count(f'"{label}.{key}') for key in self.key_ids)
            or (row["schema_version"] == 1 and any(markers.redacted(label) in row[field] for field in SEARCHED))
            for label in self.labels
        )

    @property
    def kinds(self) -> str:
        return " or ".join(KINDS[label] for label in self.labels)


def why_unsearched(kinds: str) -> str:
    return (
        f"{kinds} in them were masked with no digest, or by an SDK whose key is not known here. "
        "`spanledger key agents` prints the key to give to agents."
    )


Seek = Callable[[Sequence[str]], Sought | None]
"""Gives None for no values."""


def sought(values: Iterable[str], keys: Iterable[digests.ValueKey], identifiers: Iterable[str]) -> Sought:
    by_id, labels, in_digests, in_text = {key.id: key for key in keys}, {}, [], []
    shapes = []
    for value in map(str.strip, values):
        shapes.append("".join(r"[\pL\pN]" if each.isalnum() else f"\\x{{{ord(each):x}}}" for each in value))
        entries = entries_of(value, by_id.values())
        if not entries:
            raise SpanledgerError(
                "--value takes a whole e-mail address, IBAN, card number, phone number or IP address; "
                "passwords and tokens cannot be searched for, and --text finds any other text"
            )
        for entry in entries:
            digest, _, country = entry.partition("~")
            labels[entry.partition(".")[0]] = True
            in_digests.append(re.escape(digest) + (f'(?:~{re.escape(country)})?"' if country else ""))
        in_text.append(re.sub(r"[^\w ]", lambda found: re.escape(found[0]), value))
    whole = rf"(?i)(?:^|[^\w.+-]|\\[nrt])(?:{'|'.join(in_text)})(?:$|[^\w.-]|\.(?:$|\W))"
    return Sought(tuple(labels), tuple(by_id), "|".join(in_digests), whole, tuple(identifiers), "|".join(shapes))


def entries_of(value: str, keys: Iterable[digests.ValueKey]) -> list[str]:
    """Those that it would have, if it were masked. Nothing for a value of no such kind."""
    return [entry for key in keys for entry in _entries(value, key)]


def _entries(value: str, key: digests.ValueKey) -> list[str]:
    """A number may be a card's or a phone's, but an IP address is neither."""
    found = {label: key.entry(label, value) for label, form in _FORMS.items() if re.fullmatch(form, value[:400])}
    return [address] if (address := found.get("ip")) else [entry for entry in found.values() if entry]
