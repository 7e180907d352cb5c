"""Sorts runs into golden, edge and anomaly, and takes an even sample of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import chain, islice, pairwise, zip_longest
from math import ceil

from spanledger.model.datasets import DatasetCounts, Difficulty, Kind
from spanledger.model.event import FAILED
from spanledger.model.filters import DatasetFilter
from spanledger.store.run_profiles import Profile

LAYERS = ("succeeded", "approved", "well_behaved")


@dataclass(slots=True)
class Candidate:
    trace_id: str
    difficulty: Difficulty
    duration_ms: float | None
    uses: frozenset[tuple[str, str]]
    """Each tool with the names of its parameters."""
    kinds: list[Kind] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)


def classify(profiles: Iterable[Profile], wanted: DatasetFilter) -> tuple[list[Candidate], DatasetCounts]:
    """The runs that are of some kind, and how many there were at each stage."""
    counts = dict.fromkeys(DatasetCounts.model_fields, 0)
    by_agent: dict[str, list[Candidate]] = defaultdict(list)
    known: dict[frozenset[tuple[str, str]], frozenset[tuple[str, str]]] = {}
    for run in profiles:
        uses = frozenset([(call.tool_name, call.parameter_names) for call in run.calls])
        found = Candidate(run.trace_id, _difficulty(run), run.duration_ms, known.setdefault(uses, uses))
        by_agent[run.agent_id].append(found)
        passed = _layers_passed(run, wanted)
        for stage in ("runs", *LAYERS[:passed]):
            counts[stage] += 1
        found.reasons = [f"finding {rule}" for rule in run.rules]
        found.reasons += sorted({f"{call.tool_name} failed" for call in run.calls if call.failed})
        found.reasons += ["the run failed"] * (run.outcome in FAILED)
        if found.reasons or passed == len(LAYERS):
            found.kinds.append("anomaly" if found.reasons else "golden")
    for runs in by_agent.values():
        _mark_edges(runs, wanted.rare)
    candidates = [run for runs in by_agent.values() for run in runs if run.kinds]
    return candidates, DatasetCounts(**counts | Counter[str](kind for run in candidates for kind in run.kinds))


def _layers_passed(run: Profile, wanted: DatasetFilter) -> int:
    calls = run.calls
    if not calls or run.outcome in FAILED or any(call.failed for call in calls):
        return 0
    if any(call.is_high_risk and not call.approved for call in calls):
        return 1
    repeats = any(
        one.tool_name == other.tool_name and one.parameter_hash == other.parameter_hash != 0
        for one, other in pairwise(calls)
    )
    well_behaved = (
        len(calls) <= wanted.max_calls
        and (wanted.allow_repeats or not repeats)
        and (wanted.allow_unfinished or (run.finished and run.outcome != "pending_approval"))
        and (run.duration_ms or 0) <= wanted.max_seconds * 1000
    )
    return 3 if well_behaved else 2


def _difficulty(run: Profile) -> Difficulty:
    if len(run.calls) >= 5 or run.has_approval or any(call.approved or call.is_high_risk for call in run.calls):
        return "HARD"
    return "MEDIUM" if len(run.calls) >= 3 or any(call.parameter_count > 2 for call in run.calls) else "EASY"


def _mark_edges(runs: list[Candidate], rare: float) -> None:
    """Against the same agent's other runs."""
    tools, uses = Counter[str](), Counter[tuple[str, str]]()
    for used, count in Counter([run.uses for run in runs]).items():
        tools.update(dict.fromkeys((tool for tool, _ in used), count))
        uses.update(dict.fromkeys(used, count))
    durations = sorted([run.duration_ms for run in runs if run.duration_ms is not None])
    p95 = durations[ceil(0.95 * len(durations)) - 1] if durations else 0
    for run in runs:
        reasons = {
            f"rare tool {tool}" if tools[tool] <= rare * len(runs) else f"rare parameters {tool}({names})"
            for tool, names in run.uses
            if uses[tool, names] <= rare * len(runs)
        }
        if (run.duration_ms or 0) > p95:
            reasons.add("slower than p95")
        if reasons:
            run.kinds.append("edge")
            run.reasons += sorted(reasons)


def sample(candidates: Iterable[Candidate], limit: int, per_class: int | None) -> Iterator[Candidate]:
    """One from each class in turn. Within a class the order is by hash, so new runs disturb little of it."""
    classes: dict[tuple[int, Difficulty], list[Candidate]] = defaultdict(list)
    for run in candidates:
        classes[2 if "anomaly" in run.kinds else 1 if "edge" in run.kinds else 0, run.difficulty].append(run)
    ranked = (
        sorted(classes[key], key=lambda run: sha256(run.trace_id.encode()).digest())[:per_class]
        for key in sorted(classes, key=lambda key: (key[1], key[0]))
    )
    return islice(filter(None, chain.from_iterable(zip_longest(*ranked))), limit)
