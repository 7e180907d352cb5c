"""Groups of findings, their mutes, and the risks that admins give tools."""

from dataclasses import dataclass
from typing import Annotated

from typing_extensions import TypedDict

from spanledger.model.fields import Doc, Option
from spanledger.model.requests import AdminRequest

MUTE, UNMUTE, TOOL_RISK = "mute", "unmute", "tool risk"
"""The names of their sealed events."""
SCOPES = {
    "group": ("agent_id", "tool_name", "target_key"),
    "all-agents": ("tool_name", "target_key"),
    "all-tools": ("agent_id",),
}
"""What a finding must share with the muted group, besides its rule."""
AUTO = "auto"
GIVEN_RISKS = ("high", "low", "none", AUTO)
TREND_STEPS = 14


class FindingGroup(TypedDict):
    """The findings of one rule, agent, tool and target. The keys from `finding_id` to `message` are of the latest."""

    group_id: str
    rule: str
    agent_id: str
    tool_name: str
    target: str
    severity: str
    """The worst."""
    findings: int
    open: int
    muted: int
    runs: int
    first_seen_at: str | None
    last_seen_at: str | None
    finding_id: str
    state: str
    trace_id: str
    event_id: str
    message: str
    trend: list[int]
    """Its findings in 14 equal steps up to `until` or now: from `since`, or else a day each."""
    parameters: str
    """Of the latest one's call, where it has a target. They tell apart two groups with the same target."""


class MarkedGroup(TypedDict):
    group_id: str
    state: str
    findings: int
    """How many were marked."""


class MuteRow(TypedDict):
    """Null stands for any. `findings` are those that it covers."""

    mute_id: str
    rule: str
    agent_id: str | None
    tenant_id: str | None
    tool_name: str | None
    target: str
    muted_by: str
    reason: str
    muted_at: str | None
    expires_at: str | None
    expired: bool
    findings: int


class Mutes(TypedDict):
    items: list[MuteRow]


@dataclass(frozen=True, kw_only=True)
class MuteRequest(AdminRequest):
    group: Annotated[str, Doc("The id of a group of findings, or a unique start of it.")] = ""
    expires: Annotated[str, Option("After how long, as in 12h or 30d; or at what date or time.", "TIME")] = "7d"
    scope: Annotated[
        str,
        Option("group; all-agents, for its rule and tool; or all-tools, for its rule and agent.", "SCOPE"),
    ] = "group"
    tenant: Annotated[str, Option("Only this tenant's findings.", "ID")] = ""


@dataclass(frozen=True, kw_only=True)
class ToolRiskRequest(AdminRequest):
    tool_name: Annotated[str, Doc("Exactly as it is listed.")]
    risk: Annotated[str, Doc("high, low or none; or auto, to take it back.")]


def scope_of(mute: MuteRow) -> str:
    """As in "missing_approval of Bash on ./data, for the agent helper"."""
    tool, agent, tenant = mute["tool_name"], mute["agent_id"], mute["tenant_id"]
    what = (
        " of any tool" if tool is None else f" of {tool}" * bool(tool) + f" on {mute['target']}" * bool(mute["target"])
    )
    whose = "all agents" if agent is None else f"the agent {agent}" if agent else "the agent with no name"
    return f"{mute['rule']}{what}, for {whose}{f' of the tenant {tenant}' if tenant else ''}"
