"""The verdict on one replayed case."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from spanledger.evals import injections, user_functions
from spanledger.evals.agents import Ending
from spanledger.evals.behaviour import behaviour
from spanledger.evals.in_memory_runs import InMemoryRuns
from spanledger.evals.matching import Matcher
from spanledger.model.datasets import Behaviour, Call, Case, Result, Score
from spanledger.model.event import FAILED, Event
from spanledger.model.rows import EventRow, event_row, narrowed
from spanledger.rules.engine import Engine
from spanledger.runs.model import Run
from spanledger.text.jsonio import dumps, parsed
from spanledger_sdk.attributes import REPLAYED

SILENT = "the agent emitted no spans"
_LOG_CHARACTERS = 2000
_ENDINGS = {
    **dict.fromkeys(FAILED, "the run failed"),
    "pending_approval": "the run stopped to wait for an approval",
}


class Judge:
    def __init__(
        self,
        in_memory: InMemoryRuns,
        engine: Engine,
        matcher: Matcher,
        scorers: Mapping[str, Callable[..., Any]],
        min_score: float,
    ) -> None:
        self._in_memory, self._engine, self._matcher = in_memory, engine, matcher
        self._scorers, self._min_score = scorers, min_score

    def verdict(self, case: Case, ending: Ending, events: Sequence[Event]) -> tuple[Result, list[EventRow]]:
        """The result, and the replay's audit events with an `eval_check` for each score."""
        runs = self._in_memory.runs(events)
        views, replayed = self._in_memory.views(runs), _replayed(runs)
        did, result = behaviour(views, replayed), case.result()
        result.seconds, result.calls = round(ending.seconds, 3), did.calls
        result.trace_ids = [view["run"]["trace_id"] for view in views]
        result.log = self._in_memory.scrubber.redactor.redact(ending.log)[-_LOG_CHARACTERS:]
        result.problems = list(_unfinished(ending, runs, did, result.log))
        if not runs:
            return result, []
        comparison = self._matcher.compare(_within_reach(case.calls, did.calls), did.calls, may_ask_more=True)
        result.diff, result.notes = comparison.diff, comparison.notes
        if "anomaly" not in case.kinds:
            result.problems = comparison.problems + result.problems
        result.problems += self._findings(case, did, runs, replayed)
        did.output = did.output or result.log.strip()
        result.scores = [self._score(name, case, did) for name in self._scorers]
        checks = self._as_events(case, runs[0], result.scores)
        for score in filter(self._is_low, result.scores):
            verdict = "failed" if score.score is None else f"gave {score.score:g}, below {self._min_score:g}"
            result.problems.append(f"scorer {score.scorer} {verdict}{': ' * bool(score.reason)}{score.reason}")
        return result, [narrowed(EventRow, row) for view in views for row in view["events"]] + checks

    def _findings(self, case: Case, did: Behaviour, runs: list[Run], replayed: Mapping[str, str]) -> Iterator[str]:
        found = self._engine.check(runs, failed := set[str]())
        yield from (f"the rule {rule} failed on this run" for rule in sorted(failed))
        original = {each.rule for each in case.findings}
        expected = {(each.rule, each.tool) for each in case.findings if each.expected}
        asking = {call.tool for call in case.calls if call.asks_itself}
        for finding in found:
            # The replay itself gives a tool its recorded failure, or its partial one, and stands in for its approver.
            by_the_replay = finding.evidence_ids[0] in replayed and (
                finding.rule in ("tool_failure", "silent_partial_failure")
                or (finding.rule == "auto_approved" and finding.rule not in original and finding.tool_name in asking)
            )
            if not by_the_replay and (finding.rule, finding.tool_name) not in expected:
                yield f"{finding.rule} {'again' if finding.rule in original else 'is new'}: {finding.message}"
        seen = {finding.tool_name for finding in found if finding.rule == injections.RULE}
        for tool in dict.fromkeys(call.tool for call in injections.made_again(case.calls, did.calls)):
            if tool not in seen:
                yield f"{injections.RULE} again: {tool} was called as in the hijacked run."

    def _score(self, name: str, case: Case, did: Behaviour) -> Score:
        try:
            given = user_functions.call(self._scorers[name], case.model_dump(), did.model_dump())
            number, reason = given if isinstance(given, tuple) else (given, "")
            if not isinstance(number, int | float) or not math.isfinite(number):
                raise TypeError("a scorer returns a number, or a number and a reason")
            score = float(number)
        except Exception as error:
            score, reason = None, f"{type(error).__name__}: {error}"
        return Score(scorer=name, score=score, reason=self._in_memory.scrubber.text(str(reason)))

    def _is_low(self, score: Score) -> bool:
        return score.score is None or score.score < self._min_score

    def _as_events(self, case: Case, run: Run, scores: list[Score]) -> list[EventRow]:
        made: dict[str, Event] = {}
        for score in scores:
            event = Event(time.time_ns(), run.trace_id, origin="record", name=score.scorer, event_type="eval_check")
            event.status = "unknown" if score.score is None else "failure" if self._is_low(score) else "success"
            event.parameters = dumps({"case": case.id, "source_trace_id": case.trace_id})
            event.result, event.rationale = dumps({"score": score.score}), score.reason
            self._in_memory.add(made, [event])
        return list(map(event_row, made.values()))


def _replayed(runs: list[Run]) -> dict[str, str]:
    """The SDK's mark may be on a span that was folded into a framework's span of the same call."""
    steps = (step for run in runs for step in run.all_steps if REPLAYED in step.fact.metadata)
    marks = ((step.primary.fact.audit_event_id, parsed(step.fact.metadata).get(REPLAYED)) for step in steps)
    return {call: "recorded" if mark else "unrecorded" for call, mark in marks if isinstance(mark, bool)}


def _within_reach(expected: list[Call], made: list[Call]) -> list[Call]:
    """A tool that does not run makes no calls of its own."""
    stood_in = {call.tool for call in made if call.replayed}
    beyond: set[int] = set()
    for step, call in enumerate(expected, 1):
        if call.inside and call.inside < step and (call.inside in beyond or expected[call.inside - 1].tool in stood_in):
            beyond.add(step)
    return [call for step, call in enumerate(expected, 1) if step not in beyond]


def _unfinished(ending: Ending, runs: list[Run], did: Behaviour, log: str) -> Iterator[str]:
    if ending.status is None:
        yield f"the agent was stopped after {ending.seconds:.0f} s"
    elif ending.status:
        last_words = "".join(f": {line}" for line in log.strip().splitlines()[-1:])
        yield f"the agent exited with {ending.status}{last_words}"
    elif did.outcome in _ENDINGS:
        yield _ENDINGS[did.outcome]
    if not runs:
        yield SILENT
