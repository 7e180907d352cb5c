"""What the guard reads of the store, and the one table that it writes itself."""

import secrets
from collections.abc import Collection, Mapping
from itertools import starmap

from spanledger.model.event import ADMIN, GUARD, Event
from spanledger.model.witness import Act
from spanledger.store.columns import time_parameter
from spanledger.store.database import Database, Parameters
from spanledger.store.derived import SWEEP
from spanledger.store.facts import EVENTS
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.row_conditions import beyond

TURN_SECONDS = 15
"""How long a receiver has to seal an answer, before it is taken to have died."""
_TOLD = f"origin != '{GUARD}'"
_RECEIVED_SINCE = f"received_at >= {time_parameter('since')}"


class GuardQueries:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sealed(self, cursors: Mapping[str, int], since: int, acts: Collection[str]) -> list[Event]:
        """Beyond these cursors: the guard's events from that time on, and operators' with these names from any."""
        new, parameters = beyond(cursors)
        answered = f"SELECT span_id FROM events WHERE origin = '{GUARD}' AND name != '{Act.ASK}'"
        # A server may have been down for longer than it remembers.
        recent = _RECEIVED_SINCE if cursors else f"({_RECEIVED_SINCE} OR span_id NOT IN ({answered}))"
        ours = f"(origin = '{GUARD}' AND {recent}) OR (origin = '{ADMIN}' AND name IN {{acts:Array(String)}})"
        return self._events(f"({new}) AND ({ours})", parameters | {"since": since, "acts": list(acts)})

    def of_requests(self, approval_ids: Collection[str], since: int) -> list[Event]:
        chosen = f"origin = '{GUARD}' AND {_RECEIVED_SINCE} AND span_id IN {{ids:Array(String)}}"
        pieces = in_pieces(list(approval_ids))
        return [event for piece in pieces for event in self._events(chosen, {"ids": piece, "since": since})]

    def has_run(self, grant: Event, trace_id: str) -> bool:
        """Whether a call with the grant's id has been recorded since."""
        told = {"trace_id": trace_id, "session_id": grant.session_id}
        place = " OR ".join(f"{name} = {{{name}:String}}" for name, value in told.items() if value) or "1"
        sql = (
            f"SELECT 1 FROM events WHERE {_RECEIVED_SINCE} AND event_type = 'tool_call' AND ({place}) "
            "AND tool_call_id = {call:String} AND status NOT IN ('rejected', 'pending_approval') "
            "AND ({tenant:String} = '' OR tenant_id IN ('', {tenant:String})) LIMIT 1"
        )
        about = {"since": grant.timestamp, "call": grant.tool_call_id, "tenant": grant.tenant_id}
        return bool(self._database.rows(sql, told | about))

    def analysed(self, session: str) -> tuple[dict[str, int], set[str]]:
        """How far each log is analysed, and the session's traces up to there."""
        sql = f"SELECT log_id, max(next_index) FROM cursors WHERE log_id != '{SWEEP}' GROUP BY log_id"
        # In this order, as a run is saved before its cursor moves.
        cursors = {row[0]: row[1] for row in self._database.rows(sql)}
        traces = "SELECT DISTINCT trace_id FROM run_summaries WHERE session_id = {session:String}"
        return cursors, {row[0] for row in self._database.rows(traces, {"session": session})} if cursors else set()

    def unanalysed(self, session: str, cursors: Mapping[str, int]) -> list[Event]:
        """The events beyond these cursors, of the traces in which one of them names the session."""
        new, parameters = beyond(cursors)
        theirs = f"SELECT DISTINCT trace_id FROM events WHERE ({new}) AND session_id = {{session:String}} AND {_TOLD}"
        # Usually there are none, which is far quicker to see than to read all columns.
        pieces = trace_pieces({row[0] for row in self._database.rows(theirs, parameters | {"session": session})} - {""})
        return [event for piece in pieces for event in self._events(f"({new}) AND {IN_TRACES}", parameters | piece)]

    def event_ids(self, trace_ids: Collection[str]) -> set[str]:
        sql = f"SELECT toString(audit_event_id) FROM events WHERE {IN_TRACES}"
        return {row[0] for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)}

    def sessions_ending_in(self, trace_ids: Collection[str]) -> dict[str, str]:
        """By each of these runs that is the latest of its session, that session."""
        sql = (
            "SELECT argMax(trace_id, started_at) AS latest, session_id FROM runs "
            f"WHERE session_id IN (SELECT session_id FROM runs WHERE {IN_TRACES} AND session_id != '') "
            "GROUP BY tenant_id, session_id"
        )
        rows = (row for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece))
        return {row[0]: row[1] for row in rows if row[0] in trace_ids}

    def take_turn(self, approval_id: str) -> bool:
        """Whether the caller, of all receivers, may answer this request now."""
        sql = "SELECT turn, holder, now() - taken_at FROM answer_turns WHERE approval_id = {id:String} ORDER BY turn"
        taken = self._database.rows(sql, {"id": approval_id})
        if taken and taken[-1][2] <= TURN_SECONDS:
            return False
        ours, first = secrets.token_hex(8), taken[-1][0] + 1 if taken else 0
        quorum = {"insert_quorum": "auto"} if self._database.is_replicated() else {}
        # An INSERT that failed may have used up its turn, and left no row.
        for turn in range(first, first + 8):
            row: dict[str, list[object]] = {"approval_id": [approval_id], "turn": [turn], "holder": [ours]}
            self._database.insert("answer_turns", row, quorum | {"insert_deduplication_token": f"{approval_id}-{turn}"})
            if holders := [each[1] for each in self._database.rows(sql, {"id": approval_id}) if each[0] >= first]:
                return bool(holders[0] == ours)
        return False

    def _events(self, condition: str, parameters: Parameters) -> list[Event]:
        return list(starmap(Event, self._database.rows(f"{EVENTS} WHERE {condition}", parameters)))
