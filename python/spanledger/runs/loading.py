"""Reads traces from the store together with those that bear on them, and assembles their runs."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from spanledger.event import Event
from spanledger.runs.assemble import assemble
from spanledger.runs.links import JOINED, joins_of, key, links_of, partners
from spanledger.runs.model import Run
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.records import Link

MAX_HOPS = 3
"""A call leads to an approval, that to an earlier call which may have used it up, and that to other approvals.
Traces at the last hop are read only for the sake of the rest."""


@dataclass
class Loaded:
    runs: list[Run]
    """Those asked for, and those that these may have changed."""
    links: set[Link]


def load_runs(
    facts: Facts,
    derived: Derived,
    trace_ids: Collection[str],
    more_links: Callable[[Run], Iterable[Link]] = lambda run: (),
    whole: Mapping[str, list[Event]] | None = None,
) -> Loaded:
    """`whole` has all the events of some of these traces, which then need not be read."""
    traces = dict(whole or {})
    stored_sides = derived.link_sides()
    sought: set[tuple[str, int]] = set()
    new = set(trace_ids)
    for hop in range(MAX_HOPS + 1):
        for event in facts.of_traces(new - traces.keys()):
            traces.setdefault(event.trace_id, []).append(event)
        runs = assemble(traces)
        if hop == MAX_HOPS:
            runs = [run for run in runs if run.trace_id not in new]
        links = {link for run in runs for link in (*links_of(run), *more_links(run))}
        wanted = {(JOINED, key(trace_id)) for trace_id in traces} if JOINED in stored_sides else set()
        for side in {link.side for link in links}:
            for partner in partners(side, stored_sides):
                wanted |= {(partner, link.key) for link in links if link.side == side}
        if hop == MAX_HOPS or not (new := _linked(derived, wanted - sought) - traces.keys()):
            break
        sought |= wanted
    return Loaded(runs, links | {link for run in runs for link in joins_of(run)})


def _linked(derived: Derived, wanted: set[tuple[str, int]]) -> set[str]:
    keys: dict[str, list[int]] = {}
    for side, found in wanted:
        keys.setdefault(side, []).append(found)
    return {link.trace_id for side in keys for link in derived.links(side, keys[side])}
