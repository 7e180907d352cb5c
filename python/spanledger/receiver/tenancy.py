"""What a tenant's token sends is stored as that tenant's, and in no run of anyone else's."""

import threading
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from spanledger.model.event import Event
from spanledger.model.ids import Digest, keyed_id, trace_id_apart
from spanledger.model.telemetry import Rejected
from spanledger.store.facts import Facts

_MAX_CLAIMS = 50_000


class Tenancy:
    def __init__(self, facts: Facts, digest: Digest) -> None:
        self._facts, self._digest = facts, digest
        self._claims: dict[str, str] = {}
        """The tenants of the latest traces, which may not be stored yet."""
        self._claiming = threading.Lock()

    def only_for(self, tenant: str, items: Iterable[Event | Rejected]) -> Iterator[Event | Rejected]:
        """Two tenants may well give a session or a run the same name. They cannot draw the same trace id."""
        items = iter(items)
        while piece := list(islice(items, 1024)):
            events = [each for each in piece if isinstance(each, Event) and each.tenant_id in ("", tenant)]
            drawn = {event.trace_id for event in events if _has_a_drawn_id(event)}
            homes = self._homes({event.trace_id for event in events} - {""}, drawn, tenant)
            for item in piece:
                if isinstance(item, Rejected):
                    yield item
                elif item.tenant_id in ("", tenant) and (not item.trace_id or item.trace_id in homes):
                    yield self._placed(item, tenant, homes.get(item.trace_id, ""))
                elif item.ordinal == 0 or item.origin == "record":
                    yield Rejected("it names another tenant than the token's, or is in another tenant's trace")

    def home_of(self, trace_id: str, tenant: str) -> str:
        """The trace that this tenant's events of that run go in."""
        return self._homes({trace_id}, (), tenant).get(trace_id, "")

    def _homes(self, trace_ids: set[str], drawn: Collection[str], tenant: str) -> dict[str, str]:
        """The trace to store each in. A name goes to the first tenant that uses it, and others get a trace apart."""
        apart = {trace_id: trace_id_apart(trace_id, tenant) for trace_id in trace_ids if trace_id not in drawn}
        owners, homes = self._facts.tenants_of({*trace_ids, *apart.values()}), {}
        with self._claiming:
            for trace_id in trace_ids:
                other = apart.get(trace_id, "")
                for each in (other, trace_id) if other in owners else (trace_id, other):
                    if each and owners.get(each, {tenant}) == {tenant} == {self._claims.setdefault(each, tenant)}:
                        homes[trace_id] = each
                        break
            if len(self._claims) > 2 * _MAX_CLAIMS:
                self._claims = dict(islice(self._claims.items(), len(self._claims) - _MAX_CLAIMS, None))
        return homes

    def _placed(self, event: Event, tenant: str, trace_id: str) -> Event:
        """Its id was made without the tenant, so another tenant's event may have the same."""
        if trace_id != event.trace_id or not (trace_id or event.tenant_id):
            event.audit_event_id = keyed_id(event.audit_event_id, self._digest, tenant)
        event.trace_id, event.tenant_id = trace_id, tenant
        return event


def _has_a_drawn_id(event: Event) -> bool:
    """`otel.trace_id` is set where a span's run has a name of its own."""
    return event.origin == "span" and '"otel.trace_id"' not in event.metadata
