"""Applies the redactor to every text of an OTLP message, in place."""

import json
from typing import Any

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer
from google.protobuf.message import Message
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.logs.v1.logs_pb2 import LogRecord
from opentelemetry.proto.trace.v1.trace_pb2 import Span

from spanledger.otlp.protobuf import Reader
from spanledger.text.jsonio import dumps
from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import Scrubber, digests, markers, sidecar
from spanledger_sdk.redaction.scanned_texts import ScannedTexts

Pairs = RepeatedCompositeFieldContainer[KeyValue]
_VALUE_KEYS = ("value", "Value")
_FIELDS = {str: "string_value", bool: "bool_value", int: "int_value", float: "double_value"}


class Masker:
    """For one request.

    Nothing is cut to size here: the receiver needs whole messages, and cuts them once it has read them.
    """

    def __init__(self, scrubber: Scrubber, scanned: ScannedTexts) -> None:
        """Both give tagged text."""
        self._scrubber = scrubber
        self._value_of = Reader().value
        self._masked = scanned.masked
        self._harmless: set[bytes] = set()
        self.changes = 0
        """How many texts it has changed so far."""

    def span(self, span: Span) -> None:
        holder = self._holder(span.attributes)
        holder.field(span, "name", sidecar.NAME)
        self.fields(span, "trace_state")
        holder.field(span.status, "message", sidecar.STATUS)
        for event in span.events:
            self.named(event, event.attributes)
        for link in span.links:
            self.fields(link, "trace_state")
        # The Collector cannot take an attribute out of a link, so the links' digests go with the span's.
        of_links = [entry for link in span.links for entry in self._link(link.attributes)]
        if of_links:
            holder.kept.put(sidecar.LINKS, holder.received.entries(sidecar.LINKS) or of_links)
        holder.close()

    def record(self, record: LogRecord) -> None:
        holder = self._holder(record.attributes)
        holder.field(record, "event_name", sidecar.NAME)
        self.fields(record, "severity_text")
        holder.kept.put(sidecar.BODY, self._value(record.body, "", holder.received, sidecar.BODY))
        holder.close()

    def named(self, message: Message, attributes: Pairs, name: str = "name") -> None:
        """An event, a scope, or with no `name` a resource."""
        holder = self._holder(attributes)
        if name:
            holder.field(message, name, sidecar.NAME)
        holder.close()

    def fields(self, message: Message, *fields: str) -> None:
        """Those that no row has, and so need no digests."""
        for field in fields:
            text = getattr(message, field)
            if text and (masked := digests.plain(self.text(text))) != text:
                setattr(message, field, masked)

    def text(self, text: str, key: str = "") -> str:
        masked = self._masked(text, key)
        self.changes += masked != text
        return masked

    def _holder(self, attributes: Pairs) -> "_Holder":
        doubtful = self._doubtful(attributes)
        came = [pair.value.string_value for pair in doubtful if pair.key == sidecar.ATTRIBUTE]
        if came:
            take(attributes, sidecar.ATTRIBUTE)
            doubtful = self._doubtful(attributes)
        holder = _Holder(self, attributes, sidecar.Received({sidecar.ATTRIBUTE: came[0]} if came else {}))
        for key, entries in self._pairs(doubtful, attributes, holder.received):
            holder.kept.put(key, entries)
        return holder

    def _link(self, attributes: Pairs) -> list[str]:
        found = self._pairs(self._doubtful(attributes), attributes, sidecar.Received({}))
        return [entry for _, entries in found for entry in entries]

    def _doubtful(self, attributes: Pairs) -> list[KeyValue]:
        """Most pairs come again on span after span."""
        return [pair for pair in attributes if pair.SerializeToString() not in self._harmless]

    def _pairs(self, pairs: list[KeyValue], among: Pairs, received: sidecar.Received) -> list[tuple[str, list[str]]]:
        """Masks them, and gives each key that has markers with their entries."""
        found, keys = [], set[str]()
        for pair in pairs:
            key, before = pair.key, self.changes
            # As in `{"name": "DB_PASSWORD", "value": …}`.
            meant = (self._sensitive_name(among) or key) if key in _VALUE_KEYS else key
            entries = self._value(pair.value, meant, received, key)
            if (tagged := self.text(digests.attach(key, received.entries(key)))) != key:
                plain, of_key = digests.detach(tagged)
                pair.key = f"{plain} {len(keys)}" if plain in keys else plain
                keys.add(pair.key)
                entries = of_key + entries
            if entries:
                found.append((pair.key, entries))
            elif self.changes == before and key not in _VALUE_KEYS:
                self._harmless.add(pair.SerializeToString())
        return found

    def _sensitive_name(self, attributes: Pairs) -> str:
        given = (pair.value.string_value for pair in attributes[:32] if pair.key.lower() in ("name", "key"))
        return next(filter(self._scrubber.redactor.is_sensitive, given), "")

    def _value(self, value: AnyValue, key: str, received: sidecar.Received, place: str) -> list[str]:
        """Masks it, and gives the entries of its markers."""
        if text := value.string_value:
            if key in names.APPROVER_KEYS:
                value.string_value = self._scrubber.approver(text)
                return []
            if (tagged := self.text(received.tagged(place, text), key)) == text and markers.REDACTED not in text:
                return []
            value.string_value, entries = digests.detach(tagged)
            return entries
        given = received.tagged(place, self._value_of(value))
        if isinstance(given, str):
            # Bytes, or an empty text.
            masked, entries = digests.detach(self.text(given, key))
            if masked != given:
                value.string_value = masked
            return entries
        # As JSON under its key, which is how the receiver would redact it. Only a sensitive key matters there.
        given = dumps({key if self._scrubber.redactor.is_sensitive(key) else "": given})
        masked, entries = digests.detach(self.text(given))
        if masked != given:
            value.Clear()
            _fill(value, _only_value(masked))
        return entries


class _Holder:
    """The sidecar that came with some attributes, and the one that replaces it."""

    def __init__(self, masker: Masker, attributes: Pairs, received: sidecar.Received) -> None:
        self._masker, self._attributes, self.received = masker, attributes, received
        self.kept = sidecar.Sidecar()

    def field(self, message: Message, field: str, place: str) -> None:
        text = getattr(message, field)
        if text and (tagged := self._masker.text(self.received.tagged(place, text))) != text:
            setattr(message, field, self.kept.plain(place, tagged))

    def close(self) -> None:
        for key, text in self.kept.as_attribute().items():
            self._attributes.add(key=key).value.string_value = text


def take(attributes: Pairs, key: str) -> None:
    for place in reversed([place for place, pair in enumerate(attributes) if pair.key == key]):
        del attributes[place]


class _Object(list[tuple[str, Any]]):
    """Two keys that were masked alike are still two."""


def _only_value(text: str) -> Any:
    try:
        [(_, value)] = json.loads(text, object_pairs_hook=_Object)
    except (ValueError, RecursionError):
        return markers.withheld("nesting")
    return value


def _fill(target: AnyValue, value: Any) -> None:
    if isinstance(value, _Object):
        seen: set[str] = set()
        target.kvlist_value.SetInParent()
        for place, (key, item) in enumerate(value):
            _fill(target.kvlist_value.values.add(key=f"{key} {place}" if key in seen else key).value, item)
            seen.add(key)
    elif isinstance(value, list):
        target.array_value.SetInParent()
        for item in value:
            _fill(target.array_value.values.add(), item)
    elif value is not None:
        setattr(target, _FIELDS[type(value)], value)
