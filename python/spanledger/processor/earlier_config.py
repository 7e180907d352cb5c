"""A Collector config of release 0.1, which has no processor and redacts with a long program of its own.

That program is kept as it is, and is only ever added to: a user's new keys and patterns, and the high-risk tools.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from spanledger.errors import SpanledgerError
from spanledger_sdk.redaction import Policy, keys, markers

_REDACT, _HIGH_RISK = "transform/redact", "transform/high_risk"
_KEPT_KEYS = re.compile(r'keep_matching_keys\(cache\["(?:masked|added)"\], "\(\?i[:)]\(\?:([^()]*)\)')
_TOOL_PATTERN = re.compile(r'"(?:\(\?i\)\(\?:\^\|__\|(?:[^"\\]|\\.)*|a\^)"')


def is_one(config: str) -> bool:
    return re.search(rf"(?m)^[^#\n]*{_REDACT}\b", config) is not None


def with_settings(part: str, policy: Policy, high_risk_tools: Sequence[str]) -> dict[str, Any] | None:
    """The processors of its generated part, or None if they need no change."""
    try:
        processors: dict[str, Any] = yaml.safe_load(part)
        before = yaml.safe_dump(processors)
        for group in (*processors[_REDACT]["trace_statements"], *processors[_REDACT]["log_statements"]):
            statements = group["statements"]
            # Each context has a group that redacts, and then may have one that puts its fields back.
            if any('cache["text"]' in each for each in statements):
                statements += list(_missing("\n".join(statements), policy))
        spelt = (
            re.escape(keys.snake_case(tool)).replace("_", "[_. -]?").replace(r"\*", ".*") for tool in high_risk_tools
        )
        tools = _literal(f"(?i)(?:^|__|[./:])(?:{'|'.join(spelt)})$" if high_risk_tools else "a^")
        for group in processors[_HIGH_RISK]["trace_statements"]:
            group["statements"] = [_TOOL_PATTERN.sub(lambda _: tools, each) for each in group["statements"]]
    except (yaml.YAMLError, LookupError, TypeError):
        raise SpanledgerError(
            f"this config uses {_REDACT}, but its generated part is not that of release 0.1: "
            "start again from the new config.yaml, as docs/upgrading.md says"
        ) from None
    return None if yaml.safe_dump(processors) == before else processors


def _missing(program: str, policy: Policy) -> Iterator[str]:
    for label, pattern in policy.patterns.items():
        if _literal(f"(?:{pattern})")[1:-1] not in program:
            yield from (_replace(f"(?:{pattern})", markers.redacted(label), mode) for mode in ("value", "key"))
    marker = markers.redacted("secret")
    known = {key for listed in _KEPT_KEYS.findall(program) for key in listed.split("|")}
    for key in (keys.spelt_in_text(keys.globs([each])) for each in policy.keys):
        if _literal(key)[1:-1] not in known:
            yield 'set(cache["added"], attributes)'
            yield f'keep_matching_keys(cache["added"], {_literal(f"(?i)(?:{key})$")})'
            yield 'stringify_all(cache["added"])'
            yield _replace("(?s)^.+$", marker, "value", 'cache["added"]')
            yield 'merge_maps(attributes, cache["added"], "upsert")'
            assigned = rf"""(?i)((?:{key})(?:\\*["'])?\s*[:=]\s*)"""
            yield _replace(rf"""{assigned}(\\*["'])[^"'\\]+""", f"${{1}}${{2}}{marker}", "value")
            yield _replace(rf"""(?i)((?:{key})(\\*")\s*:\s*)[\d.+-]+""", f"${{1}}${{2}}{marker}${{2}}", "value")
            yield _replace(rf"""{assigned}[^\s"'\\,;&{{\[]+""", f"${{1}}{marker}", "value")


def _replace(pattern: str, replacement: str, mode: str, target: str = "attributes") -> str:
    return f'replace_all_patterns({target}, "{mode}", {_literal(pattern)}, {_literal(replacement)})'


def _literal(text: str) -> str:
    """An OTTL string, for a config file in which `$` starts a variable."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$")
    return f'"{escaped.encode("ascii", "backslashreplace").decode()}"'
