"""MCP's hints on what a tool does. A server may say anything of itself, so they can raise a risk and never lower one.

No convention names an attribute for them. They are read from any whose name ends in a hint's, such as
`mcp.tool.annotations.destructiveHint`, and from an object under a name that ends in `annotations`.
"""

from typing import Any

from spanledger.conventions.draft import as_word
from spanledger.model.verdict import Signal, Verdict
from spanledger.text.jsonio import parsed


def with_annotations(verdict: Verdict, metadata: str) -> Verdict:
    if "Hint" not in metadata and "_hint" not in metadata and "annotation" not in metadata:
        return verdict
    # The hints are about all that a tool can do. Arguments that were read tell what this call does.
    if verdict.risk == "high" or (verdict.has(Signal.ARGUMENTS) and verdict.risk != "unknown"):
        return verdict
    hints = _hints(parsed(metadata))
    if hints.get("destructive") == "true" and hints.get("readonly") != "true":
        effect = "delete" if verdict.effect in ("read", "unknown") else verdict.effect.partition(",")[0]
        return verdict.led_by(effect)._replace(risk="high").with_signal(Signal.ANNOTATION)
    if hints.get("readonly") == "false" and verdict.risk == "none":
        return verdict.led_by("write")._replace(risk="low").with_signal(Signal.ANNOTATION)
    return verdict


def _hints(attributes: Any, inside: bool = False) -> dict[str, str]:
    hints: dict[str, str] = {}
    for key, value in attributes.items() if isinstance(attributes, dict) else ():
        name = key.rpartition(".")[2].replace("_", "").lower()
        if name.endswith("annotations") and not inside:
            hints |= _hints(parsed(value), inside=True)
        elif name.endswith("hint") or inside or "annotation" in key:
            hints[name.removesuffix("hint")] = as_word(value)
    return hints
