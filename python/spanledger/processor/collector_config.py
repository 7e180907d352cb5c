"""The generated part of a Collector config: entries of its `processors`, which must be its last section."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import yaml

from spanledger.errors import SpanledgerError
from spanledger.processor import ottl
from spanledger.processor.ottl_syntax import literal
from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import Policy, keys

HEADER = "  # The rest is generated from spanledger's settings by `spanledger collector-config FILE`. Do not edit it.\n"
TOOL_NAME_KEYS = (
    names.TOOL_NAME,
    "gen_ai.tool.name",
    "tool.name",
    "agent.tool.name",
    "audit.tool_name",
    "ai.toolCall.name",
)
_SIGNALS = {
    "trace_statements": ("resource", "scope", "span", "spanevent"),
    "log_statements": ("resource", "scope", "log"),
}


def generated_part(policy: Policy, high_risk_tools: Sequence[str]) -> str:
    rules = ottl.redact(policy)
    processors = {
        "transform/gather": _transform({context: [ottl.gather(context)] for context in ottl.FIELDS}),
        "redaction/nested": {
            "allow_all_keys": True,
            "redact_all_types": True,
            "allowed_values": [f"^{ottl.TEXT}", r"^(?:true|false|-?\d[\d.e+-]*|NaN|[+-]?Inf(?:inity)?|)$$"],
            "blocked_values": ["^"],
            "masking_string": ottl.NOT_TEXT,
            "summary": "silent",
        },
        "transform/redact": _transform({context: [rules, ottl.put_back(context)] for context in ottl.FIELDS}),
        "transform/high_risk": {"error_mode": "ignore", "trace_statements": _high_risk(high_risk_tools)},
    }
    return HEADER + textwrap.indent(yaml.safe_dump(processors, sort_keys=False, width=100_000), "  ")


def with_generated_part(config: str, part: str) -> str:
    own, header, _ = config.partition(HEADER)
    if not header:
        raise SpanledgerError(
            "this config has no generated part: end its `processors` with what collector-config prints"
        )
    return own + part


def _transform(groups: dict[str, list[list[str]]]) -> dict[str, Any]:
    """On an error the request is refused, so that nothing goes on half redacted."""
    return {"error_mode": "propagate"} | {
        signal: [{"context": context, "statements": each} for context in contexts for each in groups[context] if each]
        for signal, contexts in _SIGNALS.items()
    }


def _high_risk(tools: Sequence[str]) -> list[dict[str, Any]]:
    """Marks spans for the sampler. It matches as `effects.tool_sets.ToolSet` does, or a little more."""
    spelt = (re.escape(keys.snake_case(tool)).replace("_", "[_. -]?").replace(r"\*", ".*") for tool in tools)
    pattern = literal(f"(?i)(?:^|__|[./:])(?:{'|'.join(spelt)})$" if tools else "a^")
    named = " or ".join(f'IsMatch(attributes["{key}"], {pattern})' for key in TOOL_NAME_KEYS)
    by_span_name = f'HasPrefix(name, "agent.tool_call.") and IsMatch(name, {pattern})'
    return [
        {
            "context": "span",
            "statements": [f'set(attributes["spanledger.high_risk"], true) where {named} or ({by_span_name})'],
        },
        {"context": "spanevent", "statements": [f'set(span.attributes["spanledger.high_risk"], true) where {named}']},
    ]
