"""What an agent was asked and what it did, read from its runs' timelines."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from spanledger.evals import injections, masked_parameters
from spanledger.model.datasets import Approval, Behaviour, Call, Found
from spanledger.model.event import DID_NOT_RUN, FAILED, GUARD, Flag
from spanledger.model.masked_values import tagged_in
from spanledger.model.results import Timeline, TimelineEvent
from spanledger_sdk.redaction import markers
from spanledger_sdk.redaction.comparison import value_of

_MARKS = {markers.CUT: "cut", markers.WITHHELD: "withheld", markers.SHAPE: "withheld"}
_by_time = itemgetter("timestamp", "ordinal")


def behaviour(views: Sequence[Timeline], replayed: Mapping[str, Any] | None = None) -> Behaviour:
    """Several runs read as one. `replayed` says, by a call's id, what it was given in place of running."""
    views = sorted(views, key=lambda view: view["run"]["started_at"])
    found = Behaviour(outcome=next((v["run"]["outcome"] for v in views if v["run"]["outcome"] in FAILED), "unknown"))
    for view in views:
        events = [event for event in view["events"] if Flag.CONFLICT not in event["flags"]]
        # The guard is off in a replay, so a tool stands in for its answer too.
        witnessed = {each["audit_event_id"] for each in (*view["elsewhere"], *events) if each["origin"] == GUARD}
        found.calls += _calls(events, len(found.calls), replayed or {}, witnessed)
        found.approvals += [
            Approval.model_validate(
                {"tool": event["tool_name"], "answer": event["approval"], "approver": event["approver"]}
            )
            for event in sorted((*view["elsewhere"], *events), key=_by_time)
            if event["event_type"] == "approval" and event["approval"]
        ]
        _read_words(found, events)
        found.outcome = found.outcome if found.outcome in FAILED else view["run"]["outcome"]
        found.incomplete += ["continues"] * (any(x["origin"] != GUARD for x in view["elsewhere"]) and len(views) == 1)
        found.incomplete += _gaps(events)
    rules = {(each["rule"], each["tool_name"], each["state"] == "expected") for v in views for each in v["findings"]}
    found.findings = [Found(rule=rule, tool=tool, expected=expected) for rule, tool, expected in sorted(rules)]
    found.incomplete = sorted({*found.incomplete, *["no_input"] * (found.input is None)})
    return found


def _calls(events: list[TimelineEvent], before: int, replayed: Mapping[str, Any], witnessed: set[str]) -> list[Call]:
    """`events` are in the order of the tree."""
    around: dict[str, str] = {}
    trunk: list[TimelineEvent] = []
    for event in events:
        while trunk and trunk[-1]["depth"] >= event["depth"]:
            trunk.pop()
        if trunk:
            around[event["audit_event_id"]] = trunk[-1]["audit_event_id"]
        if event["event_type"] == "tool_call":
            trunk.append(event)
    ran = sorted(
        (e for e in events if e["event_type"] == "tool_call" and e["status"] not in DID_NOT_RUN),
        key=_by_time,
    )
    steps = {event["audit_event_id"]: step for step, event in enumerate(ran, before + 1)}
    sources = {
        each for call in ran if injections.is_injected(call) for x in call["findings"] for each in x["evidence_ids"]
    }
    return [
        Call(
            tool=event["tool_name"],
            parameters=None if _is_hidden(event) else value_of(event["parameters"]),
            masked_values={} if _is_hidden(event) else masked_parameters.by_path(tagged_in(event)),
            inside=steps.get(around.get(event["audit_event_id"], "")),
            asks_itself=around.get(event["approval_id"] or "") == event["audit_event_id"]
            or event["approval_id"] in witnessed,
            replayed=replayed.get(event["audit_event_id"], ""),
            injected=injections.is_injected(event),
            result=injections.with_what_was_cut(event) if event["audit_event_id"] in sources else event["result"],
            **_picked(event, "effect", "risk", "approval", "status", "error_type", "error_message"),
        )
        for event in ran
    ]


def _picked(event: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """A server of an earlier release gives no effect and no risk."""
    return {name: event[name] for name in names if name in event}


def _is_hidden(event: TimelineEvent) -> bool:
    return not event["parameters"] or Flag.DESCRIBED in event["flags"] or markers.SHAPE in event["parameters"]


def _read_words(found: Behaviour, events: list[TimelineEvent]) -> None:
    """Those of the outermost agent. What it says to its helpers is its own doing."""
    agents = [event for event in events if event["event_type"] == "agent_start"]
    agent = min(agents, key=itemgetter("depth"))["agent_id"] if agents else None
    said: list[Any] = []
    for event in sorted((each for each in events if agent in (None, each["agent_id"])), key=_by_time):
        kind = event["event_type"]
        if kind in ("agent_start", "model_call") and not _is_hidden(event):
            said += _from_the_user(value_of(event["parameters"]), whole=kind == "agent_start" and not said)
        if kind in ("agent_finish", "model_call"):
            found.output = event["result"] or found.output
    if said and found.input is None:
        found.input = said.pop(0)
    said = said[1:] if said[:1] == [found.input] and not found.follow_ups else said
    found.follow_ups += [each for each in said if isinstance(each, str)]


def _from_the_user(value: Any, whole: bool) -> list[Any]:
    items: list[Any] = value if isinstance(value, list) else [value]
    messages = [each for each in items if not (isinstance(each, str) and each.startswith(markers.CUT))]
    if items is value and all(isinstance(each, dict) and each.keys() == {"role", "content"} for each in messages):
        return [each["content"] for each in messages if each["role"] == "user"][-1:]
    return [value] if whole else []


def _gaps(events: list[TimelineEvent]) -> list[str]:
    gaps = []
    for event in events:
        if event["event_type"] in ("agent_start", "tool_call"):
            gaps += [word for mark, word in _MARKS.items() if mark in event["parameters"] + event["result"]]
            gaps += [flag.value for flag in (Flag.WITHHELD, Flag.ERASED) if flag in event["flags"]]
            gaps += ["withheld"] * (event["event_type"] == "tool_call" and _is_hidden(event))
    return gaps
