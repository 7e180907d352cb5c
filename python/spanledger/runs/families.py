"""Reads the traces of a coding agent that give each other events, which have to be assembled together.

All the traces of a session are one family. Of a long one, `read_nearby` reads only the prompts around some traces, so
that the work does not grow with the session.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from math import inf
from types import MappingProxyType

from spanledger.model.derived_records import Link
from spanledger.model.event import Event, Flag
from spanledger.runs.links import PROMPTED, THREAD, family_links, key, sought_by
from spanledger.runs.prompts import TWINS_WITHIN, is_coding, is_prompt, thread_of
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts, Outline

_LONG = 24
"""Traces. A session with no more is read whole."""
SaveLinks = Callable[[set[Link]], None]


def read_families(
    facts: Facts,
    derived: Derived,
    traces: dict[str, list[Event]],
    trace_ids: Collection[str],
    save_links: SaveLinks = lambda links: None,
    more: Mapping[str, list[Event]] = MappingProxyType({}),
) -> set[str]:
    """Adds these traces to `traces`, with all that may give them events or take theirs. Returns the ids of all.

    `more` are events that are not in the store.
    """
    reader = _Reader(facts, derived, traces, save_links, more, inf)
    reader.add(trace_ids)
    return reader.found


def read_nearby(
    facts: Facts,
    derived: Derived,
    traces: dict[str, list[Event]],
    trace_ids: Collection[str],
    save_links: SaveLinks = lambda links: None,
) -> set[str]:
    """As `read_families`, but it returns only the ids whose runs come out as they would with their whole family.

    Those are the traces that were asked for, and all whose runs these could change. Others are read for their sake.
    """
    reader = _Reader(facts, derived, traces, save_links, {}, _LONG)
    reader.add(trace_ids)
    needed, sessions = set(reader.found), dict[int, _LongSession]()
    while reader.long:
        sessions |= {x: _LongSession(x, facts.outline(its)) for x, its in reader.long.items() if x not in sessions}
        times = [[fact.timestamp for fact in traces.get(each, ()) if is_coding(fact)] for each in needed]
        for session in sessions.values():
            reader.add(session.around([(min(each), max(each)) for each in times if each]))
        partial = {each for session in sessions.values() for each in session.partial(reader.found)} - needed
        changed = {each for session in sessions.values() for each in session.prompted()}
        if sessions.keys() == reader.long.keys() and partial.isdisjoint(changed):
            return reader.found - partial
        needed |= partial & changed
    return reader.found


class _Reader:
    """Follows family links, but not those of a session with over `longest` traces."""

    def __init__(
        self,
        facts: Facts,
        derived: Derived,
        traces: dict[str, list[Event]],
        save_links: SaveLinks,
        more: Mapping[str, list[Event]],
        longest: float,
    ) -> None:
        self._facts, self._derived, self._save_links = facts, derived, save_links
        self._traces, self._more, self._longest = traces, more, longest
        self.found: set[str] = set()
        self.long: dict[int, set[str]] = {}
        """By the key of each of those sessions, its traces."""

    def add(self, trace_ids: Iterable[str]) -> None:
        traces, fresh = self._traces, set(trace_ids) - self.found
        while fresh:
            self.found |= fresh
            for event in self._facts.of_traces(fresh - traces.keys()):
                traces.setdefault(event.trace_id, []).append(event)
            for trace_id in fresh & self._more.keys():
                traces.setdefault(trace_id, []).extend(self._more[trace_id])
            if not (links := family_links(fact for trace_id in fresh for fact in traces.get(trace_id, ()))):
                break
            self._save_links(links)
            fresh = self._relatives(links) - self.found

    def _relatives(self, links: Collection[Link]) -> set[str]:
        links = [link for link in links if link.key not in self.long or link.side not in (THREAD, PROMPTED)]
        stored = self._derived.links_at(sought_by(links, self._derived.link_sides())) if links else []
        # A session's prompts bear on each other only if it has events that do not name their prompt.
        with_loose = {link.key for link in links if link.side == THREAD}
        stored += self._derived.links(PROMPTED, {link.key for link in stored if link.side == THREAD} - with_loose)
        sessions: dict[int, set[str]] = {}
        for link in (*links, *stored):
            if link.side in (THREAD, PROMPTED):
                sessions.setdefault(link.key, set()).add(link.trace_id)
        with_loose |= {link.key for link in stored if link.side == THREAD}
        self.long |= {x: its for x, its in sessions.items() if len(its) > self._longest and x in with_loose}
        return {link.trace_id for link in stored if link.key not in self.long or link.side not in (THREAD, PROMPTED)}


class _LongSession:
    """A session as stretches of time, each from one prompt to the next. The first is before any prompt.

    An event goes to the prompt of its stretch, so a stretch is settled by the traces that have an event in it.
    """

    def __init__(self, session: int, outline: Outline) -> None:
        self._extents = outline.extents
        own = [fact for fact in outline.starts if key(*thread_of(fact)) == session]
        # The events of a sub-agent's session go to the prompts of another, so it is not cut.
        is_a_part = any(fact.has(Flag.SPAWNED) or fact.has(Flag.ASIDE) for fact in own)
        prompts = [] if is_a_part else [fact for fact in own if is_prompt(fact)]
        times = sorted(prompt.timestamp for prompt in prompts)
        self._cuts = times[:1] + [time for before, time in pairwise(times) if time - before > TWINS_WITHIN]
        self._prompts: dict[str, set[int]] = {}
        """By trace, the stretches in which it has a prompt."""
        for prompt in prompts:
            self._prompts.setdefault(prompt.trace_id, set()).add(self._stretch(prompt.timestamp))
        self._settled: set[int] = set()

    def around(self, extents: Sequence[tuple[int, int]]) -> set[str]:
        """The traces that settle the stretches at these times, and the one before, which a new prompt cuts short."""
        for first, last in extents:
            self._settled.update(range(max(self._stretch(first) - 1, 0), self._stretch(last) + 1))
        settled, following = sorted(self._settled), {stretch + 1 for stretch in self._settled}
        # The next prompt keeps out the later events of those traces.
        found = {trace_id for trace_id, its in self._prompts.items() if not its.isdisjoint(following)}
        for trace_id, (first, last) in self._extents.items():
            if bisect_right(settled, self._stretch(last)) > bisect_right(settled, self._stretch(first) - 1):
                found.add(trace_id)
        return found

    def prompted(self) -> set[str]:
        """The traces with a prompt in a settled stretch."""
        return {trace_id for trace_id, its in self._prompts.items() if not its.isdisjoint(self._settled)}

    def partial(self, trace_ids: Collection[str]) -> set[str]:
        """Those of these traces that may get too many events, or too few. One with no prompt gets none after one."""
        return {
            trace_id
            for trace_id in self._extents.keys() & trace_ids
            if not self._prompts.get(trace_id, {self._stretch(self._extents[trace_id][0])}) <= self._settled
        }

    def _stretch(self, time: int) -> int:
        return bisect_right(self._cuts, time)
