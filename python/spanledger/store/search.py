"""A page of `agent_audit_log`.

The view joins every run, which takes seconds in a large store. So the tables beneath it are asked first where the
page can be, and the view is read only there.
"""

from collections.abc import Callable

from spanledger.model.event import ADMIN, EVENT_TYPES, STATUSES
from spanledger.model.filters import SEARCHED_FOR_TEXT, EventFilter
from spanledger.model.masked_values import Sought
from spanledger.model.rows import EventRow, Page
from spanledger.store.columns import APPROVED, PASSAGES
from spanledger.store.database import Database
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.store.tool_names import named
from spanledger.store.where_clause import Conditions, verdict_condition

_SEARCHED = [*SEARCHED_FOR_TEXT, PASSAGES]
_WIDENINGS = (1, 16, 256)


def search(
    database: Database, as_stored: Callable[[str], str], wanted: EventFilter, trace_id: str, sought: Sought | None
) -> Page[EventRow]:
    where = Conditions(wanted, as_stored)
    may_hold = {
        part: f"({part} OR {_of_traces('run_summaries', part)} OR {_of_traces('amendments', part)})"
        for part in where.on_context
    }
    where.one_of("event_type", wanted.event_type, (*EVENT_TYPES, ADMIN))
    where.one_of("status", wanted.status, STATUSES)
    where.parts.append(named(database, where, "tool_name", wanted.tool_name))
    where.add("fingerprint = ?", wanted.fingerprint)
    if wanted.text:
        text = where.parameter(wanted.text)
        of_user = f"({_holds('user_id', text)} OR user_id = {where.parameter(as_stored(wanted.text))})"
        where.parts.append(holds := f"({' OR '.join([*(_holds(column, text) for column in _SEARCHED), of_user])})")
        may_hold[holds] = f"({holds} OR {_of_traces('amendments', holds)} OR {_of_traces('run_summaries', of_user)})"
    if sought is not None:
        where.held("?", sought)
        held = where.parts[-1]
        may_hold[held] = f"({held} OR {_of_traces('amendments', held)})"
    if wanted.has_approval is not None:
        where.parts.append(APPROVED if wanted.has_approval else f"NOT {APPROVED}")
        granted = f"(event_type = 'approval' OR {_of_traces('amendments', APPROVED)})"
        may_hold[where.parts[-1]] = granted if wanted.has_approval else "1"
    if verdict := verdict_condition(wanted.effect, wanted.risk):
        where.parts.append(f"event_type = 'tool_call' AND {verdict}")
        regraded = f"(log_id, log_index) IN (SELECT log_id, log_index FROM amendments WHERE {verdict})"
        ungraded = "risk = ''" if "'unknown'" in verdict else "0"
        may_hold[where.parts[-1]] = f"event_type = 'tool_call' AND (({verdict}) OR {regraded} OR {ungraded})"
    where.after_cursor("audit_event_id")
    if trace_id:
        where.add("trace_id = ?", trace_id)
        return where.page(database, "agent_audit_log", EventRow)
    return _narrowed(database, where, " AND ".join(may_hold.get(part, part) for part in where.parts), wanted)


def _narrowed(database: Database, where: Conditions, of_facts: str, wanted: EventFilter) -> Page[EventRow]:
    """`of_facts` holds for every fact whose row in the view meets `where`, unless an amendment replaces it."""
    way, before = ("ASC", "<") if wanted.oldest_first else ("DESC", ">")
    for count in ((wanted.limit + 20) * times for times in _WIDENINGS):
        first = f"ORDER BY timestamp {way} LIMIT {count}"
        places = database.rows(
            f"""
            SELECT toUnixTimestamp64Nano(timestamp), trace_id FROM (
                (SELECT timestamp, trace_id FROM events WHERE {of_facts} {first})
                UNION ALL
                (SELECT timestamp, trace_id FROM amendments WHERE action = 'replace' AND {where} {first})
            ) {first}
            """,
            where.parameters,
        )
        if not places:
            return Page(items=[], next_cursor=None)
        narrow, is_all = where.copy(), len(places) < count
        if not is_all:
            # More may have the last one's time.
            narrow.time(f"timestamp {before} ?", places[-1][0])
        traces, *more = trace_pieces({trace_id for _, trace_id in places})
        if not more:
            narrow.parts.append(IN_TRACES)
            narrow.parameters |= traces
        page = narrow.page(database, "agent_audit_log", EventRow)
        if is_all or page["next_cursor"]:
            return page
    return where.page(database, "agent_audit_log", EventRow)


def _holds(column: str, text: str) -> str:
    return f"positionCaseInsensitiveUTF8({column}, {text}) > 0"


def _of_traces(table: str, condition: str) -> str:
    return f"trace_id IN (SELECT trace_id FROM {table} WHERE {condition})"
