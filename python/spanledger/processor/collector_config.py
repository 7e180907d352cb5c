"""The generated part of a Collector config: the last entry of its `processors`, which must be its last section."""

import textwrap
from collections.abc import Sequence
from typing import Any

import yaml

from spanledger.errors import SpanledgerError
from spanledger.processor import earlier_config
from spanledger_sdk.redaction import Policy, keys

HEADER = "  # The rest is generated from spanledger's settings by `spanledger collector-config FILE`. Do not edit it.\n"
_CREDENTIALS = "password|passwd|client[_-]?secret|api[_-]?key|(?:access|refresh|auth)[_-]?token|authorization|cookie"


def generated_part(policy: Policy) -> str:
    """It masks only what the processor would mask as well, and the processor turns its `****` into a marker."""
    redaction = {
        "allow_all_keys": True,
        "blocked_key_patterns": [f"(?i)(?:^|[._-])(?:{_CREDENTIALS})$", *_as_last_words(policy.keys)],
        "ignored_key_patterns": _as_last_words(policy.allow_keys),
        # What is no text, a reference to a variable, or a marker.
        "allowed_values": ["^(?:$|[$%#{\\[<])", *(f"^(?:{pattern})$" for pattern in policy.allow_patterns)],
        "summary": "silent",
    }
    return _as_part({"redaction/credentials": redaction}, "$$")


def _as_last_words(globs: Sequence[str]) -> list[str]:
    return [f"(?i)(?:^|[._ -])(?:{keys.spelt_in_text(keys.globs(globs))})$"] if globs else []


def _as_part(processors: dict[str, Any], dollar: str = "$") -> str:
    """In a Collector's config, `$` starts a variable and `$$` is a dollar sign."""
    text = yaml.safe_dump(processors, sort_keys=False, width=100_000)
    return HEADER + textwrap.indent(text.replace("$", dollar), "  ")


def brought_up_to_date(config: str, policy: Policy, high_risk_tools: Sequence[str]) -> str:
    own, header, part = config.partition(HEADER)
    if not header:
        raise SpanledgerError(
            "this config has no generated part: end its `processors` with what collector-config prints"
        )
    if not earlier_config.is_one(config):
        return own + generated_part(policy)
    changed = earlier_config.with_settings(part, policy, high_risk_tools)
    return config if changed is None else own + _as_part(changed)
