"""Places or lifts a stop, and says where it may stop nothing."""

import re
from dataclasses import replace

from spanledger.errors import NotFoundError
from spanledger.guard.inbox import Inbox
from spanledger.model.filters import RunFilter
from spanledger.model.guard import StopRequest, Stops
from spanledger.store.queries import Queries
from spanledger.store.run_queries import Activity


def stop(request: StopRequest, tenant: str, inbox: Inbox, queries: Queries, activity: Activity) -> Stops:
    if request.trace:
        request = replace(request, trace=_whole_id(request.trace, tenant, queries))
    found = inbox.stop(request, tenant)
    ids = {"session": request.session, "agent": request.agent, "tenant": request.tenant}
    if request.release or not any(ids.values()):
        return found
    runs = RunFilter(session=request.session, agent=request.agent, tenant=tenant or request.tenant, limit=1)
    if not activity.runs(runs)["items"]:
        named = " and ".join(name for name, value in ids.items() if value)
        found["notes"].append(f"No run has this {named} so far. Check the spelling.")
    if any(queries.as_stored(value) != value for value in ids.values()):
        found["notes"].append(
            "An SDK masks such an id under its own key. For its agents, stop the id that `trace` shows."
        )
    return found


def _whole_id(typed: str, tenant: str, queries: Queries) -> str:
    """A run that has not begun can be stopped only by all of its id."""
    try:
        return queries.trace_id(typed, tenant)
    except NotFoundError:
        if re.fullmatch("[0-9a-f]{32}", typed.strip().lower().replace("-", "")):
            return typed
        raise
