"""Leaves a framework's internal spans out of a timeline."""

from spanledger.model.event import Flag
from spanledger.model.results import TimelineEvent


def without_internal_spans(events: list[TimelineEvent], keep: str = "") -> list[TimelineEvent]:
    """Plain spans that went well are left out, and what was under them moves up. A run of nothing else keeps them."""
    if all(event["event_type"] == "span" for event in events):
        return events
    kept: list[TimelineEvent] = []
    above: list[int] = []
    for event in events:
        while above and above[-1] >= event["depth"]:
            above.pop()
        if not is_plain(event) or not event["depth"] or event["audit_event_id"] == keep:
            kept.append(event | {"depth": len(above)})
            above.append(event["depth"])
    return kept


def is_plain(event: TimelineEvent) -> bool:
    """A coding agent also logs each step of its own start-up and streaming, and repeats its calls in spans."""
    if event["findings"] or Flag.UNRECOGNISED in event["flags"]:
        return False
    if Flag.CODING_AGENT in event["flags"]:
        return event["event_type"] in ("span", "log")
    return event["event_type"] == "span" and event["status"] == "success"
