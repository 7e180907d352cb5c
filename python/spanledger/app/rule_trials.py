"""Tries rules on stored runs."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

from spanledger.app.findings import newest_rows
from spanledger.app.settings import Analysis
from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import WATCHING, Finding
from spanledger.model.requests import RuleTrialRequest
from spanledger.model.results import RuleTrialResult
from spanledger.model.telemetry import MAX_TIME
from spanledger.rules import finding_states
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import OF_RUNS, Engine
from spanledger.rules.injection.trust import Digests
from spanledger.runs.loading import load_runs
from spanledger.runs.sessions import Sessions
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.pieces import in_pieces
from spanledger.store.trend_queries import History
from spanledger.text.times import DAY, parse_moment


def try_rules(
    request: RuleTrialRequest,
    settings: Analysis,
    database: Database,
    analyser: Analyser,
    entries_of: Digests,
    record: Callable[[RuleTrialResult], None],
) -> RuleTrialResult:
    """`analyser` is the store's own, which must not write while a trial saves. `record` is called before it does."""
    engine, now = _engine(settings, request.rule, entries_of), time.time_ns()
    engine.grader.give_risks(analyser.engine.grader.overrides.risks)
    since = parse_moment(request.since, now) if request.since else 0
    until = parse_moment(request.until, now) if request.until else MAX_TIME
    traces = History(database).traces(since, until)
    found, judged = _of_runs(engine, traces, database)
    trends = engine.sweep(History(database), since // DAY * DAY, failed := set[str]())
    found += [finding for finding in trends if since <= finding.timestamp < until]
    earlier_trends = Derived(database).findings_by(
        [rule.name for rule in engine.reaching("history") if rule.name not in failed]
    )
    judged += [finding for finding in earlier_trends if finding.timestamp >= since // DAY * DAY]
    result = _result(len(traces), found, _no_longer_found(judged, (*found, *trends)), now)
    if request.save:
        record(result)
        saver = Analyser(database, engine, settings.price_list())
        for piece in in_pieces(traces, 1000):
            with analyser.turn() as version:
                saver.derivation.derive(piece, version, cause=finding_states.SAVED)
        with analyser.turn() as version:
            saver.cross_run.sweep(since // DAY * DAY, version, finding_states.SAVED)
    return result


def _of_runs(engine: Engine, traces: list[str], database: Database) -> tuple[list[Finding], list[Finding]]:
    """What the rules find in these runs, and the stored findings that this would replace."""
    facts, derived = Facts(database), Derived(database)
    sessions, found, judged = Sessions(facts, derived, engine.grader), list[Finding](), list[Finding]()
    for piece in in_pieces(traces, 1000):
        runs = load_runs(facts, derived, piece, engine.links, grader=engine.grader)
        asked_for, failed = set(piece), set[str]()
        earlier = sessions.before(runs).runs if engine.reaching("conversation") else []
        checked = engine.check(runs, failed, "run", "session") + engine.check(earlier + runs, failed, "conversation")
        found += [finding for finding in checked if finding.trace_id in asked_for]
        ran = {rule.name for rule in engine.reaching(*OF_RUNS)} - failed
        whole = {run.trace_id for run in runs if not run.has_erased_parts} & asked_for
        judged += [finding for finding in derived.findings_of(whole) if finding.rule in ran]
    return found, judged


def _no_longer_found(stored: Iterable[Finding], found: Iterable[Finding]) -> list[Finding]:
    kept = {finding.finding_id for finding in found}
    gone = (each for each in stored if each.state == "open" and each.finding_id not in kept)
    return [replace(each, state="withdrawn", withdrawn_because=finding_states.SAVED) for each in gone]


def _result(runs: int, found: list[Finding], withdrawn: list[Finding], now: int) -> RuleTrialResult:
    found = [finding for finding in finding_states.changes([], found, now) if finding.state != WATCHING]
    by_rule = Counter(rule for rule, _ in {(finding.rule, finding.trace_id) for finding in found})
    return {
        "runs": runs,
        "count": len(found),
        "runs_by_rule": dict(by_rule.most_common()),
        "findings": newest_rows(found),
        "withdrawn_count": len(withdrawn),
        "withdrawn": newest_rows(withdrawn),
    }


def _engine(settings: Analysis, only: str, entries_of: Digests) -> Engine:
    """A rule that is asked for by name runs even if the settings switch it off."""
    if only and only not in settings.rules:
        raise SpanledgerError(f"there is no rule {only!r}; `spanledger rules list` names them")
    chosen = {only: settings.rules[only].model_copy(update={"enabled": True})} if only else settings.rules
    return Engine(chosen, settings.tools, settings.grace, settings.grader(), entries_of, bool(only))
