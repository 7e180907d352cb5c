"""Checks the derived tables and the views against the sealed events. It writes nothing."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from spanledger.custody import archive_storage, parquet
from spanledger.custody.admin_log import CustodyState
from spanledger.custody.run_comparison import APPROVAL_SIDES, Stored, differences, hidden_calls, problem, wrong_grants
from spanledger.errors import SpanledgerError
from spanledger.ledger.verify import MAX_PROBLEMS
from spanledger.model.derived_records import Amendment, Finding
from spanledger.model.results import DerivedProblem, DerivedReport
from spanledger.rules.engine import OF_RUNS, Engine
from spanledger.runs.loading import joined_with, load_runs
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.sessions import Sessions
from spanledger.store import schema
from spanledger.store.database import Database
from spanledger.store.derived import SWEEP, Derived
from spanledger.store.derived_audit import DerivedAudit
from spanledger.store.facts import Facts
from spanledger.store.run_days import RunDays
from spanledger.text.terminal_text import counted

LOST, WAITING, STALE = "lost", "waiting", "stale"
_MAX_DIFFERING = 50_000
_EXCUSES = {
    LOST: "with erased or archived events",
    WAITING: "not analysed to their end yet",
    STALE: "analysed under other settings, or by an earlier release",
}


@dataclass
class DerivedCheck:
    """Good for one pass, during which nothing is erased or archived."""

    database: Database
    engine: Engine
    prices: Prices
    state: CustodyState
    rules_since: Callable[[str], int | None]
    skip_archives: bool = False

    def __post_init__(self) -> None:
        self._facts, self._derived, self.audit = (
            Facts(self.database),
            Derived(self.database),
            DerivedAudit(self.database),
        )
        self._excused: Counter[str] = Counter()
        self._runs = 0
        ours = (
            rule
            for rule in self.engine.reaching(*OF_RUNS)
            if (rule.definition.check or "spanledger.").startswith("spanledger.")
        )
        self._since = {rule.name: self.rules_since(rule.name) for rule in ours}
        """A rule in Python that is not ours need not find the same twice."""

    def report(self) -> tuple[DerivedReport, list[str]]:
        """With notes on what could be checked only in part."""
        problems = list(islice(self._problems(), MAX_PROBLEMS))
        notes = [
            f"In {counted(count, 'run')} {_EXCUSES[excuse]}, the derived tables were only checked for hidden calls."
            for excuse, count in sorted(self._excused.items())
        ]
        if self.state.archived:
            notes.append("What the derived tables keep of wholly archived runs was not checked.")
        return {"ok": not problems, "runs": self._runs, "problems": problems}, notes

    def sizes(self) -> dict[str, int]:
        """Of the logs, by their rows alone."""
        sizes = self._facts.sizes()
        for archive in self.state.archived.values():
            sizes[archive["log"]] = max(sizes.get(archive["log"], 0), archive["last"] + 1)
        return sizes

    def logs_overrun(self) -> list[str]:
        """Those whose cursor is past their end, so that new events would not be analysed."""
        cursors, sizes = self._derived.cursors(), self.sizes()
        sizes[SWEEP] = sum(sizes.values())
        return [log_id for log_id, cursor in cursors.items() if cursor > sizes.get(log_id, 0)]

    def without_events(self) -> dict[str, list[str]]:
        return {} if self.state.archived else self.audit.without_events()

    def _problems(self) -> Iterator[DerivedProblem]:
        if missing := schema.missing_tables(self.database):
            yield from (problem(table, "", "the table is missing") for table in missing)
            return
        yield from (
            problem(view, "", "the view is not as it was defined") for view in schema.changed_views(self.database)
        )
        yield from (
            problem("cursors", "", f"log {log} is taken as analysed past its end") for log in self.logs_overrun()
        )
        versions, sizes = self.audit.highest_versions(), self.sizes()
        for finding_id in self.audit.wrong_marks(self._derived.cursors()):
            yield problem("marks", "", f"the mark of finding, mute or tool {finding_id} is not the sealed one")
        if self.audit.amended_outside_runs():
            yield problem("amendments", "", "events in no run are hidden or changed")
        for table, traces in self.without_events().items():
            yield from (problem(table, trace_id, "no event of this run was sealed") for trace_id in traces)
        for piece in self.audit.traces(sizes):
            self._runs += len(piece)
            runs, stored, doubted = self.compared(piece)
            yield from self._second_look([run for run in runs if run.trace_id in doubted], stored)
        for trace_id in self._with_wrong_days():
            yield problem("run_days", trace_id, "what cost and the overview read is not as the run's summary has it")
        for table, (version, trace_id) in versions.items():
            if version > sum(sizes.values()):
                yield problem(table, trace_id, "a row has a higher version than any analysis gave")

    def _with_wrong_days(self) -> list[str]:
        cursors, found = self._derived.cursors(), RunDays(self.database).differing(_MAX_DIFFERING)
        return sorted({*found} - self._waiting(cursors)) if found else []

    def compared(
        self, trace_ids: Collection[str], with_sessions: bool = False
    ) -> tuple[list[Run], Stored, dict[str, list[DerivedProblem]]]:
        """These runs with those that bear on them; what is stored; and by run, how the two differ."""
        links, grader = self.engine.links, self.engine.grader
        runs = load_runs(self._facts, self._derived, trace_ids, links, grader=grader)
        stored, failed = self._stored({run.trace_id for run in runs}), set[str]()
        found = _by_trace(
            self.engine.check(runs, failed, "run", "session") + self.engine.check(runs, failed, "conversation")
        )
        # Whether a run was judged with its session is not recorded, so there either result is right.
        either = [found]
        if with_sessions and self.engine.reaching("conversation"):
            earlier = Sessions(self._facts, self._derived, grader).before(runs).runs
            in_session = self.engine.check([*earlier, *runs], failed, "conversation")
            either.append(_by_trace(self.engine.check(runs, failed, "run", "session") + in_session))
            runs += earlier
        wrong = {}
        for run in (run for run in runs if run.trace_id in trace_ids):
            first_seen = run.first_received
            settled = {name for name, since in self._since.items() if since is not None and since < first_seen} - failed
            ways = (
                list(differences(run, each.get(run.trace_id, ()), stored, self.prices, settled.__contains__))
                for each in either
            )
            if problems := min(ways, key=len):
                wrong[run.trace_id] = problems
        return runs, stored, wrong

    def has_lost_events(self, runs: Sequence[Run]) -> bool:
        return any(run.has_erased_parts for run in runs) or self._touches_archives({run.trace_id for run in runs})

    def partly(self, run: Run, runs: Sequence[Run], stored: Stored) -> list[DerivedProblem]:
        """The problems that show without working the run out again."""
        problems = list(hidden_calls(run, runs, stored))
        if not self._touches_archives({each.trace_id for each in runs}):
            problems += wrong_grants(run, runs, stored)
        return problems

    def _second_look(self, runs: Sequence[Run], stored: Stored) -> Iterator[DerivedProblem]:
        """At the runs that differ. Most have an excuse of their own, and then nothing more need be read."""
        waiting = self._waiting(self._derived.cursors()) if runs else set()
        for run in runs:
            excuse = self._excuse(run, stored, run.trace_id in waiting, run.has_erased_parts)
            if excuse and not self.partly(run, [run], stored):
                self._excused[excuse] += 1
            else:
                yield from self._alone(run.trace_id)

    def _alone(self, trace_id: str) -> Iterator[DerivedProblem]:
        """With only the runs that bear on it, and read again, as analysis may have gone on."""
        cursors = self._derived.cursors()
        runs, stored, wrong = self.compared([trace_id], with_sessions=True)
        if trace_id not in wrong:
            return
        run = next(run for run in runs if run.trace_id == trace_id)
        is_waiting = not self._waiting(cursors).isdisjoint(
            {each.trace_id for each in runs} | joined_with(self._derived, {trace_id})
        )
        if excuse := self._excuse(run, stored, is_waiting, not is_waiting and self.has_lost_events(runs)):
            self._excused[excuse] += 1
            yield from hidden_calls(run, runs, stored) if is_waiting else self.partly(run, runs, stored)
        else:
            yield from wrong[trace_id]

    def _waiting(self, cursors: Mapping[str, int]) -> set[str]:
        return self._facts.traces_from({log_id: cursors.get(log_id, 0) for log_id in self._facts.sizes()})

    def _excuse(self, run: Run, stored: Stored, is_waiting: bool, has_lost_events: bool) -> str:
        if is_waiting or run.trace_id not in stored.summaries:
            return WAITING if is_waiting else ""
        # A run with no calls is graded again only if it is of format 1.
        graded_by = stored.summaries[run.trace_id]["graded_by"]
        return LOST if has_lost_events else STALE if graded_by != run.graded_by and (run.calls or not graded_by) else ""

    def _stored(self, trace_ids: Collection[str]) -> Stored:
        amended: dict[str, list[Amendment]] = {}
        for amendment in self.audit.amendments(trace_ids):
            amended.setdefault(amendment.event.trace_id, []).append(amendment)
        findings, links = _by_trace(self._derived.findings_of(trace_ids)), self.audit.links(APPROVAL_SIDES, trace_ids)
        return Stored(self.audit.summaries(trace_ids), amended, findings, links)

    def _touches_archives(self, trace_ids: set[str]) -> bool:
        if not self.state.archived:
            return False
        return self._archived is None or not self._archived.isdisjoint(
            map(hash, trace_ids | joined_with(self._derived, trace_ids))
        )

    @cached_property
    def _archived(self) -> set[int] | None:
        """Hashes of the traces in the archives, or None if those cannot all be read."""
        found: set[int] = set()
        try:
            for file in self.state.archived:
                if self.skip_archives or (data := archive_storage.read(file)) is None:
                    return None
                found.update(map(hash, parquet.traces_in(data, file)))
        except SpanledgerError:
            return None
        return found


def _by_trace(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    found: dict[str, list[Finding]] = {}
    for finding in findings:
        found.setdefault(finding.trace_id, []).append(finding)
    return found
