"""Works out what follows from some traces, and brings the derived tables in line with it."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from spanledger.model.derived_records import Amendment, Finding, Link, RunPlace, RunSummary
from spanledger.model.event import Event, in_traces
from spanledger.rules import finding_states
from spanledger.rules.across_sessions import AcrossSessions
from spanledger.rules.engine import OF_RUNS, Engine
from spanledger.runs.assemble import assemble
from spanledger.runs.conversation import session_key
from spanledger.runs.links import joins_of, links_of
from spanledger.runs.loading import load_runs, with_partners
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.summary import amendments, summarise
from spanledger.store.database import Database
from spanledger.store.derived import Derived, RunSize
from spanledger.store.facts import Facts
from spanledger.store.pieces import in_pieces

_AT_A_TIME = 32
"""Runs. So few stay in the processor's cache through all the passes over them, which saves a third of the time."""


@dataclass(slots=True)
class _OfRun:
    run: Run
    summary: RunSummary
    amendments: list[Amendment]
    size: int
    erased: bool
    later_approvals: dict[str, str]
    findings: list[Finding] = field(default_factory=list)


class Derivation:
    def __init__(self, database: Database, engine: Engine, prices: Prices) -> None:
        self._facts, self._derived = Facts(database), Derived(database)
        self._engine, self._prices = engine, prices
        self._across_sessions = AcrossSessions(self._facts, self._derived, engine)
        self._follow = {rule.name for rule in engine.reaching("conversation")}
        self.on_findings: list[Callable[[list[Finding]], None]] = []

    def derive(
        self, trace_ids: Collection[str], version: int, new: Mapping[str, list[Event]] | None = None, cause: str = ""
    ) -> dict[str, int]:
        """Returns each run's number of events. `new` has all the events of other traces, which have no summary yet.

        `cause` is why a finding would be withdrawn, if not for new events.
        """
        new, failed = new or {}, set[str]()
        found: dict[str, _OfRun] = {}
        links: set[Link] = set()
        for piece in in_pieces(list(new.items()), _AT_A_TIME):
            runs = assemble(dict(piece), self._engine.grader)
            links.update(*(each(run) for each in (links_of, self._engine.links, joins_of) for run in runs))
            found |= self._of_runs(runs, failed)
        # Links are saved before they are looked up, so of two receivers at work at once, one finds the other's.
        self._derived.save_links(links)
        related = {each: new[each] for each in with_partners(self._derived, links)}

        def save_links(more: set[Link]) -> None:
            self._derived.save_links(more - links)
            links.update(more)

        if trace_ids or related:
            runs = load_runs(
                self._facts,
                self._derived,
                {*trace_ids, *related},
                self._engine.links,
                related,
                save_links,
                self._engine.grader,
                only_nearby=True,
            )
            found |= self._of_runs(runs, failed)
        later = self._with_their_sessions(found, failed)
        self._save(found, later, {*trace_ids, *found} - new.keys(), failed, version, cause)
        return dict.fromkeys(trace_ids, 0) | {trace_id: each.size for trace_id, each in found.items()}

    def regrade(self, version: int, limit: int) -> bool:
        """Derive again some runs that were graded under other settings, or not at all. Returns whether any were."""
        grader, failed = self._engine.grader, set[str]()
        stale = self._derived.graded_otherwise(grader.fingerprint, limit)
        if not stale:
            return False
        runs, has_archives = self.load(stale), self._facts.has_archives()
        # Where events are archived or erased, what is left would give less than was known, or a missing approval.
        whole = {
            run.trace_id
            for run in runs
            if run.trace_id in stale
            and (not (has_archives or run.has_erased_parts) or _is_at_least(run, stale[run.trace_id]))
        }
        if whole:
            found, later = self._of_some(runs, whole, failed)
            # A finding that still holds stays as it was told, and perhaps marked.
            told = {(each.finding_id, each.severity): each.message for each in self._derived.findings_of(whole)}
            for finding in (finding for each in found.values() for finding in each.findings):
                finding.message = told.get((finding.finding_id, finding.severity), finding.message)
            self._save(found, later, whole, failed, version, finding_states.REGRADED)
        self._derived.leave_as_graded(stale.keys() - whole, grader.fingerprint)
        return True

    def forget_content(self) -> None:
        self._across_sessions.recent.forget()

    def load(self, trace_ids: Collection[str]) -> list[Run]:
        """These runs and those that bear on them. Their links are saved, and nothing else is."""
        links, grader = self._engine.links, self._engine.grader
        return load_runs(self._facts, self._derived, trace_ids, links, None, self._derived.save_links, grader)

    def link(self, trace_ids: Collection[str]) -> None:
        """Save the links by which other traces find these."""
        runs = assemble(in_traces(self._facts.of_traces(trace_ids)), self._engine.grader)
        self._derived.save_links({link for run in runs for link in (*links_of(run), *self._engine.links(run))})

    def redo(self, runs: list[Run], chosen: set[str], version: int, cause: str) -> None:
        """Write the chosen runs' rows again, whatever the stored ones say of themselves. `runs` include them."""
        failed = set[str]()
        self._derived.save_links({link for run in runs for link in (*links_of(run), *joins_of(run))})
        found, later = self._of_some(runs, chosen, failed)
        received = {run.trace_id: run.first_received for run in runs}
        stored = self._derived.findings_of(found)
        backdated = (each for each in stored if finding_states.is_backdated(each, received[each.trace_id]))
        self._derived.save_findings([replace(each, opened_at=time.time_ns()) for each in backdated], version)
        self._save(found, later, chosen, failed, version, cause, trust_checksums=False)

    def _of_some(
        self, runs: list[Run], chosen: set[str], failed: set[str]
    ) -> tuple[dict[str, _OfRun], dict[str, list[Finding]]]:
        found = {trace_id: each for trace_id, each in self._of_runs(runs, failed).items() if trace_id in chosen}
        return found, self._with_their_sessions(found, failed)

    def _of_runs(self, runs: list[Run], failed: set[str]) -> dict[str, _OfRun]:
        found = {
            run.trace_id: _OfRun(
                run,
                summarise(run, self._prices),
                list(amendments(run)),
                len(run.all_steps) + len(run.moved_out),
                run.has_erased_parts,
                finding_states.later_approvals(run),
            )
            for run in runs
        }
        for finding in self._engine.check(runs, failed):
            found[finding.trace_id].findings.append(finding)
        return found

    def _with_their_sessions(self, found: Mapping[str, _OfRun], failed: set[str]) -> dict[str, list[Finding]]:
        """Corrects the findings of these runs. Returns those of later runs, which these may have changed."""
        if not self._follow:
            return {}
        in_sessions = [each for each in found.values() if each.run.is_listed and session_key(each.run)]
        changed = {each.run.trace_id: RunPlace.of(each.summary) for each in in_sessions}
        judged = self._across_sessions.judge(changed, [each.run for each in in_sessions], failed)
        for trace_id in judged.keys() & found.keys():
            others = [finding for finding in found[trace_id].findings if finding.rule not in self._follow]
            found[trace_id].findings = others + judged.pop(trace_id)
        return judged

    def _save(
        self,
        found: Mapping[str, _OfRun],
        later: Mapping[str, list[Finding]],
        old: set[str],
        failed: set[str],
        version: int,
        cause: str,
        trust_checksums: bool = True,
    ) -> None:
        """Summaries go first, so that a trace with none has nothing else stored either."""
        self._derived.save_runs([each.summary for each in found.values()], old, version)
        amended = (amendment for each in found.values() for amendment in each.amendments)
        self._derived.amend(old, amended, version, trust_checksums)
        findings = [finding for each in found.values() for finding in each.findings]
        findings += [finding for each in later.values() for finding in each]
        # What is open stays so when its rule is off or fails, or its content is gone. What waits must not for ever.
        ran = {rule.name for rule in self._engine.reaching(*OF_RUNS)} - failed
        kept = {finding.finding_id for finding in findings}
        erased = {trace_id for trace_id, each in found.items() if each.erased}
        stored = [
            each
            for each in self._derived.findings_of({*old, *later})
            if each.trace_id not in later or each.rule in self._follow
            if (each.rule in ran and each.trace_id not in erased)
            or each.finding_id in kept
            or not (each.opened_at or self._engine.is_of_one_rule)
        ]

        def why(finding: Finding) -> str:
            approvals = found[finding.trace_id].later_approvals if finding.trace_id in found else {}
            risk = self._engine.grader.overrides.risks.get(finding.tool_name)
            if risk and cause == finding_states.REGRADED:
                return f"{cause} An admin has set its tool's risk to {risk}: `spanledger tools` says who, and why."
            return cause or approvals.get("".join(finding.evidence_ids[:1]), finding_states.LATER_EVENTS)

        self.save_findings(self._still_checkable(stored, kept), findings, version, why)

    def _still_checkable(self, stored: list[Finding], kept: set[str]) -> list[Finding]:
        """Without the open ones that are not found again because their evidence is archived, or erased elsewhere."""
        going = [each for each in stored if each.state == "open" and each.finding_id not in kept]
        has_archives = bool(going) and self._facts.has_archives()
        doubted = {each.finding_id: {*each.evidence_ids} for each in going if has_archives or each.rule in self._follow}
        there = self._facts.with_content(set[str]().union(*doubted.values()))
        return [each for each in stored if doubted.get(each.finding_id, there) <= there]

    def save_findings(
        self, stored: Iterable[Finding], found: Iterable[Finding], version: int, cause: finding_states.Cause
    ) -> None:
        if changed := list(finding_states.changes(stored, found, time.time_ns(), cause)):
            self._derived.save_findings(changed, version)
            for listener in self.on_findings:
                listener(changed)


def _is_at_least(run: Run, known: RunSize) -> bool:
    approved = sum([call.approval_state == "granted" for call in run.calls])
    return len(run.steps) >= known.events and len(run.calls) >= known.calls and approved >= known.approved
