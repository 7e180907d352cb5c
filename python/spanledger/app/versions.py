"""Tells what changed between two versions of an agent."""

import math
from collections.abc import Iterator
from dataclasses import replace

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.filters import VersionsFilter
from spanledger.model.versions import Change, Compared, Use, VersionComparison, VersionRow
from spanledger.store.version_queries import Spread, Versions
from spanledger.store.where_clause import MAX_PAGE
from spanledger.text.amounts import duration, percent, usd
from spanledger.text.terminal_text import counted

FEW = 5
"""With fewer runs or calls on a side, no difference of degree is told."""
_STANDARD_ERRORS = 2.5
_LEAST_RATIO = 1.1
_USUAL = 0.5
"""What was in more than this share of the runs is missed, however few there are."""
_UNUSED = Use(runs=0, count=0, failures=0, with_status=0, p50_ms=None)
_ORDER = ("worse", "other", "better")


def compare(wanted: VersionsFilter, versions: Versions) -> VersionComparison:
    old, new = _chosen(wanted, versions.listed(replace(wanted, agent_version=(), limit=MAX_PAGE, cursor=""))["items"])
    before, after = versions.uses(wanted, old), versions.uses(wanted, new)
    tools, rules, models = (_side_by_side(before[kind], after[kind]) for kind in ("tools", "rules", "models"))
    changes = [
        *_of_runs(old, new, versions.spreads(wanted, old), versions.spreads(wanted, new)),
        *_of_uses("findings", rules, old, new, "{} fires", "{} no longer fires", ("worse", "better")),
        *_of_uses("tools", tools, old, new, "{} is called", "{} is no longer called"),
        *_of_failing(tools),
        *_of_uses("models", models, old, new, "{} answers", "{} no longer answers"),
    ]
    changes.sort(key=lambda change: _ORDER.index(change["direction"]))
    notes = list(_not_compared(old, new))
    return {
        "old": old,
        "new": new,
        "changes": changes,
        "tools": tools,
        "rules": rules,
        "models": models,
        "notes": notes,
    }


def _not_compared(*sides: VersionRow) -> Iterator[str]:
    for each in sides:
        name = each["agent_version"]
        if each["runs"] < FEW:
            yield f"{name} has only {counted(each['runs'], 'run')}, too few to compare rates, times or costs."
        if each["unpriced_runs"] and each["cost_per_run_usd"] is not None:
            yield f"The cost of {name} leaves out {counted(each['unpriced_runs'], 'run')} with unpriced calls."
    measures = {"failure_rate": "how runs ended", "p50_ms": "how long they took", "cost_per_run_usd": "what they cost"}
    if unknown := [words for name, words in measures.items() if any(each.get(name) is None for each in sides)]:
        yield f"Not on record for both versions, and so not compared: {', '.join(unknown)}."


def _chosen(wanted: VersionsFilter, known: list[VersionRow]) -> tuple[VersionRow, VersionRow]:
    """`known` are the newest first."""
    agents = sorted({each["agent_id"] for each in known})
    if agents[1:]:
        raise SpanledgerError(f"name one agent: versions are known of {', '.join(each[:80] for each in agents[:10])}")
    names = [each["agent_version"] for each in known]
    for name in filter(None, (wanted.old, wanted.new)):
        if name not in names:
            others = ", ".join(each[:80] for each in names[:10]) or "none"
            raise NotFoundError(f"no matching run has the version {name[:80]!r}; there are {others}")
    if not names[1:]:
        raise NotFoundError("the matching runs have fewer than two versions; an agent sets gen_ai.agent.version")
    new = names.index(wanted.new) if wanted.new else int(names[0] == wanted.old)
    old = names.index(wanted.old) if wanted.old else new + 1
    if old in (new, len(names)):
        raise SpanledgerError("name two different versions")
    return known[old], known[new]


def _side_by_side(old: dict[str, Use], new: dict[str, Use]) -> list[Compared]:
    found = [Compared(name=name, old=old.get(name, _UNUSED), new=new.get(name, _UNUSED)) for name in {*old, *new}]
    return sorted(found, key=lambda each: (-each["old"]["count"] - each["new"]["count"], each["name"]))


def _of_runs(old: VersionRow, new: VersionRow, before: dict[str, Spread], after: dict[str, Spread]) -> Iterator[Change]:
    for about, words, was, now, spell in (
        ("failures", "The share of runs that fail is", old["failure_rate"], new["failure_rate"], percent),
        ("latency", "The median run takes", old["p50_ms"], new["p50_ms"], duration),
        ("cost", "A run costs", old["cost_per_run_usd"], new["cost_per_run_usd"], usd),
    ):
        if was is not None and now is not None and _differ(before[about], after[about], was, now):
            message = f"{words} {spell(now)}, against {spell(was)} before."
            yield Change(about=about, direction="worse" if now > was else "better", message=message)


def _of_uses(
    about: str,
    uses: list[Compared],
    old: VersionRow,
    new: VersionRow,
    does: str,
    stopped: str,
    more_and_less: tuple[str, str] = ("other", "other"),
) -> Iterator[Change]:
    for each in uses:
        name, was, now = each["name"] or "A tool with no name", each["old"]["runs"], each["new"]["runs"]
        before, after = _share(was, old["runs"]), _share(now, new["runs"])
        then, these = (f"{part:,} of {counted(side['runs'], 'run')}" for part, side in ((was, old), (now, new)))
        if not now and (before.mean > _USUAL or _differ(before, after)):
            message = f"{stopped.format(name)}. It was in {then}."
        elif now and (not was or _differ(before, after)):
            message = f"{does.format(name)} in {these}, {f'against {then}' if was else 'and never'} before."
        else:
            continue
        yield Change(about=about, direction=more_and_less[after.mean < before.mean], message=message)


def _of_failing(tools: list[Compared]) -> Iterator[Change]:
    for tool in tools:
        before, after = (
            _share(use["failures"], use["count"] if use["with_status"] else 0) for use in (tool["old"], tool["new"])
        )
        if _differ(before, after):
            message = f"{tool['name']} fails in {percent(after.mean)} of calls, against {percent(before.mean)} before."
            yield Change(about="failures", direction="worse" if after.mean > before.mean else "better", message=message)


def _share(part: int, whole: int) -> Spread:
    share = part / whole if whole else 0
    return Spread(whole, share, share * (1 - share))


def _differ(one: Spread, other: Spread, *shown: float) -> bool:
    """By more than chance, and by enough to matter. `shown` are the figures to be told, if those are not the means."""
    if min(one.size, other.size) < FEW:
        return False
    error = math.sqrt(one.variance / (one.size - 1) + other.variance / (other.size - 1))
    less, more = sorted(shown or (one.mean, other.mean))
    return abs(one.mean - other.mean) > _STANDARD_ERRORS * error and more > less * _LEAST_RATIO
