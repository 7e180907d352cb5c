"""What lists can be narrowed by. An empty value matches anything.

A field declared here is a query parameter of every route and page that takes its filter, and with `Option`, an option
of every such command. One that is a tuple may be repeated. Its SQL condition goes in `store/`.
"""

from dataclasses import dataclass
from typing import Annotated

from spanledger.model.fields import Doc, Option

ERRORS = r"(?i)^\W*(error|exception|traceback)\b"
"""How a result reads if its call failed, for calls whose status is unknown."""
SEARCHED_FOR_TEXT = (
    *("parameters", "result", "rationale", "error_message", "target"),
    *("tool_name", "name", "approver", "metadata", "fingerprint"),
)
"""With the user's id, and the passages that were kept of text that was cut."""
ADDED_FILTERS = ["effect", "risk", "value", "user", "agent_version", "group", "opened_before", "sort"]
"""A server of the first release would ignore these, and answer with everything."""

Tenant = Annotated[str, Option("Only this tenant.", "ID")]
Session = Annotated[str, Option("Only this session.", "ID")]
Trace = Annotated[str, Option("Only this trace.", "ID")]
Since = Annotated[str, Option("10m, 7d, a date or an ISO time; UTC unless it has a zone.", "TIME")]
Until = Annotated[str, Option("Before this time: 10m, 7d, an ISO time, or a date, whose day is left out.", "TIME")]
ToolNames = Annotated[
    tuple[str, ...], Option("A tool's name in any spelling, with * for anything. Repeat for any of several.", "NAME")
]
Effects = Annotated[
    tuple[str, ...],
    Option("Calls that read, write, delete, send, pay, grant, or unknown. Repeat for any of several.", "EFFECT"),
]
Risks = Annotated[
    tuple[str, ...], Option("Calls whose risk is high, low, none or unknown. Repeat for any of several.", "RISK")
]
Values = Annotated[
    tuple[str, ...],
    Option(
        "An e-mail address, IBAN, card, phone number or IP address, though masked. Repeat for any of several.", "TEXT"
    ),
]
Fingerprint = Annotated[str, Option("Only what had the same input or arguments.", "HASH")]
WithoutTenant = Annotated[bool, Doc("Only runs that have no tenant.")]
Errors = Annotated[str, Option("A call of unknown status has failed if its result matches this.", "REGEX")]


@dataclass(frozen=True, kw_only=True)
class Filter:
    agent: Annotated[str, Option("Only this agent.", "ID")] = ""
    tenant: Tenant = ""
    session: Session = ""
    user: Annotated[tuple[str, ...], Option("Only this user. Repeat for any of several.", "ID")] = ()
    agent_version: Annotated[tuple[str, ...], Option("Only this version. Repeat for any of several.", "VERSION")] = ()
    since: Since = ""
    until: Until = ""
    limit: Annotated[int, Doc("The most rows on one page.")] = 100
    cursor: Annotated[str, Doc("The `next_cursor` of the page before.")] = ""
    oldest_first: bool = False


@dataclass(frozen=True, kw_only=True)
class EventFilter(Filter):
    event_type: Annotated[str, Option("tool_call, decision, approval, model_call…", "TYPE")] = ""
    tool_name: ToolNames = ()
    effect: Effects = ()
    risk: Risks = ()
    value: Values = ()
    status: Annotated[str, Option("success, failure, timeout, rejected…", "STATUS")] = ""
    trace: Trace = ""
    text: Annotated[str, Option("Text in any content or in a user's id, in either case.", "TEXT")] = ""
    fingerprint: Fingerprint = ""
    has_approval: Annotated[
        bool | None, Option("Granted approvals and their calls, or all else.", flag="--has-approval/--no-approval")
    ] = None


@dataclass(frozen=True, kw_only=True)
class RunFilter(Filter):
    outcome: Annotated[str, Option("success, failure, timeout, rejected…", "STATUS")] = ""
    tool_name: ToolNames = ()
    effect: Effects = ()
    risk: Risks = ()
    value: Values = ()
    fingerprint: Fingerprint = ""
    has_findings: Annotated[
        bool | None, Option("Runs with an open finding, or those with none.", flag="--has-findings/--no-findings")
    ] = None
    without_tenant: WithoutTenant = False
    sort: Annotated[str, Option("cost, duration or calls, the most first. [default: the newest first]", "WHAT")] = ""


@dataclass(frozen=True, kw_only=True)
class SessionFilter(Filter):
    without_tenant: WithoutTenant = False


@dataclass(frozen=True, kw_only=True)
class ToolFilter(Filter):
    tool_name: ToolNames = ()
    effect: Effects = ()
    risk: Risks = ()
    value: Values = ()


@dataclass(frozen=True, kw_only=True)
class CostFilter(Filter):
    by: Annotated[str, Option("tenant, agent, version, model, day or run. [default: a total]", "WHAT")] = ""


@dataclass(frozen=True, kw_only=True)
class FindingFilter(Filter):
    rule: Annotated[str, Option("Only this rule.", "NAME")] = ""
    severity: Annotated[str, Option("critical, high, medium or low.", "LEVEL")] = ""
    state: Annotated[str, Option("A state, or all. [default: all but withdrawn]", "STATE")] = ""
    trace: Trace = ""
    group: Annotated[str, Option("Only this group of findings.", "ID")] = ""
    opened_before: Annotated[str, Doc("Only what had opened by this time, as when a list was read.")] = ""


@dataclass(frozen=True, kw_only=True)
class VersionsFilter(Filter):
    """Name an agent, unless only one has versions."""

    old: Annotated[str, Doc("By default, the version that came before `new`.")] = ""
    new: Annotated[str, Doc("By default, the one that came last.")] = ""


@dataclass(frozen=True, kw_only=True)
class DatasetFilter(Filter):
    limit: Annotated[int, Option("At most N cases.", "N", minimum=1)] = 100
    per_class: Annotated[int | None, Option("At most N of each kind and difficulty.", "N", minimum=1)] = None
    max_calls: Annotated[int, Option("The most tool calls in a golden run.", "N", minimum=1)] = 10
    max_seconds: Annotated[float, Option("The longest that a golden run may take.", "N", minimum=0)] = 60
    allow_repeats: Annotated[bool, Option("A golden run may repeat a call.")] = False
    allow_unfinished: Annotated[bool, Option("A golden run need not finish.")] = False
    rare: Annotated[
        float, Option("Rare is in at most this share of an agent's runs.", "SHARE", minimum=0, maximum=1)
    ] = 0.01
    errors: Errors = ERRORS
