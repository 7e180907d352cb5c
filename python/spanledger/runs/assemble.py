"""From events to runs: the one function that the timeline, the rules and the derived tables all go through."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from spanledger.model.event import GUARD, Event
from spanledger.runs import deduplication
from spanledger.runs.approvals import match_approvals
from spanledger.runs.calls import join_decisions, join_results
from spanledger.runs.grading import SHIPPED, Grader
from spanledger.runs.log_fragments import join_fragments
from spanledger.runs.model import Run, Step, by_time
from spanledger.runs.rulings import LATE_AFTER, rule_on
from spanledger.runs.sealed_verdicts import other_reports, share_sealed_verdicts
from spanledger.runs.tree import build_trees
from spanledger.runs.unrecognised import mark_unrecognised
from spanledger.runs.witnessed import join_witnessed


def assemble(
    traces: Mapping[str, Iterable[Event]], grader: Grader | None = SHIPPED, late_after: int = LATE_AFTER
) -> list[Run]:
    """A run for each trace, listed or not. Traces that bear on each other must be given together; others may be.

    With no `grader`, calls have only the verdicts that were sealed, and `late_after` stands in for its own.
    """
    runs = build_trees(traces)
    for run in runs:
        join_fragments(run)
    steps = sorted([step for run in runs for step in run.all_steps if not step.hidden], key=by_time)
    of_type: defaultdict[str, list[Step]] = defaultdict(list)
    for step in steps:
        if step.fact.origin == GUARD and step.fact.event_type == "approval":
            of_type[GUARD].append(step)
        elif step.version_of is None or not _is_another_version(step):
            of_type[step.event.event_type].append(step)

    deduplication.fold_repeated_model_calls(of_type["model_call"])
    deduplication.fold_repeated_tool_calls(of_type["tool_call"])
    if of_type["error"]:
        deduplication.fold_repeated_errors(of_type["error"])
    calls = _counting(of_type["tool_call"])
    if of_type["decision"] or of_type["tool_result"]:
        deduplication.fold_repeated_messages([*of_type["decision"], *of_type["tool_result"]])
        last_calls = sorted((call for run in runs for call in calls_at_the_edges(run)[1]), key=by_time)
        inferred = join_results(calls, _counting(of_type["tool_result"]), last_calls)
        calls = sorted([*calls, *(step for step in inferred if step.event.event_type == "tool_call")], key=by_time)
        of_type["approval"] = sorted([*of_type["approval"], *(step for step in inferred if not step.ran)], key=by_time)
        first_calls = sorted((call for run in runs for call in calls_at_the_edges(run)[0]), key=by_time)
        join_decisions(calls, _counting(of_type["decision"]), first_calls)
    if len(of_type["approval"]) > 1:
        deduplication.fold_repeated_approvals(of_type["approval"])
    match_approvals(calls, _counting(of_type["approval"]), _counting(of_type["decision"]))
    if of_type[GUARD]:
        join_witnessed(of_type[GUARD], calls, _counting(of_type["approval"]), steps)

    by_id = {run.trace_id: run for run in runs}
    for step in steps:
        if not step.hidden:
            by_id[step.fact.trace_id].steps.append(step)
        if step.version_of is not None and _is_another_version(step):
            step.decision, step.approval = step.version_of.decision, step.version_of.approval
    for call in calls:
        by_id[call.fact.trace_id].calls.append(call)
    for run in runs:
        deduplication.drop_repeated_usage(run)
        mark_unrecognised(run)
    _judge(runs, grader, late_after)
    return runs


def _judge(runs: list[Run], grader: Grader | None, late_after: int) -> None:
    reports = other_reports(step for run in runs for step in run.all_steps)
    for run in runs:
        share_sealed_verdicts(run, reports)
        if grader is not None:
            grader.grade(run)
        rule_on(run, reports, grader.late_after if grader else late_after)


def calls_at_the_edges(run: Run) -> tuple[list[Step], list[Step]]:
    """The tool calls before the run's first answer from a model, and those after its last question to one."""
    models = [step.fact for step in run.all_steps if step.fact.event_type == "model_call"]
    calls = _counting([step for step in run.all_steps if step.event.event_type == "tool_call"])
    if not (models and calls):
        return calls, calls
    first_answer, last_question = min([fact.end for fact in models]), max([fact.timestamp for fact in models])
    return (
        [call for call in calls if call.fact.timestamp <= first_answer],
        [call for call in calls if call.fact.timestamp >= last_question],
    )


def _is_another_version(step: Step) -> bool:
    """Both versions of an event are shown, but they are one call or one approval unless they name different tools."""
    first = step.version_of
    return first is not None and (first.fact.event_type, first.fact.tool_name, first.ran) == (
        step.fact.event_type,
        step.fact.tool_name,
        step.ran,
    )


def _counting(steps: Iterable[Step]) -> list[Step]:
    return [step for step in steps if step.repeat_of is None and not step.hidden]
