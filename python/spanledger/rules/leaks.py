"""Looks through the store for what today's redaction policy would mask."""

import re
from collections.abc import Iterator

from spanledger.rules.hits import Trend
from spanledger.store.facts import Facts
from spanledger_sdk.redaction import Policy, Redactor

LEAK = re.compile(r"A value of the kind (\w+) ")
_LABEL = re.compile(r"\[REDACTED:(\w+)")


def scan(facts: Facts, policy: Policy) -> Iterator[Trend]:
    """One for each kind of value in each trace. Its message names the column, and never the value."""
    redactor, seen = Redactor(policy), set()
    for (time, trace_id, agent, tenant, event_id), texts in facts.texts():
        if redactor.is_clean("\n".join(texts.values()).encode()):
            continue
        for column, text in texts.items():
            masked = redactor.redact(text)
            for label in sorted(set(_LABEL.findall(masked))) if masked != text else ():
                key = f"{trace_id or column} {label}"
                if masked.count(f"[REDACTED:{label}]") > text.count(f"[REDACTED:{label}]") and key not in seen:
                    seen.add(key)
                    message = f"A value of the kind {label} is stored unmasked, in {column}."
                    yield Trend(key, message, time, trace_id, agent, tenant, event_id)
