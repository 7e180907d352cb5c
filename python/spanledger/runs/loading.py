"""Reads traces from the store together with those that bear on them, and assembles their runs."""

from collections.abc import Callable, Collection, Iterable, Mapping

from spanledger.model.derived_records import Link
from spanledger.model.event import Event
from spanledger.runs.assemble import assemble
from spanledger.runs.families import SaveLinks, read_families, read_nearby
from spanledger.runs.grading import SHIPPED, Grader
from spanledger.runs.links import FAMILY_SIDES, JOINED, joins_of, key, links_of, sought_by, source_links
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
    save_links: SaveLinks = lambda links: None,
    grader: Grader = SHIPPED,
    only_nearby: bool = False,
) -> list[Run]:
    """The runs that were asked for, and those that these may have changed.

    `whole` has all the events of some of the traces, which then need not be read. Unless `only_nearby`, a coding
    agent's run brings all the others of its session.
    """
    traces, read = dict(whole or {}), read_nearby if only_nearby else read_families
    sought: set[tuple[str, int]] = set()
    new, settled = set(trace_ids), set[str]()
    for hop in range(MAX_HOPS + 1):
        new = read(facts, derived, traces, new, save_links)
        settled |= new if hop < MAX_HOPS else set()
        assembled = assemble(traces, grader)
        runs = [run for run in assembled if run.trace_id in settled]
        links = {link for run in runs for link in (*links_of(run), *more_links(run))}
        save_links(links)
        if hop == MAX_HOPS:
            break
        sides = derived.link_sides()
        wanted = {*sought_by([link for link in links if link.side not in FAMILY_SIDES], sides)}
        wanted |= {(JOINED, key(run.trace_id)) for run in runs if JOINED in sides}
        # To give a run events is no reason to be read any further than `read` did.
        giving = {link for run in assembled for link in source_links(run)}
        found = derived.links_at(wanted - sought)
        new = {link.trace_id for link in found if link not in giving} - settled
        if not new:
            break
        sought |= wanted
    save_links({link for run in runs for link in joins_of(run)})
    return runs


def with_partners(derived: Derived, links: Collection[Link]) -> set[str]:
    """Those traces of these links that another trace bears on."""
    wanted = sought_by(links, derived.link_sides() if links else ())
    holders: dict[tuple[str, int], set[str]] = {}
    for link in derived.links_at(wanted):
        holders.setdefault((link.side, link.key), set(wanted[link.side, link.key])).add(link.trace_id)
    return {trace_id for place, traces in holders.items() if len(traces) > 1 for trace_id in wanted[place]}


def joined_with(derived: Derived, trace_ids: Iterable[str]) -> set[str]:
    """The traces that any of these has ever been joined with."""
    return {link.trace_id for link in derived.links(JOINED, set(map(key, trace_ids)))}
