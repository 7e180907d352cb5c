"""The `guard` section of the settings, and what it decides of a call."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from spanledger.effects.classifier import TOO_LONG
from spanledger.effects.reading import INTERACTIVE
from spanledger.model.guard import Decision
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Effect, Risk, Verdict
from spanledger.text.yaml_files import Duration, Section

_WEEK = 7 * 86_400


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


_OneOrMore = BeforeValidator(_as_list)
_Time = Annotated[Duration, Field(gt=0, le=_WEEK)]


class Subject(NamedTuple):
    tool: str
    verdict: Verdict
    agents: Sequence[str]
    """All the names of one agent."""
    tenant: str
    is_injected: bool = False
    client: str = ""


class Entry(Section):
    """It fits a call that meets all of its conditions."""

    decision: Decision
    risk: Annotated[list[Risk], _OneOrMore] = []
    effect: Annotated[list[Effect], _OneOrMore] = []
    tool: Annotated[list[str], _OneOrMore] = []
    agent: Annotated[list[str], _OneOrMore] = []
    tenant: Annotated[list[str], _OneOrMore] = []
    injected: bool | None = None

    @cached_property
    def _tools(self) -> ToolSet:
        return ToolSet(self.tool)

    def fits(self, call: Subject) -> bool:
        """To allow is held narrowly: to calls that do nothing else, and that look injected only if it says so."""
        allows, effects = self.decision == "allow", set(call.verdict.effect.split(","))
        injected = False if allows and self.injected is None else self.injected
        return (
            injected in (None, call.is_injected)
            and (not self.risk or call.verdict.risk in self.risk)
            and (not self.effect or (effects <= {*self.effect} if allows else not effects.isdisjoint(self.effect)))
            and (not self.tool or call.tool in self._tools)
            and _any_fits(call.agents, self.agent)
            and _any_fits([call.tenant], self.tenant)
        )


class GuardSettings(Section):
    mode: Literal["enforce", "observe"] = "enforce"
    policy: list[Entry] = []
    answer_within: _Time = 300
    grant_lasts: _Time = 300
    standing_lasts: _Time = 8 * 3600
    stop_on_critical: bool = False
    max_pending: int = Field(default=500, ge=1, le=10_000)
    """For one tenant. All together may have ten times as many."""

    def decide(self, call: Subject) -> tuple[Decision, str]:
        """The first entry that fits decides. With the reason."""
        for number, entry in enumerate(self.policy, 1):
            if entry.fits(call):
                return entry.decision, f"Entry {number} of the guard's policy says to {entry.decision}."
        risk = call.verdict.risk
        if risk == "unknown" and TOO_LONG in call.verdict.target:
            # Or any call could be padded past the guard.
            return "ask", "It is too long to be judged."
        if call.client == "codex" and risk == "unknown" and INTERACTIVE in call.verdict.target:
            return "ask", "Codex would not ask about what it then types into this program."
        return "ask" if risk == "high" or call.is_injected else "allow", f"Its risk is {risk}."


def _any_fits(names: Sequence[str], patterns: Sequence[str]) -> bool:
    return not patterns or any(fnmatchcase(name, pattern) for name in names for pattern in patterns)
