"""What a tool call does, and how much that matters."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, Literal, NamedTuple, get_args

Effect = Literal["read", "write", "delete", "send", "pay", "grant", "unknown"]
Risk = Literal["none", "low", "unknown", "high"]
EFFECTS: tuple[Effect, ...] = get_args(Effect)
RISKS: tuple[Risk, ...] = get_args(Risk)
"""From the least to the worst. What cannot be read may be worse than anything that is known to be small."""


class Signal(StrEnum):
    """What a verdict rests on, and what else the classifier saw."""

    ANNOTATION = "annotation"
    """An MCP annotation raised the risk."""
    ARGUMENTS = "arguments"
    """The arguments decided: they held a command, a statement, code, a request or a path."""
    LEAK = "leak"
    """It sends a secret out."""
    NAME_ONLY = "name_only"
    """No arguments are on record."""
    OUTBOUND = "outbound"
    """It could carry data out."""
    OVERRIDE = "override"
    """The user's settings changed the verdict, by the tool's name or its effect. This one is never sealed."""
    SECRET = "secret"  # noqa: S105
    """It reads a secret."""
    SETTINGS = "settings"
    """The user's commands, paths or words took part."""


class Verdict(NamedTuple):
    """The fields of an event that the classifier fills in."""

    effect: str = ""
    """`Effect` values with commas between. The first is the one that `risk` and `target` are about."""
    risk: str = ""
    signals: str = ""
    """`Signal` values in alphabetical order, with commas between."""
    target: str = ""

    def has(self, signal: Signal) -> bool:
        return signal in self.signals

    @property
    def rank(self) -> int:
        return RISKS.index(self.risk) if self.risk in RISKS else -1

    def with_signal(self, signal: Signal) -> "Verdict":
        return self._replace(signals=",".join(sorted({*self.signals.split(","), signal.value} - {""})))

    def led_by(self, effect: str) -> "Verdict":
        """With this as its first effect. It takes the place of `read` or `unknown` where that was the only one."""
        others = [] if self.effect in ("", "read", "unknown") else self.effect.split(",")
        return self._replace(effect=",".join(dict.fromkeys([effect, *others])))


_VERBS = {
    "read": ("read", "read"),
    "write": ("changed", "change"),
    "delete": ("deleted", "delete"),
    "send": ("sent", "send"),
    "pay": ("paid", "pay"),
    "grant": ("changed access or security settings:", "change access or security settings:"),
    "unknown": ("ran", "run"),
}


def action_phrase(verdict: Verdict, failed: bool = False) -> str:
    """What follows the tool's name in a sentence, such as "deleted ~/Projects". Empty if nothing more is known."""
    done, to_do = _VERBS.get(verdict.effect.partition(",")[0], _VERBS["unknown"])
    if not verdict.target:
        return ""
    return f"tried to {to_do} {verdict.target}" if failed else f"{done} {verdict.target}"


def intent_of(call: Mapping[str, Any]) -> str:
    """The same of a call that has not run, such as "would delete ~/Projects"."""
    to_do = _VERBS.get(call["effect"].partition(",")[0], _VERBS["unknown"])[1]
    return f"would {to_do} {call['target']}" if call["target"] else f"would {to_do.rstrip(':')}"
