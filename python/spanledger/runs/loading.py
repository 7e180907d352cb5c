"""Reads traces from the store together with those that bear on them, and assembles their runs."""

from collections.abc import Callable, Collection, Iterable, Mapping
from types import MappingProxyType

from spanledger.model.derived_records import Link
from spanledger.model.event import Event
from spanledger.runs.assemble import assemble
from spanledger.runs.grading import SHIPPED, Grader
from spanledger.runs.links import JOINED, family_links, joins_of, key, links_of, partners
from spanledger.runs.model import Run
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts

MAX_HOPS = 3
"""A call leads to an approval, that to an earlier call which may have used it up, and that to other approvals.
Traces at the last hop are read only for the sake of the rest."""


def load_runs(
    facts: Facts,
    derived: Derived,
    trace_ids: Collection[str],
    more_links: Callable[[Run], Iterable[Link]] = lambda run: (),
    whole: Mapping[str, list[Event]] | None = None,
    save_links: Callable[[set[Link]], None] = lambda links: None,
    grader: Grader = SHIPPED,
) -> list[Run]:
    """The runs that were asked for, and those that these may have changed.

    `whole` has all the events of some of the traces, which then need not be read.
    """
    traces = dict(whole or {})
    sought: set[tuple[str, int]] = set()
    new = set(trace_ids)
    for hop in range(MAX_HOPS + 1):
        new |= read_families(facts, derived, traces, new, save_links)
        runs = assemble(traces, grader)
        if hop == MAX_HOPS:
            runs = [run for run in runs if run.trace_id not in new]
        links = {link for run in runs for link in (*links_of(run), *more_links(run))}
        save_links(links)
        if hop == MAX_HOPS:
            break
        sides = derived.link_sides()
        wanted = {*_wanted(links, sides), *((JOINED, key(trace_id)) for trace_id in traces if JOINED in sides)}
        if not (new := {link.trace_id for link in derived.links_at(wanted - sought)} - traces.keys()):
            break
        sought |= wanted
    save_links({link for run in runs for link in joins_of(run)})
    return runs


def read_families(
    facts: Facts,
    derived: Derived,
    traces: dict[str, list[Event]],
    trace_ids: Collection[str],
    save_links: Callable[[set[Link]], None] = lambda links: None,
    more: Mapping[str, list[Event]] = MappingProxyType({}),
) -> set[str]:
    """Adds these traces to `traces`, with all that may give them events or take theirs. Returns the ids of all.

    `more` are events that are not in the store.
    """
    found, fresh = set[str](), set(trace_ids)
    while fresh:
        found |= fresh
        for event in facts.of_traces(fresh - traces.keys()):
            traces.setdefault(event.trace_id, []).append(event)
        for trace_id in fresh & more.keys():
            traces.setdefault(trace_id, []).extend(more[trace_id])
        if not (links := family_links(fact for trace_id in fresh for fact in traces.get(trace_id, ()))):
            break
        save_links(links)
        fresh = {link.trace_id for link in derived.links_at(_wanted(links, derived.link_sides()))} - found
    return found


def with_partners(derived: Derived, links: Collection[Link]) -> set[str]:
    """Those traces of these links that another trace bears on."""
    wanted = _wanted(links, derived.link_sides() if links else ())
    holders: dict[tuple[str, int], set[str]] = {}
    for link in derived.links_at(wanted):
        holders.setdefault((link.side, link.key), set(wanted[link.side, link.key])).add(link.trace_id)
    return {trace_id for place, traces in holders.items() if len(traces) > 1 for trace_id in wanted[place]}


def _wanted(links: Collection[Link], stored_sides: Collection[str]) -> dict[tuple[str, int], list[str]]:
    """The side and key of each possible partner, with the traces that look for it."""
    others = {side: partners(side, stored_sides) for side in {link.side for link in links}}
    wanted: dict[tuple[str, int], list[str]] = {}
    for side, its_key, trace_id in links:
        for partner in others[side]:
            wanted.setdefault((partner, its_key), []).append(trace_id)
    return wanted
