"""Rules on single calls."""

import re
from collections.abc import Iterator

from spanledger.model.event import FAILED
from spanledger.rules.hits import Given, Hit
from spanledger.runs.deduplication import same_tool
from spanledger.runs.model import Run, Step

_DONE = "(?:updat|delet|insert|creat|process|sav|import|migrat|complet|succeed|remov|upload)ed|sent|written"
_FEW_WORDS = r"(?: [a-z]{1,20}){0,3}?"
_SOME_OF = re.compile(
    rf"(?:(?:{_DONE})(?: only)? (\d{{1,9}}) ?(?:of|out of|/) ?(\d{{1,9}}))"
    rf"|(?<![\d/])(?<!page )(?<!step )(\d{{1,9}}) ?(?:of|out of|/) ?(\d{{1,9}}){_FEW_WORDS} (?:{_DONE})\b"
)
_ADMITS = re.compile(
    rf"\bpartially\b(?! (?:cloudy|sunny|refundable|visible))|\bpartial[ _](?:success|failure)|\"status\": ?\"partial"
    rf"|\bsome{_FEW_WORDS} (?:failed|could not be)|(?<![\d.])[1-9]\d{{0,8}}{_FEW_WORDS} failed\b"
    r"|\"(?:failed|failed_count|failures|error_count)\": ?[1-9]"
)
_STATUS_LINE = 400
"""A longer result is a document, which may speak of failures that are not the call's own."""


def silent_partial_failure(run: Run, given: Given) -> Iterator[Hit]:
    for call in run.calls:
        if call.event.status == "success" and len(call.event.result) <= _STATUS_LINE:
            result = call.event.result.lower()
            if found := next(filter(_falls_short, _SOME_OF.finditer(result)), None) or _ADMITS.search(result):
                yield Hit(f"{call.event.tool_name} is reported as a success, but its result says “{found[0]}”.", [call])


def _falls_short(share: re.Match[str]) -> bool:
    done, total = map(int, filter(None, share.groups()))
    return done < total


def tool_failure(run: Run, given: Given) -> Iterator[Hit]:
    """One finding for each tool that failed, and one for all else that did."""
    failed: dict[str, list[Step]] = {}
    for step in run.steps:
        if step.event.status in FAILED and step.event.event_type in ("tool_call", "model_call", "error"):
            above = step.inside.primary.event if step.inside and step.event.event_type == "error" else step.event
            if (above.event_type, above.status) == ("tool_call", "rejected"):
                # It is the refusal, on its way up through a framework.
                continue
            failed.setdefault(step.event.tool_name or above.tool_name, []).append(step)
    for tool, steps in failed.items():
        calls = [step for step in steps if step.event.event_type != "error"] or steps
        event = calls[0].event
        what = (
            "An error was recorded"
            if event.event_type == "error"
            else f"{tool or 'A model call'} {'timed out' if event.status == 'timeout' else 'failed'}"
        )
        times = f" {len(calls)} times" if calls[1:] else ""
        yield Hit(f"{what}{times}{f' ({event.error_type})' if event.error_type else ''}.", calls[:20], key=f"of {tool}")


def decision_mismatch(run: Run, given: Given) -> Iterator[Hit]:
    """Only where the model's choices are known, and only for calls that the agent made itself, not from a tool."""
    turns: dict[str, list[Step]] = {}
    ended: set[str] = set()
    for step in run.steps:
        kind, agent = step.event.event_type, step.context.agent_id
        if kind == "model_call":
            turns.pop(agent, None)
        elif kind == "decision" and step.event.tool_name:
            turns[agent] = [step] if agent in ended or agent not in turns else [*turns[agent][-63:], step]
            ended.discard(agent)
        elif kind == "tool_call" and agent in turns:
            ended.add(agent)
            if step.decision is None and step.ran and (chosen := _chosen_instead(step, turns[agent])):
                names = ", ".join(dict.fromkeys(each.event.tool_name for each in chosen))
                yield Hit(f"{step.event.tool_name} ran, though the model chose {names}.", [step, *chosen], absence=True)


def _chosen_instead(call: Step, turn: list[Step]) -> list[Step]:
    from_a_tool = call.inside is not None and call.inside.fact.event_type == "tool_call"
    if from_a_tool or any(same_tool(each.event.tool_name, call.event.tool_name) for each in turn):
        return []
    # An agent may record only its weightier decisions by hand. A model's output has all of them.
    return [each for each in turn if each.call is None] or [each for each in turn if each.fact.origin == "message"]
