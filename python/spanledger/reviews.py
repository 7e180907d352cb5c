"""What operators do with rules and findings: try rules on history, scan for leaks, and mark findings."""

import time
from collections import Counter
from dataclasses import astuple
from typing import TYPE_CHECKING

from pydantic import ValidationError

from spanledger.backend import Json
from spanledger.errors import SpanledgerError
from spanledger.filters import Filter
from spanledger.rules import leaks, states
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import Engine, as_finding
from spanledger.runs.loading import load_runs
from spanledger.settings import Analysis
from spanledger.store.activity import FIRING
from spanledger.store.columns import as_json
from spanledger.store.conditions import MAX_PAGE
from spanledger.store.database import in_pieces
from spanledger.store.derived import FINDING_FIELDS
from spanledger.store.history import History
from spanledger.store.records import MARKS, WATCHING, Finding
from spanledger.telemetry import MAX_TIME
from spanledger.times import DAY, parse_moment
from spanledger_sdk.redaction import PolicyError

if TYPE_CHECKING:
    from spanledger.workspace import Workspace


def try_rules(workspace: "Workspace", asked: Json) -> Json:
    settings, only = _given(workspace, asked.get("settings")), asked.get("rule")
    if only and only not in settings.rules:
        raise SpanledgerError(f"there is no rule {only!r}; `spanledger rules list` names them")
    chosen = {only: settings.rules[only].model_copy(update={"enabled": True})} if only else settings.rules
    engine, history, now = Engine(chosen, settings.tools, settings.grace), History(workspace.database), time.time_ns()
    since, until = (
        parse_moment(asked[key], now) if asked.get(key) else end for key, end in (("since", 0), ("until", MAX_TIME))
    )
    traces = history.traces(since, until)
    saver = Analyser(workspace.database, engine, settings.price_list()) if asked.get("save") else None
    found: list[Finding] = []
    for piece in in_pieces(traces, 1000):
        runs = load_runs(workspace.facts, workspace.derived, piece, engine.links)
        asked_for = set(piece)
        found += [finding for finding in engine.check(runs, set()) if finding.trace_id in asked_for]
        if saver:
            with workspace.analyser.turn() as version:
                saver.conclusions.draw(piece, version)
    if saver:
        with workspace.analyser.turn() as version:
            saver.sweeps.sweep(since // DAY * DAY, version)
    found += [finding for finding in engine.sweep(history, since // DAY * DAY) if since <= finding.timestamp < until]
    found = [finding for finding in states.changes([], found, now) if finding.state != WATCHING]
    by_rule = Counter(rule for rule, _ in {(finding.rule, finding.trace_id) for finding in found})
    return {
        "runs": len(traces),
        "count": len(found),
        "runs_by_rule": dict(by_rule.most_common()),
        "findings": _shown(found),
    }


def firing_rates(workspace: "Workspace", wanted: Filter) -> Json:
    runs, fired = workspace.activity.firing(wanted)
    never = dict.fromkeys(FIRING, 0) | {"last_fired_at": None}
    items = [
        {"rule": name} | rule.model_dump(include={"severity", "description", "enabled"}) | fired.get(name, never)
        for name, rule in workspace.settings.rules.items()
    ]
    return {"runs": runs, "items": items}


def scan(workspace: "Workspace", settings: Json | None) -> Json:
    given = _given(workspace, settings)
    rules = Engine(given.rules, given.tools, given.grace).reaching("store")
    if not rules:
        raise SpanledgerError("the rule leaked_value is switched off")
    try:
        trends = list(leaks.scan(workspace.facts, given.redaction.policy()))
    except PolicyError as error:
        raise SpanledgerError(str(error)) from None
    found = [finding for trend in trends if (finding := as_finding(rules[0], trend))]
    with workspace.analyser.turn() as version:
        workspace.analyser.conclusions.save_findings(workspace.derived.findings_by([rules[0].name]), found, version)
    return {"findings": _shown(found)}


def mark(workspace: "Workspace", typed: str, asked: Json, tenant: str) -> Json:
    state, reason = asked["state"], asked["reason"].strip()
    if state not in MARKS:
        raise SpanledgerError(f"a finding is marked as one of {', '.join(MARKS)}")
    if not reason:
        raise SpanledgerError("a mark needs a reason")
    finding = workspace.queries.finding(typed, tenant)
    about = {"finding_id": finding["finding_id"], "rule": finding["rule"], "trace_id": finding["trace_id"]}
    workspace.record(f"mark {state}", asked["by"], reason, about, finding["tenant_id"], subject=finding["finding_id"])
    workspace.analyser.catch_up(patience=60)
    return workspace.queries.finding(finding["finding_id"])


def _given(workspace: "Workspace", sent: Json | None) -> Analysis:
    if sent is None:
        return workspace.settings
    if "${" in str(sent):
        raise SpanledgerError("settings that are sent cannot read environment variables")
    try:
        settings = Analysis.model_validate(sent)
    except ValidationError as error:
        raise SpanledgerError(f"the settings are not valid: {error.errors()[0]['msg']}") from None
    known = {rule.check for rule in workspace.settings.rules.values()} | {None}
    if workspace.serving and any(rule.check not in known for rule in settings.rules.values()):
        raise SpanledgerError("a running server loads only the Python rules of its own settings")
    return settings


def _shown(findings: list[Finding]) -> list[Json]:
    newest = sorted(findings, key=lambda finding: -finding.timestamp)[:MAX_PAGE]
    return [as_json(FINDING_FIELDS, astuple(finding)) for finding in newest]
