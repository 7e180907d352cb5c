"""An agent that is stuck, as against one that works through a list."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from rapidfuzz.distance import Levenshtein

from spanledger.model.event import FAILED, Flag
from spanledger.model.verdict import Signal
from spanledger.rules.hits import Given, Hit
from spanledger.runs.model import Run, Step
from spanledger.text.jsonio import as_text, canonical, dumps, parsed
from spanledger_sdk.redaction import markers
from spanledger_sdk.redaction.keys import snake_case

_NAMES_A_THING = re.compile(
    r"(?:^|_)(?:ids?|uuid|key|code|sku|number|page|offset|cursor|token|path|file|filename|url|name|origin|destination)$"
)
_CHANGES_BY_ITSELF = re.compile(
    r"(?:^|_)(?:attempt|retry|retries|nonce|timestamp|request_id|idempotency_key)(?:_count)?$"
)
_REMARKS = ("description", "explanation", "justification", "timeout")
_WITH_A_DIGIT = re.compile(r"[^\W\d]*+\d\w*+|\w++")
_PERSON = re.compile(r"\[REDACTED:(?:email|phone|card|iban|ssn|ip)\]")
_MAX_COMPARED, _MAX_CLUSTERS = 1000, 20
_MANY, _MAX_NEW_BETWEEN = 10, 3
_VOLATILE = re.compile(
    r"\b\d\d:\d\d:\d\d[.,]?\d*|(?<=T)\d\d:[\d:.]+|(?<![\d.])\d++(?:\.\d++)? ?(?:ms|s|secs?|seconds)\b"
    r"|(?i:(?:request|trace|correlation)[ _-]?id|attempt|timestamp)\W{1,4}[\w-]+"
)


@dataclass(slots=True)
class _Streak:
    text: str
    calls: list[Step]
    new_calls: int
    """How many new calls the agent had made by the last of these."""


def tool_loop(run: Run, given: Given) -> Iterator[Hit]:
    repeats, own_many = given.options["repeats"], given.options["many"]
    many = _MANY if own_many is None else own_many
    if len(run.calls) < min(repeats, many):
        return
    by_agent: dict[str, list[Step]] = {}
    for call in run.calls:
        by_agent.setdefault(call.context.agent_id, []).append(call)
    for agent, calls in by_agent.items():
        counts = Counter([call.event.tool_name for call in calls])
        streaks = _streaks(calls, given.options["distance"]) if max(counts.values()) >= repeats else []
        longest = {streak[0].event.tool_name: streak for streak in sorted(streaks, key=len) if len(streak) >= repeats}
        for tool, count in counts.items():
            if stuck := longest.get(tool):
                result = " and the same result" if stuck[0].event.result else ""
                message = f"{tool} was called {len(stuck)} times with the same or nearly the same parameters{result}."
                yield Hit(message, stuck[:20], key=f"{agent} {tool}")
            elif count > many > 0:
                theirs = [call for call in calls if call.event.tool_name == tool][:20]
                severity = "low" if own_many is None else "medium"
                yield Hit(f"{tool} was called {count} times in one run.", theirs, f"{agent} {tool}", severity=severity)


def _streaks(calls: list[Step], distance: float) -> list[list[Step]]:
    """Calls that are alike and end alike, with no progress between them.

    Progress is a call that is new to the run and may change something, such as the edit between two runs of the
    tests; or several new calls of any kind.
    """
    about: dict[Hashable, list[_Streak]] = {}
    new_calls = last_change = 0
    streaks = []
    readings = [(call, _read(call)) for call in calls]
    alike = Counter([(call.event.tool_name, read[0]) for call, read in readings if read])
    for call, read in readings:
        event = call.event
        is_repeated = read and alike[event.tool_name, read[0]] > 1
        known = about.setdefault((event.tool_name, read[0], _outcome(call)), []) if read and is_repeated else []
        # A command, or a change that worked, does something else for one letter's difference.
        is_exact = event.verdict.has(Signal.ARGUMENTS) or event.effect not in ("read", "unknown")
        allowed = 0 if is_exact and event.status not in FAILED else distance
        streak = next((each for each in known[-_MAX_CLUSTERS:] if read and _is_near(each.text, read[1], allowed)), None)
        if streak is None:
            new_calls += 1
            last_change = new_calls if event.effect != "read" and event.status not in FAILED else last_change
            known.append(streak := _Streak(read[1] if read else "", [], new_calls))
        if not streak.calls or last_change > streak.new_calls or new_calls - streak.new_calls > _MAX_NEW_BETWEEN:
            streak.calls = []
            streaks.append(streak.calls)
        streak.calls.append(call)
        streak.new_calls = new_calls
    return streaks


def _is_near(one: str, other: str, distance: float) -> bool:
    return one == other or (
        distance > 0 and Levenshtein.normalized_distance(one, other, score_cutoff=distance) < distance
    )


def _outcome(call: Step) -> Hashable:
    """Without the times and request ids that differ even where nothing else does."""
    event = call.event
    return event.status in FAILED, _VOLATILE.sub("", event.result or event.error_message)


def _read(call: Step) -> tuple[Hashable, str] | None:
    """What the call is about, which must be equal, and its text, which must be near. None if that is unknown."""
    event = call.event
    if markers.SHAPE in event.parameters or markers.CUT in event.parameters:
        return tuple(markers.MARKER.findall(event.parameters)), ""
    # Five different addresses are five equal markers.
    if not event.parameters or event.has(Flag.DESCRIBED) or _PERSON.search(event.parameters):
        return (event.fingerprint, "") if event.fingerprint else None
    value = parsed(event.parameters)
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if not _CHANGES_BY_ITSELF.search(snake_case(key))}
        # What a model says of its command is not part of it.
        value = {
            key: item for key, item in value.items() if key not in _REMARKS or not event.verdict.has(Signal.ARGUMENTS)
        }
    text = canonical(as_text(value))
    numbered = [word for word in _WITH_A_DIGIT.findall(text) if not word.replace("_", "").isalpha()]
    ends = text if len(text) <= _MAX_COMPARED else text[-_MAX_COMPARED:] + text[:_MAX_COMPARED]
    return (*numbered, *_things(value, 0)), ends


def _things(value: Any, depth: int) -> Iterator[str]:
    for key, item in sorted(value.items()) if isinstance(value, dict) and depth < 4 else ():
        if _NAMES_A_THING.search(snake_case(key)):
            yield dumps(item)
        else:
            yield from _things(item, depth + 1)
