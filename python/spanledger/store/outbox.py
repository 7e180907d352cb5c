"""What is still to be sent: whatever the derived tables call for and `deliveries` does not hold."""

from collections.abc import Collection, Sequence

from spanledger.model.rows import FINDING_COLUMNS, FindingRow, make_row
from spanledger.store.columns import select_list, time_parameter
from spanledger.store.database import Database
from spanledger.store.pieces import in_pieces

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
                SELECT trace_id FROM findings FINAL WHERE state = 'open'
                AND opened_at BETWEEN {time_parameter("since")} AND {time_parameter("until")}
            ) LIMIT {limit}
            """,
            {"destination": destination, "since": since, "until": until},
        )
        return [(row[0], row[1]) for row in rows]

    def began(self, destination: str) -> int:
        """When this destination was first set up. It is not told of what opened before that."""
        sql = "SELECT toUnixTimestamp64Nano(delivered_at) FROM deliveries WHERE destination = {to:String} AND item = ''"
        while not (rows := self._database.rows(sql, {"to": destination})):
            self.mark_delivered(destination, [""])
        return int(min(row[0] for row in rows))

    def last_delivery(self, destination: str) -> int:
        """Or when it was set up, or else 0."""
        sql = "SELECT toUnixTimestamp64Nano(max(delivered_at)) FROM deliveries WHERE destination = {to:String}"
        return int(self._database.rows(sql, {"to": destination})[0][0])

    def findings(self, destination: str, since: int, severities: Sequence[str]) -> list[tuple[str, FindingRow]]:
        """Item and finding: those that opened or became graver, and those that were sent and then withdrawn."""
        rows = self._database.rows(
            f"""
            WITH concat(finding_id, ' ', severity) AS opening,
                if(state = 'open', opening, concat(opening, ' withdrawn')) AS item
            SELECT item, {select_list(FINDING_COLUMNS)} FROM agent_audit_anomalies
            WHERE opened_at >= {time_parameter("since")} AND severity IN {{severities:Array(String)}}
                AND item {_UNDELIVERED} AND (state = 'open' OR (state = 'withdrawn' AND NOT (opening {_UNDELIVERED})))
            ORDER BY opened_at DESC, finding_id LIMIT 10000
            """,
            {"destination": destination, "since": since, "severities": list(severities)},
        )
        return [(row[0], make_row(FindingRow, row[1:])) for row in rows]

    def delivered(self, destination: str, items: Collection[str]) -> set[str]:
        sql = "SELECT item FROM deliveries WHERE destination = {to:String} AND item IN {items:Array(String)}"
        pieces = (self._database.rows(sql, {"to": destination, "items": piece}) for piece in in_pieces(list(items)))
        return {row[0] for rows in pieces for row in rows}

    def mark_delivered(self, destination: str, items: Sequence[str]) -> None:
        if items:
            self._database.insert("deliveries", {"destination": [destination] * len(items), "item": items})
