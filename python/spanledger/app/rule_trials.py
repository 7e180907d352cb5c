"""Tries rules on stored runs."""

import time
from collections import Counter

from spanledger.app.findings import newest_rows
from spanledger.app.settings import Analysis
from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import WATCHING, Finding
from spanledger.model.requests import RuleTrialRequest
from spanledger.model.results import RuleTrialResult
from spanledger.model.telemetry import MAX_TIME
from spanledger.rules import finding_states
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import Engine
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
    request: RuleTrialRequest, settings: Analysis, database: Database, analyser: Analyser, entries_of: Digests
) -> RuleTrialResult:
    """`analyser` is the store's own, which must not write while a trial saves its results."""
    engine, history, now = _engine(settings, request.rule, entries_of), History(database), time.time_ns()
    since = parse_moment(request.since, now) if request.since else 0
    until = parse_moment(request.until, now) if request.until else MAX_TIME
    traces = history.traces(since, until)
    saver = Analyser(database, engine, settings.price_list()) if request.save else None
    sessions = Sessions(Facts(database), Derived(database), engine.grader)
    found: list[Finding] = []
    for piece in in_pieces(traces, 1000):
        runs = load_runs(Facts(database), Derived(database), piece, engine.links, grader=engine.grader)
        asked_for = set(piece)
        earlier = sessions.before(runs).runs if engine.reaching("conversation") else []
        checked = engine.check(runs, set(), "run", "session") + engine.check(earlier + runs, set(), "conversation")
        found += [finding for finding in checked if finding.trace_id in asked_for]
        if saver:
            with analyser.turn() as version:
                saver.derivation.derive(piece, version)
    if saver:
        with analyser.turn() as version:
            saver.cross_run.sweep(since // DAY * DAY, version)
    found += [finding for finding in engine.sweep(history, since // DAY * DAY) if since <= finding.timestamp < until]
    found = [finding for finding in finding_states.changes([], found, now) if finding.state != WATCHING]
    by_rule = Counter(rule for rule, _ in {(finding.rule, finding.trace_id) for finding in found})
    return {
        "runs": len(traces),
        "count": len(found),
        "runs_by_rule": dict(by_rule.most_common()),
        "findings": newest_rows(found),
    }


def _engine(settings: Analysis, only: str, entries_of: Digests) -> Engine:
    """A rule that is asked for by name runs even if the settings switch it off."""
    if only and only not in settings.rules:
        raise SpanledgerError(f"there is no rule {only!r}; `spanledger rules list` names them")
    chosen = {only: settings.rules[only].model_copy(update={"enabled": True})} if only else settings.rules
    return Engine(chosen, settings.tools, settings.grace, settings.grader(), entries_of)
