"""The last step before an event may be written: mend its text, classify it, redact it, cut it, give it its id."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice, zip_longest
from operator import attrgetter
from typing import Any

from spanledger.conventions import relay
from spanledger.conventions.flatten import Flattener
from spanledger.conventions.tool_annotations import with_annotations
from spanledger.effects.classifier import Classifier
from spanledger.model import masked_values
from spanledger.model.event import Event, Flag
from spanledger.model.ids import event_id, keyed_id
from spanledger.model.telemetry import FEED_SCOPE, LogRecord, Rejected, Span, Telemetry
from spanledger.model.verdict import EFFECTS, RISKS, Signal, Verdict
from spanledger.provenance import cut_away
from spanledger.text import jsonio
from spanledger_sdk.redaction import Scrubber, digests, markers
from spanledger_sdk.redaction.scanned_texts import ScannedTexts
from spanledger_sdk.redaction.scrubber import MAX_NAME_BYTES, MAX_SCANNED, MIN_BARE_BASE64

MAX_ATTRIBUTES = 1024
MAX_VALUES_IN_METADATA = 8
"""All of an event's metadata together is cut at this many times the size of one value."""

_NAMES = (
    "name",
    "service_name",
    "scope",
    "agent_version",
    "tool_name",
    "approver_kind",
    "error_type",
    "provider",
    "model",
)
_IDENTIFIERS = relay.IDENTIFIERS
_CONTENT = ("parameters", "result", "rationale", "error_message")
_CLASSIFIED = frozenset(("tool_call", "tool_result", "decision"))
"""A call, and the events from which one that has no span or no arguments is known."""
_SOURCES = {"parameters": cut_away.WORDS, "result": cut_away.RESULTS}
_TEXT = (*_NAMES, *_IDENTIFIERS, "approver", *_CONTENT, "metadata", "resource")
_long_fields = attrgetter(*_CONTENT, "metadata")

_INSTRUCTIONS, _NEXT_MESSAGE = '[{"role":"system","content":"', '},{"role":'
"""As `model_calls.prompt_text` writes them."""

_BROKEN = re.compile("[\0\ud800-\udfff]")
_ESCAPED_NUL = re.compile(r"(?<!\\)((?:\\\\)*+)\\u0000")


class Normaliser:
    """Thread-safe. Whatever is stored has come through here."""

    def __init__(
        self, scrubber: Scrubber, classifier: Classifier | None = None, vocabularies: Mapping[str, Any] | None = None
    ) -> None:
        self._classify = (classifier or Classifier()).classify
        self._flatten = Flattener(vocabularies=vocabularies).flatten
        self._scrubber = scrubber = scrubber.tagging()
        self.masked = 0
        """How many values it has masked in content."""
        self._whole = ScannedTexts(scrubber.whole).masked
        self._content = ScannedTexts(scrubber.content).masked
        self._text = ScannedTexts(scrubber.text).masked
        self._attribute = ScannedTexts(scrubber.attribute).masked
        self._is_clean = scrubber.redactor.is_clean
        self._keeps_content = scrubber.policy.content == "redacted"
        self._shows_domains = scrubber.policy.show_domains
        self._limit = scrubber.policy.max_value_bytes
        self._small = min(self._limit, MIN_BARE_BASE64)
        self._short: dict[str, Callable[[str], str]] = {
            **dict.fromkeys(_NAMES, _cached(scrubber.name, MAX_NAME_BYTES)),
            **dict.fromkeys(_IDENTIFIERS, _cached(scrubber.identifier, MAX_NAME_BYTES)),
            "approver": scrubber.approver,
        }
        self._resource = _cached(lambda text: self._attributes(text, scrubber.text), self._limit)

    def events(self, items: Iterable[Telemetry | Event], at_a_time: int = 1) -> Iterator[Event | Rejected]:
        """`at_a_time` items go through each step together, which is quicker: its code stays in the processor's cache.

        Those items are all in memory at once, and if `items` raises, the ones read for that piece give no events.
        """
        items = map(_unless_our_own, items)
        while piece := list(islice(items, at_a_time)):
            yield from [item for item in piece if isinstance(item, Rejected)]
            unpacked = [_unpacked(item) for item in piece if not isinstance(item, Rejected)]
            kept = [item for item, _ in unpacked]
            made = self._flatten(kept)
            for (_, readings), events in zip(unpacked, made, strict=True):
                relayed = relay.apply(readings, events, self._scrubber) if readings else ()
                for event, verdict in zip_longest(events, relayed):
                    self.sanitise(event, verdict)
            for item, events in zip(kept, made, strict=True):
                for event in events:
                    if not event.audit_event_id:
                        plain_id = event_id(event, by_content := not isinstance(item, Span))
                        event.audit_event_id = keyed_id(plain_id, self._scrubber.digest) if by_content else plain_id
                    yield event

    def sanitise(self, event: Event, relayed: Verdict | None = None) -> None:
        """`relayed` is the verdict on its arguments as they were before the processor masked them."""
        if (call := call_of(event)) is None:
            event.effect = event.risk = event.signals = event.target = ""
            self._redact(event)
            return
        found = self._classify(*call)
        if relayed is not None:
            found = relayed._replace(target=found.target if found[:2] == relayed[:2] else "")
        verdict = _with_the_exported(with_annotations(found, event.metadata), event)
        is_clean = self._redact(event)
        event.effect, event.risk, event.signals, target = verdict
        event.target = self._target(*call, found, target, is_clean) if target and self._keeps_content else ""

    def _target(self, tool: str, arguments: str, found: Verdict, target: str, is_clean: bool) -> str:
        """A secret is known by the words around it, which a target leaves out. So it is taken from the masked text."""
        if not is_clean and (masked := digests.plain(self._whole(arguments))) != arguments:
            again = self._classify(tool, masked)
            target = again.target if again[:2] == found[:2] else ""
        # It may hold what the arguments did not show, such as decoded text.
        target = _BROKEN.sub("\ufffd", target)
        return target if target in arguments and is_clean else digests.plain(self._scrubber.text(target))

    def _redact(self, event: Event) -> bool:
        """Returns True if it was quick to see that nothing needs masking."""
        # All of `_NAMES`, `_IDENTIFIERS` and `_CONTENT`. Spelt out, this takes half the time.
        short = (
            f"{event.name}\n{event.service_name}\n{event.scope}\n{event.agent_version}\n{event.tool_name}\n"
            f"{event.approver_kind}\n{event.error_type}\n{event.provider}\n{event.model}\n{event.agent_id}\n"
            f"{event.session_id}\n{event.tenant_id}\n{event.user_id}\n{event.tool_call_id}\n{event.response_id}\n"
            f"{event.fingerprint}\n{event.approver}"
        )
        text = (
            f"{short}\n{event.parameters}\n{event.result}\n{event.rationale}\n{event.error_message}\n{event.metadata}"
        )
        if "\0" in text or "\\u0000" in event.metadata or (not text.isascii() and _BROKEN.search(text)):
            _repair(event)
        else:
            # Most events are small and hold nothing sensitive, which one search over all their text shows.
            data = text.encode()
            small = len(short) <= MAX_NAME_BYTES and len(data) < self._small
            needs_a_look = event.cut_away or ";base64," in text or markers.REDACTED in text or markers.CUT in text
            if small and self._keeps_content and not needs_a_look and self._is_clean(data):
                event.resource = event.resource and self._resource(event.resource)
                if markers.REDACTED in event.resource:
                    self._detach(event)
                return True
        self._scrub(event)
        return False

    def _scrub(self, event: Event) -> None:
        before = sum(text.count(markers.REDACTED) for text in _long_fields(event))
        for field, scrub in self._short.items():
            if value := getattr(event, field):
                setattr(event, field, scrub(value))
        had_content = any(_long_fields(event)[:-1])
        self._scrub_content(event)
        event.metadata = self._attributes(event.metadata, self._attribute, whole=self._keeps_content)
        event.resource = self._resource(event.resource)
        self._detach(event)
        kept = "\n".join(_long_fields(event))
        self.masked += max(kept.count(markers.REDACTED) - before, 0)
        if markers.CUT in kept:
            event.flag(Flag.CUT)
        if markers.WITHHELD in kept or (had_content and not self._keeps_content):
            event.flag(Flag.WITHHELD)

    def _scrub_content(self, event: Event) -> None:
        exported, lost = cut_away.read(event.cut_away), {}
        for field in _CONTENT:
            if not (value := getattr(event, field)):
                continue
            is_a_source = self._keeps_content and event.event_type in _SOURCES.get(field, ())
            if not is_a_source or len(value) > MAX_SCANNED:
                setattr(event, field, self._content(value))
                continue
            kept = self._scrubber.cut(whole := self._in_parts(value))
            setattr(event, field, kept)
            if kept != whole:
                lost[field] = cut_away.of_cut(whole, kept, self._limit if field == "result" else 0)
            elif field in exported and markers.CUT in kept:
                lost[field] = cut_away.rescanned(exported[field], self._rescanned, self._limit)
        event.cut_away = cut_away.written(lost, self._shows_domains)

    def _in_parts(self, text: str) -> str:
        """A model call's system prompt is masked apart from the messages after it, as it is the same on every turn."""
        if text.startswith(_INSTRUCTIONS) and (end := text.find(_NEXT_MESSAGE) + 1):
            first, rest = f"{text[:end]}]", f"[{text[end + 1 :]}"
            if jsonio.parsed(first) is not first and jsonio.parsed(rest) is not rest:
                return f"{self._whole(first)[:-1]},{self._whole(rest)[1:]}"
        return self._whole(text)

    def _rescanned(self, text: str) -> str:
        return self._scrubber.whole(_mended(text))

    def _detach(self, event: Event) -> None:
        """Moves the tags from the markers to `masked_values`."""
        found = {}
        for field in _TEXT:
            if "[" in (text := getattr(event, field)):
                text, entries = digests.detach(text)
                setattr(event, field, text)
                found[field] = entries if self._shows_domains else list(map(digests.without_domain, entries))
        event.masked_values = masked_values.written(found)

    def _attributes(self, text: str, scrub: Callable[[str, str], str], whole: bool = True) -> str:
        """A JSON object in which each value, not the whole, is held to the size limit."""
        text = _mended(text)
        if not text or (whole and len(text) * 4 < self._limit):
            return self._text(text)
        attributes = jsonio.parsed(text)
        if not isinstance(attributes, dict):
            return scrub(text, "")
        kept: dict[str, Any] = {}
        room = MAX_VALUES_IN_METADATA * self._limit
        for place, (key, value) in enumerate(attributes.items()):
            if room <= 0 or place == MAX_ATTRIBUTES:
                kept["…"] = f"{markers.CUT}{len(attributes) - place} more attributes]"
                break
            plain = jsonio.as_text(value)
            masked = (scrub if isinstance(value, str | list | dict) else self._scrubber.text)(plain, key)
            name = self._short["name"](key)
            changed = masked if isinstance(value, str) else jsonio.parsed(masked)
            kept[f"{name} {place}" if name in kept else name] = value if masked == plain else changed
            room -= len(digests.plain(masked)) + len(name)
        return jsonio.dumps(kept)


def _unless_our_own(item: Telemetry | Event) -> Telemetry | Event:
    if type(item) is LogRecord and item.source.scope == FEED_SCOPE:
        return Rejected("it is spanledger's own feed: let `forward` name a Collector that does not send it back")
    return item


def _unpacked(item: Span | LogRecord | Event) -> tuple[Span | LogRecord | Event, Any]:
    """With the digests that it came with, as tags. An event is from an export, which has them in a column."""
    if not isinstance(item, Event):
        return relay.unpacked(item)
    if item.flags:
        # Another store may have seen it given. This one has only the file's word for that.
        item.flags = ",".join(flag for flag in item.flags.split(",") if Flag.WITNESSED not in flag)
    for field, entries in masked_values.read(item.masked_values).items():
        if field in _TEXT:
            setattr(item, field, digests.attach_all(getattr(item, field), entries))
    item.masked_values = ""
    return item, None


def call_of(event: Event) -> tuple[str, str] | None:
    """The tool and the arguments, if it is an event that gets a verdict."""
    if event.event_type not in _CLASSIFIED or not event.tool_name:
        return None
    return digests.plain(event.tool_name), "" if event.has(Flag.DESCRIBED) else digests.plain(event.parameters)


def _with_the_exported(verdict: Verdict, event: Event) -> Verdict:
    """An exported call may have lost the arguments that made it high-risk.

    A file can only raise a risk, unless the arguments were erased, which leaves nothing else to go by.
    """
    is_erased = event.has(Flag.ERASED) and not event.parameters and event.risk in RISKS
    if not is_erased and (event.risk != "high" or verdict.risk == "high"):
        return verdict
    effects = [each for each in event.effect.split(",") if each in EFFECTS] or ["unknown"]
    signals = sorted({*event.signals.split(",")} & {*Signal} - {Signal.SETTINGS, Signal.OVERRIDE})
    return Verdict(",".join(dict.fromkeys(effects)), event.risk, ",".join(signals), event.target)


def _cached(scrub: Callable[[str], str], up_to: int) -> Callable[[str], str]:
    """Names and resources repeat on every span. Long ones are not remembered, to bound the memory."""
    remembered = lru_cache(1024)(scrub)
    return lambda text: remembered(text) if len(text) <= up_to else scrub(text)


def _mended(text: str) -> str:
    text = _BROKEN.sub("\ufffd", text)
    return _ESCAPED_NUL.sub("\\1\ufffd", text) if "\\u0000" in text else text


def _repair(event: Event) -> None:
    for field in _TEXT:
        value = getattr(event, field)
        mended = _mended(value) if field in ("metadata", "resource") else _BROKEN.sub("\ufffd", value)
        if mended != value:
            setattr(event, field, mended)
            event.flag(Flag.REPAIRED)
