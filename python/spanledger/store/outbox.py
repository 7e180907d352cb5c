"""What is still to be sent: whatever the derived tables call for and `deliveries` does not hold."""

from collections.abc import Sequence

from spanledger.store.columns import time_parameter
from spanledger.store.database import Database

_UNDELIVERED = "NOT IN (SELECT item FROM deliveries WHERE destination = {destination:String})"


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def flagged_runs(self, destination: str, since: int, until: int, limit: int) -> list[tuple[str, str]]:
        """Trace id and item of the runs with a finding from that time. A run that has grown is a new item."""
        rows = self._database.rows(
            f"""
            SELECT trace_id, concat(trace_id, ' ', toString(received_at)) AS item FROM runs
            WHERE item {_UNDELIVERED} AND trace_id IN (
                SELECT trace_id FROM findings FINAL WHERE state NOT IN ('pending', 'withdrawn')
                AND detected_at BETWEEN {time_parameter("since")} AND {time_parameter("until")}
            ) LIMIT {limit}
            """,
            {"destination": destination, "since": since, "until": until},
        )
        return [(row[0], row[1]) for row in rows]

    def mark_delivered(self, destination: str, items: Sequence[str]) -> None:
        if items:
            self._database.insert("deliveries", {"destination": [destination] * len(items), "item": items})
