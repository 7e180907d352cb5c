"""Which rows an erasure, a legal hold or a tenant covers. `covered` alone decides that."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spanledger.custody.admin_log import CustodyState
from spanledger.custody.archived_rows import ArchivedRows
from spanledger.custody.moved_rows import MovedRows
from spanledger.ledger.entries import Entry, event_of
from spanledger.ledger.ranges import Ranges
from spanledger.model.event import ADMIN, GUARD, Event, Flag, in_traces
from spanledger.model.results import Subject
from spanledger.runs.loading import joined_with
from spanledger.runs.tree import build_trees
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.subject_rows import PLACE, SubjectRows


class Place(NamedTuple):
    """A row, stored or archived. Its tenant is the one that `agent_audit_log` shows."""

    log_id: str
    log_index: int
    trace_id: str
    user_id: str
    session_id: str
    tenant_id: str
    has_content: bool
    run_id: str = ""


@dataclass(frozen=True)
class Claim:
    """Whose rows are meant."""

    column: str = ""
    value: str = ""
    marked: Ranges = field(default_factory=Ranges)
    """Rows that are theirs and do not say so in `column`: they hold a value, or have been erased for them."""


def covered(rows: Sequence[Place], claim: Claim, tenant: str = "") -> list[Place]:
    """A tenant has its own rows. Anyone else has the whole of each run that names them, and their rows in no run.

    With a `tenant`, all other tenants' rows are as good as absent. `rows` hold whole runs.
    """
    own = [row for row in rows if row.tenant_id == tenant] if tenant else rows
    named = [row for row in own if getattr(row, claim.column) == claim.value] if claim.column else []
    if claim.column == "tenant_id":
        return named
    marked = [row for row in own if claim.marked.holds(row.log_id, row.log_index)] if claim.marked else []
    traces = {row.trace_id for row in named} - {""}
    runs = {*traces, *(row.run_id for row in marked), *(row.run_id for row in own if row.trace_id in traces)} - {""}
    if claim.column == "run_id":
        runs = {claim.value}
    return [*(row for row in own if row.run_id in runs), *{row for row in (*named, *marked) if not row.trace_id}]


@dataclass(frozen=True)
class Coverage:
    """Finds the rows that `covered` needs."""

    facts: Facts
    derived: Derived
    subject_rows: SubjectRows
    state: CustodyState
    archived: ArchivedRows
    digest: Callable[[str], str]

    def claim_of(self, subject: Subject) -> Claim:
        [(column, value)] = subject.items()
        if column == "user_id":
            return Claim(column, value, self.state.erased_for("user_digest", self.digest(value)))
        # A trace that is no run has turned out to be part of others, and stands for those.
        return Claim("run_id" if column == "trace_id" and self.derived.listed([value]) else column, value)

    def rows_for(self, claim: Claim) -> list[Place]:
        column, value = "trace_id" if claim.column == "run_id" else claim.column, claim.value
        traces, loose = self.subject_rows.naming(column, value) if column else (set(), [])
        found = [*map(_place, loose), *map(_place, self.subject_rows.within(claim.marked))]
        for entry in self.archived():
            if (column and entry[column] == value) or claim.marked.holds(entry["log_id"], entry["log_index"]):
                found += _places_of(entry)
        return self.around(found, traces)

    def around(self, rows: Collection[Place], trace_ids: Collection[str] = ()) -> list[Place]:
        """These rows and traces, with all else of their runs."""
        traces = {*trace_ids, *(row.trace_id for row in rows)} - {""}
        moved = MovedRows(self.facts, self.derived, self.archived, traces)
        traces |= moved.traces
        found: dict[tuple[str, int], Place] = {}
        archived = (row for entry in self.archived() if entry["trace_id"] in traces for row in _places_of(entry))
        for row in (
            *(row for row in rows if not row.trace_id),
            *map(_place, self.subject_rows.of_traces(traces)),
            *archived,
        ):
            # A restored row is in both, and either may still have content.
            if row.has_content or row[:2] not in found:
                found[row[:2]] = row._replace(run_id=moved.run_of(row))
        return self._with_tenants(list(found.values()))

    def asked_about(self, rows: Collection[Place]) -> set[tuple[str, int]]:
        """Where the guard's events about these runs' calls are, if in other traces. They have the calls' arguments."""
        runs = {row.run_id for row in rows} - {""}
        joined = joined_with(self.derived, runs) - runs
        sealed = [each for each in self._events(joined) if each.origin == GUARD and not each.has(Flag.CODING_AGENT)]
        calls = {(x.tool_call_id, x.tool_name * (not x.tool_call_id)) for x in self._events(runs if sealed else ())}
        return {
            (each.log_id, each.log_index)
            for each in sealed
            if each.has(Flag.LOOSE) or not calls.isdisjoint([(each.tool_call_id, ""), ("", each.tool_name)])
        }

    def _events(self, trace_ids: Collection[str]) -> list[Event]:
        archived = (entry for entry in (self.archived() if trace_ids else ()) if entry["trace_id"] in trace_ids)
        return [*map(event_of, archived), *self.facts.of_traces(trace_ids)]

    def held(self, rows: Sequence[Place]) -> set[Place]:
        found = {row for hold in self.state.holds for row in covered(rows, self.claim_of(hold))}
        # A run that does not say whose it is may say so in an archive that could not be read.
        for column in {column for hold in self.state.holds for column in hold} if self.archived.passed_over else ():
            known = {"", *(row.run_id for row in rows if getattr(row, column))}
            found |= {row for row in rows if row.run_id not in known}
        return found

    def _with_tenants(self, rows: list[Place]) -> list[Place]:
        tenants: dict[str, set[str]] = {}
        for row in rows:
            if row.tenant_id and row.trace_id:
                for name in (row.trace_id, row.run_id):
                    tenants.setdefault(name, set()).add(row.tenant_id)
        inherited = self._inherited({trace_id for trace_id, its in tenants.items() if len(its) > 1})

        def tenant_of(row: Place) -> str:
            return inherited.get(row[:2]) or min(tenants.get(row.trace_id) or tenants.get(row.run_id) or {""})

        return [row if row.tenant_id or not row.trace_id else row._replace(tenant_id=tenant_of(row)) for row in rows]

    def _inherited(self, shared: set[str]) -> dict[tuple[str, int], str]:
        """In a trace that tenants share, a row that names none has that of the span above it."""
        by_place = {(each.log_id, each.log_index): each for each in self._events(shared)}
        steps = (step for run in build_trees(in_traces(by_place.values())) for step in run.all_steps)
        return {(step.fact.log_id, step.fact.log_index): step.context.tenant_id for step in steps}


def as_ranges(rows: Iterable[Place]) -> Ranges:
    return Ranges((row.log_id, row.log_index, row.log_index) for row in rows)


def _place(row: Sequence[object]) -> Place:
    return Place._make((*row, ""))


def _places_of(entry: Entry) -> list[Place]:
    """Its own, or none for what an operator did."""
    return [] if entry["origin"] == ADMIN else [_place([*map(entry.get, PLACE), not entry["content_digest"]])]
