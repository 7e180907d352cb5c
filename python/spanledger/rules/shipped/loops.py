"""An agent that is stuck, as against one that works through a list."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

from rapidfuzz.distance import Levenshtein

from spanledger.model.event import Flag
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
_WITH_A_DIGIT = re.compile(r"[^\W\d]*+\d\w*+|\w++")
_PERSON = re.compile(r"\[REDACTED:(?:email|phone|card|iban|ssn|ip)\]")
_MAX_COMPARED, _MAX_CLUSTERS = 1000, 20


def tool_loop(run: Run, given: Given) -> Iterator[Hit]:
    repeats, many = given.options["repeats"], given.options["many"]
    if len(run.calls) < min(repeats, many):
        return
    by_tool: dict[tuple[str, str], list[Step]] = {}
    for call in run.calls:
        by_tool.setdefault((call.context.agent_id, call.event.tool_name), []).append(call)
    for (agent, tool), calls in by_tool.items():
        alike = max(_clusters(calls, given.options["distance"]), key=len, default=[]) if len(calls) >= repeats else []
        if alike and len(alike) >= repeats:
            message = f"{tool} was called {len(alike)} times with the same or nearly the same parameters."
            yield Hit(message, alike[:20], key=f"{agent} {tool}")
        elif len(calls) > many > 0:
            yield Hit(
                f"{tool} was called {len(calls)} times in one run.", calls[:20], f"{agent} {tool}", severity="medium"
            )


def _clusters(calls: list[Step], distance: float) -> Iterator[list[Step]]:
    about: dict[Hashable, list[tuple[str, list[Step]]]] = {}
    for call in calls:
        if (read := _read(call)) is None:
            continue
        clusters = about.setdefault(read[0], [])
        near = (
            steps
            for text, steps in clusters[-_MAX_CLUSTERS:]
            if text == read[1] or Levenshtein.normalized_distance(text, read[1], score_cutoff=distance) < distance
        )
        if (cluster := next(near, None)) is None:
            clusters.append((read[1], [call]))
        else:
            cluster.append(call)
    return (steps for clusters in about.values() for _, steps in clusters)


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
