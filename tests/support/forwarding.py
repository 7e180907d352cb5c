"""Runs a store's feeds by hand, and says what a destination should hold."""

from contextlib import suppress

from spanledger.outbound.http import HttpError


def pump(store):
    """Until nothing is left or something fails, with no pause for a retry or between two looks over all runs."""
    for feed in store.forwarding.make_feeds():
        more = True
        while more:
            store.analyser.catch_up()
            feed._look_at = feed._maintenance_at = feed._backoff._until = feed._retries._until = 0
            more = False
            with suppress(HttpError):
                more = feed.step()


def events_of(store):
    rows = store.search()
    approved = {row["audit_event_id"] for row in store.search(has_approval=True)}
    return {
        row["audit_event_id"]: {
            "@timestamp": row["timestamp"],
            **row,
            "has_approval": row["audit_event_id"] in approved,
        }
        for row in rows
    }


def findings_of(store):
    opened = (row for row in store.found(state="all") if row["opened_at"])
    return {row["finding_id"]: {"@timestamp": row["timestamp"], **row, "url": ""} for row in opened}
