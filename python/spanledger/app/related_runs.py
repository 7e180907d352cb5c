"""From a finding to the other runs that read the same passage, or used the same destination."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spanledger.app.value_search import about_unsearched
from spanledger.model import masked_values
from spanledger.model.filters import Filter
from spanledger.model.results import RelatedRun, RelatedRuns
from spanledger.model.rows import EventRow, FindingRow
from spanledger.model.verdict import Verdict
from spanledger.provenance import cut_away, terms
from spanledger.provenance.arguments import DESTINATIONS, Argument, arguments_of
from spanledger.provenance.documents import segments_of
from spanledger.provenance.mentions import Forms
from spanledger.rules.engine import Engine
from spanledger.rules.hits import Hit
from spanledger.runs.conversation import conversations
from spanledger.runs.model import Run
from spanledger.runs.origins import NO_DIGEST, origins_in
from spanledger.runs.provenance import shown_value
from spanledger.runs.sessions import Sessions
from spanledger.store import related_events
from spanledger.store.database import Database
from spanledger.store.queries import Queries
from spanledger.store.where_clause import MAX_PAGE, Conditions

MAX_EVENTS = 5000
"""The latest that may hold the passage, or one destination, are read."""
_MAX_DESTINATIONS = 8
_WORD = re.compile(r"[a-z\d]{3,}")


@dataclass(frozen=True)
class RelatedRunFinder:
    database: Database
    queries: Queries
    sessions: Sessions
    engine: Engine

    def find(self, typed: str, tenant: str = "") -> RelatedRuns:
        """`typed` is a finding's id, or a unique start of it."""
        finding = self.queries.finding(typed, tenant)
        runs = self.sessions.load([finding["trace_id"]] if finding["trace_id"] else [])
        earlier = self.sessions.before(runs).runs
        explained = self.engine.explain([*earlier, *runs], set(), "conversation")
        hit = next((hit for each, hit in explained if each.finding_id == finding["finding_id"]), None)
        destinations = [each for run in runs for each in _destinations(finding, run, earlier)][:_MAX_DESTINATIONS]
        notes: list[str] = []
        read = {row["trace_id"]: row for row in self._reading(hit, tenant, notes)} if hit else {}
        used = {row["trace_id"]: row for each in destinations for row in self._reaching(each, tenant, notes)}
        where = Conditions(Filter(tenant=tenant, limit=MAX_PAGE), self.queries.as_stored, "started_at")
        others = related_events.runs_of(self.database, where, sorted({*read, *used} - {finding["trace_id"]}))
        items: list[RelatedRun] = [
            {
                **run,
                "read_in": read[run["trace_id"]]["audit_event_id"] if run["trace_id"] in read else "",
                "used_in": used[run["trace_id"]]["audit_event_id"] if run["trace_id"] in used else "",
            }
            for run in sorted(others, key=lambda run: (run["started_at"], run["trace_id"]), reverse=True)
        ]
        if hit is None and finding["rule"] in {rule.name for rule in self.engine.reaching("conversation")}:
            notes.append("Its passage is erased or archived, or no longer counts, so it was not looked for.")
        elif not (hit or destinations):
            notes.append("This finding has no passage or destination on record, so nothing was looked for.")
        return {
            "finding": finding,
            "passage": hit.quote if hit else None,
            "destinations": list(map(shown_value, destinations)),
            "items": items,
            "notes": list(dict.fromkeys(notes)),
        }

    def _reading(self, hit: Hit, tenant: str, notes: list[str]) -> Iterator[EventRow]:
        sought = terms.terms_of(hit.passage)
        source = hit.evidence[1].event if hit.evidence[1] else None
        stored = f"{source.result} {source.cut_away}".lower() if source else ""
        words = {word for term in sought if not terms.label_of(term) for word in _WORD.findall(term) if word in stored}
        # Invisible characters may stand between all its letters.
        needles = sorted(words, key=lambda word: (-len(word), word))[:4] or [source.result[:200] if source else ""]
        for row in self._holding(("result", "cut_away"), needles, tenant, notes) if sought and needles[0] else ():
            if row["event_type"] in cut_away.RESULTS and _has_passage(row, sought):
                yield row

    def _reaching(self, destination: Argument, tenant: str, notes: list[str]) -> Iterator[EventRow]:
        term = destination.address or destination.forms[0][0][0]
        if label := terms.label_of(term):
            unsearchable = masked_values.Sought((label,), (terms.key_of(term),), "", "", (), "")
            notes += about_unsearched(unsearchable, Filter(tenant=tenant), self.queries)
        # An account may be written in groups.
        needle = term.rpartition(".")[2] if label else terms.host_of(term) or term[:4]
        for row in self._holding(("masked_values" if label else "parameters",), [needle], tenant, notes):
            verdict = Verdict(row["effect"], row["risk"], row["signals"], row["target"])
            theirs = arguments_of(row["tool_name"], masked_values.tagged_in(row), verdict) if row["effect"] else ()
            if any(_is_the_same(destination, each) for each in theirs):
                yield row

    def _holding(self, columns: Sequence[str], texts: Sequence[str], tenant: str, notes: list[str]) -> list[EventRow]:
        where = Conditions(Filter(tenant=tenant, limit=MAX_EVENTS), self.queries.as_stored)
        page = related_events.holding_all(self.database, where, columns, texts)
        if page["next_cursor"]:
            notes.append(f"Only the latest {MAX_EVENTS:,} events that may match were read, so there may be more runs.")
        return page["items"]


def _destinations(finding: FindingRow, run: Run, earlier: Sequence[Run]) -> Iterator[Argument]:
    """Of an injected call, only those that the user did not name."""
    for conversation in conversations([*earlier, run]):
        for action, origins in origins_in(conversation, after_a_gap=False, of=run):
            if action.step.fact.audit_event_id in finding["evidence_ids"][:1]:
                for origin in origins:
                    is_the_users = origin.is_vouched_for and finding["rule"] == "injected_action"
                    is_comparable = origin.doubt != NO_DIGEST
                    if origin.argument.role in (*DESTINATIONS, "link") and is_comparable and not is_the_users:
                        yield origin.argument


def _has_passage(row: EventRow, sought: Sequence[str]) -> bool:
    """Where a value was masked under another key, any of its kind counts."""
    lost = cut_away.read(row["cut_away"]).get("result")
    texts = [
        *(each.text for each in segments_of(masked_values.tagged_in(row, "result"))),
        *(lost.passages if lost else ()),
    ]
    found = terms.terms_of("\n".join(texts))
    keys = {terms.key_of(term) for term in (*sought, *found) if terms.label_of(term)}
    if len(keys) > 1:
        sought, found = ([terms.label_of(term) or term for term in each] for each in (sought, found))
    return any(Forms([tuple(sought)]).found_in(found))


def _is_the_same(ours: Argument, theirs: Argument) -> bool:
    """Two URLs are if they agree in their host and, where both have a path, in its first part."""
    if not ours.address:
        return ours.role == theirs.role and ours.forms[0] == theirs.forms[0]
    return all(one == other for one, other in zip(ours.address.split("/")[:2], theirs.address.split("/"), strict=False))
