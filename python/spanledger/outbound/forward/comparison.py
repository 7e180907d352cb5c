"""Compares rows and findings with what a destination holds, and has the difference delivered."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from hashlib import blake2b

from spanledger.ledger.ranges import Ranges
from spanledger.outbound.forward.delivery import Change, Delivery
from spanledger.store.feed_queries import FeedQueries, Shown
from spanledger.store.forwarded import IN_DOUBT, REMOVED, Forwarded, Kind, Sent, today
from spanledger.text.jsonio import Json, dumps

BATCH = 4000


class Why(Enum):
    """Why some rows are compared."""

    NEW = auto()
    CHANGED = auto()
    ERASED = auto()


@dataclass(frozen=True)
class Comparison:
    queries: FeedQueries
    forwarded: Forwarded
    delivery: Delivery
    epoch: int
    """Every state is hashed with it, so that a destination that was emptied differs in all."""
    key: bytes
    """The secret with which events are hashed, so that a hash confirms no guess at erased content."""
    first_day: int
    ends: Mapping[str, int]
    """How far each log is analysed. A later row would show no approval, and waits until the cursor reaches it."""
    public_url: str

    def events(self, trace_ids: Collection[str], loose: Ranges, why: Why) -> None:
        """The rows of these runs, and those in no run among `loose`."""
        for group in self.queries.in_groups(trace_ids, BATCH):
            self._group(group, Ranges(), why)
        for piece in loose.in_pieces(BATCH):
            self._group([], piece, why)

    def again(self, documents: Collection[Sent], why: Why) -> None:
        events = [each for each in documents if each.kind == Kind.EVENT]
        self.events({each.trace_id for each in events} - {""}, _places_of([x for x in events if not x.trace_id]), why)
        ids = [each.item for each in documents if each.kind == Kind.FINDING]
        self.findings(self.queries.finding_stamps(ids, self.epoch, self.first_day))

    def findings(self, stamps: Mapping[str, int]) -> None:
        held = self.forwarded.by_id(Kind.FINDING, stamps)
        changes = {item: Change(each._replace(state=REMOVED)) for item, each in held.items()}
        for row, day in self.queries.findings([item for item, stamp in stamps.items() if stamp != REMOVED]):
            item, trace_id = row["finding_id"], row["trace_id"]
            url = f"{self.public_url}/runs/{trace_id}" if self.public_url and trace_id else ""
            fields: Json = {"@timestamp": row["timestamp"], **row, "url": url}
            changes[item] = Change(Sent(Kind.FINDING, item, stamps[item], day, trace_id), fields, _as_json(fields))
        self.delivery.deliver(list(changes.values()), held)

    def _group(self, trace_ids: Collection[str], loose: Ranges, why: Why) -> None:
        stamps = self.queries.run_stamps(trace_ids)
        shown = {each.row["audit_event_id"]: each for each in self.queries.shown(trace_ids, loose)}
        ours = [each for each in self.forwarded.documents(trace_ids, Ranges()) if each.kind == Kind.EVENT]
        if why is not Why.NEW:
            ours += [each for each in self.forwarded.documents((), loose) if not each.trace_id]
        held = {each.item: each for each in ours}
        held |= self.forwarded.by_id(Kind.EVENT, shown.keys() - held.keys())
        changes = {
            item: self._event(each)
            for item, each in shown.items()
            if each.day >= self.first_day and each.row["log_index"] < self.ends.get(each.row["log_id"], 0)
        }
        # One that is no longer shown has turned out to be a repeat, or else it is archived and may stay.
        hidden = self.queries.stored(_places_of([each for each in ours if each.item not in shown]))
        for each in ours:
            is_hidden = each.item not in shown and hidden.holds(each.log_id, each.log_index)
            if each.item not in changes and (why is Why.ERASED or each.state == IN_DOUBT or is_hidden):
                changes[each.item] = Change(each._replace(state=REMOVED))
        days = dict.fromkeys(trace_ids, 0)
        for row, _, day in shown.values():
            days[row["trace_id"]] = max(days.get(row["trace_id"], 0), day)
        runs = [Sent(Kind.RUN, each, stamps.get(each, 0), days[each] or today()) for each in trace_ids]
        self.delivery.deliver(list(changes.values()), held, runs)

    def _event(self, shown: Shown) -> Change:
        row = shown.row
        fields: Json = {"@timestamp": row["timestamp"], **row, "has_approval": shown.has_approval}
        text = _as_json(fields)
        state, place = hashed(self.key + self.epoch.to_bytes(8) + text), (row["log_id"], row["log_index"])
        return Change(Sent(Kind.EVENT, row["audit_event_id"], state, shown.day, row["trace_id"], *place), fields, text)


def hashed(data: bytes) -> int:
    return max(int.from_bytes(blake2b(data, digest_size=8).digest()), REMOVED + 1)


def _as_json(fields: Json) -> bytes:
    return dumps(fields).encode(errors="replace")


def _places_of(events: Collection[Sent]) -> Ranges:
    return Ranges((each.log_id, each.log_index, each.log_index) for each in events)
