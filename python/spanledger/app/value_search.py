"""Searching for what was masked, and saying what such a search cannot see."""

import os
from collections.abc import Callable, Sequence

from spanledger.custody.digest_key import DigestKey
from spanledger.model import masked_values
from spanledger.model.filters import EventFilter, Filter, RunFilter, ToolFilter
from spanledger.model.masked_values import Sought
from spanledger.store.queries import Queries
from spanledger.text.terminal_text import counted
from spanledger_sdk.redaction import Redactor, digests, markers


def sought(
    values: Sequence[str], key: DigestKey, agent_keys: Sequence[str], as_stored: Callable[[str], str]
) -> Sought | None:
    if not (values := [each.strip() for each in values if each.strip()]):
        return None
    return masked_values.sought(values, value_keys(key, agent_keys), map(as_stored, values))


def value_keys(key: DigestKey, agent_keys: Sequence[str]) -> list[digests.ValueKey]:
    """The store's own, and each that agents are known to use."""
    others = [each.encode() for each in (*agent_keys, os.environ.get(digests.KEY_VARIABLE)) if each]
    return list(map(digests.ValueKey, (key.checked(), *others)))


def notes(
    wanted: EventFilter | RunFilter | ToolFilter, values: Sought | None, queries: Queries, redactor: Redactor
) -> list[str]:
    text, trace = (wanted.text, wanted.trace) if isinstance(wanted, EventFilter) else ("", "")
    found = [note] if (note := _about_text(text, redactor)) else []
    return found if values is None else found + about_unsearched(values, wanted, queries, trace)


def about_unsearched(values: Sought, wanted: Filter, queries: Queries, trace: str = "") -> list[str]:
    if count := queries.unsearched_runs(values, wanted, trace):
        return [f"{counted(count, 'run')} could not be searched: {masked_values.why_unsearched(values.kinds)}"]
    return []


def _about_text(text: str, redactor: Redactor) -> str:
    masked = redactor.redact(text)
    if masked == text:
        is_a_domain = text.startswith("@") and "." in text
        return "E-mail addresses are stored masked, so --text cannot find them by their domain." if is_a_domain else ""
    hint = (
        f"That text would have been stored masked, as {masked[:200]}, so --text finds it only as a user or an approver."
    )
    if digests.MARKER.search(masked):
        return f"{hint} Search for the address or number alone with --value."
    return f"{hint} It has no digest either." if markers.REDACTED in masked else hint
