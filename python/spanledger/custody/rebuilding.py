"""Makes the derived tables again from the sealed events, beside a running analysis.

Rows are written over and no table is emptied, so readers never see less, and findings keep their history.
"""

from contextlib import suppress

from spanledger.custody.archived_rows import ArchivedRows
from spanledger.custody.derived_check import DerivedCheck
from spanledger.custody.run_comparison import Stored
from spanledger.errors import UnavailableError
from spanledger.model.results import RebuildResult
from spanledger.rules.analyser import Analyser
from spanledger.rules.finding_states import REBUILT
from spanledger.runs.model import Run
from spanledger.store import identity
from spanledger.store.custody import CustodyTables
from spanledger.store.derived import Derived
from spanledger.store.run_days import RunDays

_RUNS_AT_A_TIME = 3000


def rebuild(check: DerivedCheck, analyser: Analyser) -> RebuildResult:
    """The caller has defined the views again, and keeps erasure and archiving waiting."""
    database, audit, derived = check.database, check.audit, Derived(check.database)
    days = RunDays(database)
    with analyser.turn():
        overrun = check.logs_overrun()
        audit.remove_cursors(overrun)
        sizes = check.sizes()
        audit.remove_later_than(sum(sizes.values()))
        for log_id in overrun & sizes.keys():
            derived.move_cursor(log_id, sizes[log_id])
        for table, traces in check.without_events().items():
            audit.remove_traces(table, traces)
        for table in ("amendments", "run_summaries") if audit.amended_outside_runs() else ():
            audit.remove_traces(table, [""])
        audit.remove_marks(audit.wrong_marks({}))
        for log_id, size in sizes.items():
            derived.copy_marks(log_id, 0, size)
        analyser.take_up_risks()
    # All links first, or a call would be found unapproved until its approval's trace had its turn.
    for piece in audit.traces(sizes):
        analyser.derivation.link(piece)
    result = RebuildResult(runs=0, mended_runs=0, kept_runs=0)
    for piece in audit.traces(sizes):
        with analyser.turn() as version:
            runs, stored, wrong = check.compared(piece)
            kept = {run.trace_id for run in runs if run.trace_id in wrong and _is_better_kept(run, stored, check)}
            analyser.derivation.redo(runs, set(piece) - kept, version, REBUILT)
        result["runs"] += len(piece)
        result["mended_runs"] += len(wrong) - len(kept)
        result["kept_runs"] += len(kept)
    with analyser.turn() as version:
        while differing := days.differing(_RUNS_AT_A_TIME):
            audit.remove_traces("run_days", differing)
            days.copy_again()
        analyser.cross_run.sweep(0, version, REBUILT)
    archives = ArchivedRows(check.state, identity.home_of(database))
    for file in archives.files_with(check.state.erased()):
        with suppress(UnavailableError):
            CustodyTables(database).add_tombstones(archives.of(file))
    return result


def _is_better_kept(run: Run, stored: Stored, check: DerivedCheck) -> bool:
    """What was worked out while all its events had their content says more than what is left would."""
    if not (check.state.archived or check.state.erasures) or run.trace_id not in stored.summaries:
        return False
    if run.has_erased_parts and not check.partly(run, [run], stored):
        return True
    runs, stored, _ = check.compared([run.trace_id])
    return check.has_lost_events(runs) and not check.partly(run, runs, stored)
