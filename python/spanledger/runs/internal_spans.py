"""Leaves a framework's internal spans out of a timeline."""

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
        is_plain = event["event_type"] == "span" and event["status"] == "success" and not event["findings"]
        if not is_plain or not event["depth"] or event["audit_event_id"] == keep:
            kept.append(event | {"depth": len(above)})
            above.append(event["depth"])
    return kept
