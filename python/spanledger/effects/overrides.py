"""The user's word on tools by name. It is laid over a verdict as a run is read, so it holds for history too."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from spanledger.effects.tool_sets import SHIPPED_LISTS
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Signal, Verdict

_ADDED_SIGNALS = {"secret": Signal.SECRET, "outbound": Signal.OUTBOUND}


def own_lists(tools: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Those of the shipped lists that the user has replaced."""
    return {name: list(tools[name]) for name, shipped in SHIPPED_LISTS.items() if tools.get(name, shipped) != shipped}


class Overrides:
    """`tools` and `effects` are those sections of the settings. `risks` are an admin's, and come last."""

    def __init__(
        self, tools: Mapping[str, Sequence[str]], effects: Mapping[str, Any], risks: Mapping[str, str] | None = None
    ) -> None:
        self.risks = dict(risks or {})
        self._own = {name: ToolSet(patterns) for name, patterns in own_lists(tools).items()}
        self._shipped = {name: ToolSet(SHIPPED_LISTS[name]) for name in self._own}
        self._entries = [(ToolSet([pattern]), entry) for pattern, entry in effects.get("tools", {}).items()]
        self._high_effects = list(effects.get("high_risk", ()))
        self._changes = lru_cache(4096)(self._changed)
        self.is_empty = not (self._own or self._entries or self._high_effects or self.risks)

    def over(self, tool: str, verdict: Verdict) -> Verdict:
        if self.is_empty:
            return verdict
        changed = self._changes(tool, verdict._replace(target=""))
        # The target goes with the first effect.
        return changed._replace(target=verdict.target if changed.effect[:3] == verdict.effect[:3] else "")

    def is_destructive(self, tool: str, verdict: Verdict) -> bool:
        """A high-risk deletion. Where the user has replaced a list, the list `destructive` speaks for a name."""
        own, by_name = self._own.get("destructive"), not verdict.has(Signal.ARGUMENTS)
        if own is not None and (tool in own or (by_name and tool in self._shipped["destructive"])):
            return tool in own
        if (
            by_name
            and tool in self._shipped.get("high_risk", ())
            and not (tool in self.risks or any(tool in names for names, _ in self._entries))
        ):
            return verdict.effect.startswith("delete")
        return verdict.risk == "high" and verdict.effect.startswith("delete")

    def _changed(self, tool: str, before: Verdict) -> Verdict:
        verdict = self._by_lists(tool, before)
        entry: Mapping[str, str] = next((entry for names, entry in self._entries if tool in names), {})
        if entry.get("effect"):
            verdict = verdict.led_by(entry["effect"])
            # An effect says nothing of how much is at stake, so a risk that is high or unknown stays.
            least = "low" if verdict.risk == "none" else verdict.risk
            verdict = verdict._replace(risk="none" if verdict.effect == "read" else least)
        high = next((each for each in verdict.effect.split(",") if each in self._high_effects), "")
        if high and verdict.risk != "high":
            verdict = verdict.led_by(high)._replace(risk="high")
        verdict = verdict._replace(risk=self.risks.get(tool) or entry.get("risk") or verdict.risk)
        return verdict if verdict == before else verdict.with_signal(Signal.OVERRIDE)

    def _by_lists(self, tool: str, verdict: Verdict) -> Verdict:
        listed = {name for name, own in self._own.items() if tool in own}
        # Replacing a list takes out the shipped names. What a call's arguments show still counts.
        by_name = not (verdict.has(Signal.ARGUMENTS) or verdict.has(Signal.ANNOTATION))
        taken_out = {name for name, shipped in self._shipped.items() if by_name and tool in shipped} - listed
        if "destructive" in listed:
            verdict = verdict.led_by("delete")._replace(risk="low" if verdict.risk == "none" else verdict.risk)
        if "high_risk" in listed:
            verdict = verdict._replace(risk="high")
        elif "high_risk" in taken_out and verdict.risk == "high":
            verdict = verdict._replace(risk="unknown" if verdict.effect == "unknown" else "low")
        for name, signal in _ADDED_SIGNALS.items():
            if name in listed:
                verdict = verdict.with_signal(signal)
            elif name in taken_out:
                verdict = verdict._replace(
                    signals=",".join(each for each in verdict.signals.split(",") if each != signal)
                )
        return verdict
