"""Applies the rules to runs, and turns their hits into findings."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from hashlib import sha256
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import SEVERITIES, WATCHING, Finding, Link
from spanledger.model.event import Event
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Signal
from spanledger.rules.conditions import tool_names
from spanledger.rules.definitions import Definition
from spanledger.rules.grouping import target_of
from spanledger.rules.hits import Given, Hit, Trend
from spanledger.rules.yaml_rules import Pattern
from spanledger.runs.approvals import session_of
from spanledger.runs.conversation import by_session
from spanledger.runs.grading import Grader
from spanledger.runs.links import RULE, key
from spanledger.runs.model import Run, Step, by_time
from spanledger.store.trend_queries import History
from spanledger.text.times import SECOND

logger = logging.getLogger(__name__)

ENTRY_POINTS = "spanledger.rules"
_SCAN = "scan"
_REACHES = {
    _SCAN: "store",
    "spanledger.rules.shipped.trends": "history",
    "spanledger.rules.shipped.injection": "conversation",
}
"""By the module of a rule's `check`."""
OF_RUNS = ("run", "session", "conversation")
"""The reaches of the rules that judge the events of runs."""


class Rule:
    def __init__(self, name: str, definition: Definition, given: Given) -> None:
        self.name, self.definition, self.given = name, definition, replace(given, options=definition.options)
        check = definition.check or ""
        self.reach = _REACHES.get(check.partition(":")[0], definition.per)
        """What it looks at: a `run`, some events of a `session`, a whole `conversation`, `history`, or the `store`."""
        self.pattern = None if check else Pattern(name, definition, given.tools)
        self.function: Callable[..., Any] | None = _load(name, check) if check not in ("", _SCAN) else None

    def applies_to(self, agent: str, tenant: str) -> bool:
        rule = self.definition
        return all(
            (not only or any(fnmatchcase(value, each) for each in only))
            and not any(fnmatchcase(value, each) for each in never)
            for value, only, never in (
                (agent, rule.agents, rule.except_agents),
                (tenant, rule.tenants, rule.except_tenants),
            )
        )

    def finding_id(self, *parts: object) -> str:
        return sha256(repr((self.name, *parts)).encode()).hexdigest()[:16]


class Engine:
    def __init__(
        self,
        rules: Mapping[str, Definition],
        tools: Mapping[str, Sequence[str]],
        grace_seconds: float,
        grader: Grader | None = None,
        entries_of: Callable[[str], Iterable[str]] = lambda value: (),
        is_of_one_rule: bool = False,
    ) -> None:
        self.is_of_one_rule = is_of_one_rule
        """The other rules are not switched off, but only left out of a trial."""
        self.grader = grader or Grader(tools)
        """Runs that are checked must have been assembled with it."""
        lists = {name: ToolSet(patterns) for name, patterns in tools.items()}
        spelt = (tool_names([condition for _, condition in rule.conditions]) for rule in rules.values() if rule.enabled)
        lists["in_rules"] = ToolSet(name for names in spelt for name in names)
        given = Given({}, lists, entries_of)
        self.rules = [Rule(name, definition, given) for name, definition in rules.items() if definition.enabled]
        self._watched = ToolSet(pattern for each in lists.values() for pattern in each.patterns)
        self._per_session, self._of_conversations = self.reaching("session"), self.reaching("conversation")
        self.errors: Counter[str] = Counter()
        self._grace = round(grace_seconds * SECOND)

    def may_matter(self, event: Event) -> bool:
        """Whether it is a call that should not wait for the rest of a long run."""
        verdict = self.grader.overrides.over(event.tool_name, event.verdict)
        return verdict.risk == "high" or verdict.has(Signal.OUTBOUND) or event.tool_name in self._watched

    def reaching(self, *reaches: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.reach in reaches]

    def links(self, run: Run) -> Iterator[Link]:
        """The traces of a session that have events of a per-session rule are loaded together."""
        for rule in self._per_session:
            sessions = {session_of(step) for step in run.steps if rule.pattern and rule.pattern.concerns(step)}
            for session in sessions - {None}:
                yield Link(RULE + rule.name, key(session), run.trace_id)

    def conversation_links(self, links_of: Callable[[Run], list[Link]], run: Run, failed: set[str]) -> list[Link]:
        """A fault in finding them counts as one of the rule that needs them."""
        for rule in self._of_conversations:
            try:
                return links_of(run)
            except Exception as error:
                self._note_failure(rule, error, failed)
        return []

    def check(self, runs: Sequence[Run], failed: set[str], *reaches: str) -> list[Finding]:
        """A rule that fails on a run is added to `failed`, and holds up no other."""
        return [finding for finding, _ in self.explain(runs, failed, *reaches)]

    def explain(self, runs: Sequence[Run], failed: set[str], *reaches: str) -> list[tuple[Finding, Hit]]:
        """Each finding with the hit that it was made of. With `reaches`, only those rules look."""
        runs = [run for run in runs if run.is_listed]
        by_id = {run.trace_id: run for run in runs}
        found: list[tuple[Finding, Hit]] = []
        for rule in self.reaching(*reaches or OF_RUNS):
            for scope, look in self._looks(rule, runs):
                try:
                    found += ((finding, hit) for hit in look(scope) if (finding := self._finding(rule, hit, by_id)))
                except Exception as error:
                    self._note_failure(rule, error, failed)
        return found

    def _note_failure(self, rule: Rule, error: Exception, failed: set[str]) -> None:
        if not self.errors[rule.name]:
            logger.error("Rule %s failed with a %s", rule.name, type(error).__name__, exc_info=error)
        self.errors[rule.name] += 1
        failed.add(rule.name)

    def _looks(self, rule: Rule, runs: Sequence[Run]) -> Iterator[tuple[Any, Callable[[Any], Iterable[Hit]]]]:
        function, pattern = rule.function, rule.pattern
        if function is not None:

            def look(scope: Run | list[Run]) -> Iterable[Hit]:
                return function(scope, rule.given) or ()

            yield from ((scope, look) for scope in (by_session(runs) if rule.reach == "conversation" else runs))
        elif pattern is not None and rule.reach == "run":
            yield from ((run.calls if pattern.only_calls else run.steps, pattern.hits) for run in runs)
        elif pattern is not None:
            sessions: dict[object, list[Step]] = {}
            for step in (step for run in runs for step in run.steps if pattern.concerns(step)):
                sessions.setdefault(session_of(step) or step.fact.trace_id, []).append(step)
            yield from ((sorted(steps, key=by_time), pattern.hits) for steps in sessions.values())

    def _finding(self, rule: Rule, hit: Hit, runs: Mapping[str, Run]) -> Finding | None:
        evidence = [step for step in hit.evidence if step is not None]
        step = evidence[0]
        run, context = runs[step.fact.trace_id], step.context
        if not rule.applies_to(context.agent_id, context.tenant_id):
            return None
        if hit.severity and hit.severity not in SEVERITIES:
            raise ValueError("a hit's severity is not one of the four")
        since = max(each.fact.received_at for each in run.all_steps) if hit.patient else step.fact.received_at
        scope = (session_of(step) if rule.reach == "session" and hit.key else None) or run.trace_id
        severity = hit.severity or rule.definition.severity
        target, target_key = target_of((each.event for each in evidence if severity != "low"), self.grader.classifier)
        return Finding(
            finding_id=rule.finding_id(scope, hit.key or step.fact.audit_event_id),
            rule=rule.name,
            severity=severity,
            state=WATCHING if hit.patient else "pending" if hit.absence and not run.finished else "open",
            timestamp=step.fact.timestamp,
            trace_id=run.trace_id,
            agent_id=context.agent_id,
            session_id=context.session_id,
            tenant_id=context.tenant_id,
            tool_name=step.event.tool_name,
            message=str(hit.message).encode(errors="replace").decode(),
            evidence_ids=list(dict.fromkeys(each.fact.audit_event_id for each in evidence)),
            due_at=since + self._grace,
            target=target,
            target_key=target_key,
        )

    def sweep(self, history: History, since: int, failed: set[str]) -> list[Finding]:
        """What the rules that look across runs find from that time on. One that fails is added to `failed`."""
        found: list[Finding] = []
        for rule in self.reaching("history"):
            try:
                trends = rule.function(history, rule.given, since) if rule.function else ()
                found += [finding for trend in trends if (finding := as_finding(rule, trend))]
            except SpanledgerError:
                # It is the store that failed, so the whole sweep is tried again.
                raise
            except Exception as error:
                self._note_failure(rule, error, failed)
        return found


def as_finding(rule: Rule, trend: Trend) -> Finding | None:
    if not rule.applies_to(trend.agent_id, trend.tenant_id):
        return None
    about = trend.timestamp, trend.trace_id, trend.agent_id, "", trend.tenant_id, trend.tool_name, trend.message
    return Finding(rule.finding_id(trend.key), rule.name, rule.definition.severity, "open", *about, [trend.evidence_id])


def _load(rule: str, check: str) -> Callable[..., Any]:
    """`module:function`, or the name of an installed entry point."""
    found = (
        [EntryPoint(rule, check, ENTRY_POINTS)] if ":" in check else list(entry_points(group=ENTRY_POINTS, name=check))
    )
    if not found:
        raise SpanledgerError(
            f"rule {rule}: no installed package has the entry point {check} in the group {ENTRY_POINTS}"
        )
    try:
        function: Callable[..., Any] = found[0].load()
    except Exception as error:
        raise SpanledgerError(f"rule {rule}: cannot load {check}: {error}") from None
    return function
