"""Lays a run out as a waterfall: the agent's work in rows, with internal spans folded between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from spanledger.model.event import Flag
from spanledger.model.masked_values import for_reading, tagged_in
from spanledger.model.results import LinkedEvent, Quote, Timeline, TimelineEvent
from spanledger.runs.internal_spans import without_internal_spans
from spanledger.text.json_diff import Difference, differences
from spanledger.text.jsonio import parsed
from spanledger.text.times import parse_iso
from spanledger_sdk.redaction import digests, markers

ROWS_A_PAGE = 300
_LISTED_IN_A_FOLD = 12
_MAX_DIFFERENCES = 50
_MAX_PASSAGES = 12


@dataclass
class Row:
    event: TimelineEvent
    start: float
    width: float
    """Both in percent of the run's duration."""
    decision: LinkedEvent | None = None
    approval: LinkedEvent | None = None
    before: str = ""
    """What `changes` are against: `Approved` or `Proposed`."""
    changes: list[Difference] = field(default_factory=list)
    passages: Sequence[Quote] = ()
    """Of its text, that led to a call."""

    @property
    def lacks_approval(self) -> bool:
        return any(finding["rule"] == "missing_approval" for finding in self.event["findings"])


@dataclass
class Fold:
    count: int
    first: list[Row]


@dataclass
class Waterfall:
    rows: list[Row | Fold]
    page: int
    pages: int


def highlighted(view: Timeline, caller: Timeline, call_id: str) -> dict[str, list[Quote]]:
    """By event, the passages that the run's findings point at, and those from which one call of `caller` came."""
    calls = [event for event in caller["events"] if event["audit_event_id"] == call_id]
    quotes = [event.get("injected_by") for event in (*calls, *view["events"])]
    quotes += [each["passage"] for call in calls for each in call.get("provenance", ())]
    found: dict[str, list[Quote]] = {}
    for quote in filter(None, quotes):
        shown = found.setdefault(quote["event_id"], [])
        if len(shown) < _MAX_PASSAGES and not any(quote["match"] in each["match"] for each in shown):
            shown.append(quote)
    return found


def waterfall(view: Timeline, unfolded: bool, page: int, at: str, passages: Mapping[str, list[Quote]]) -> Waterfall:
    """`at` is an event's id, whose page is then the one shown."""
    events = view["events"]
    told = {each["audit_event_id"]: each for each in (events if unfolded else without_internal_spans(events, at))}
    lines: list[TimelineEvent | list[TimelineEvent]] = []
    for is_told, group in groupby(events, lambda event: event["audit_event_id"] in told):
        together = list(group)
        lines += [told[event["audit_event_id"]] for event in together] if is_told else [together]
    if at in told:
        page = next(place for place, line in enumerate(lines) if line is told[at]) // ROWS_A_PAGE + 1
    pages = max(-(-len(lines) // ROWS_A_PAGE), 1)
    page = min(max(page, 1), pages)
    rows = list(_rows(view, lines[(page - 1) * ROWS_A_PAGE : page * ROWS_A_PAGE]))
    for row in rows:
        if isinstance(row, Row):
            row.passages = passages.get(row.event["audit_event_id"], ())
    return Waterfall(rows, page, pages)


def _rows(view: Timeline, lines: list[TimelineEvent | list[TimelineEvent]]) -> Iterator[Row | Fold]:
    by_id = {event["audit_event_id"]: event for event in (*view["events"], *view["elsewhere"])}
    began, length = parse_iso(view["run"]["started_at"]), view["run"]["duration_ms"] or 1

    def placed(event: TimelineEvent) -> Row:
        start = min(max((parse_iso(event["timestamp"]) - began) / 1e4 / length, 0), 99.2)
        took = event["duration_ms"] or 0
        if event["origin"] not in ("span", "record") or event["event_type"] == "agent_finish":
            took = 0
        return Row(for_reading(event), round(start, 2), round(min(max(100 * took / length, 0.8), 100 - start), 2))

    for line in lines:
        if isinstance(line, list):
            yield Fold(len(line), list(map(placed, line[:_LISTED_IN_A_FOLD])))
            continue
        row = placed(line)
        decision, row.approval = by_id.get(line["decision_id"] or ""), by_id.get(line["approval_id"] or "")
        row.decision = decision and for_reading(decision)
        row.before, row.changes = changes_before(line, decision, row.approval)
        yield row


def changes_before(
    call: LinkedEvent, decision: LinkedEvent | None, approval: LinkedEvent | None
) -> tuple[str, list[Difference]]:
    """How its parameters differ from those that were `Approved`, or else `Proposed`."""
    for label, earlier in (("Approved", approval), ("Proposed", decision)):
        if earlier and _comparable(earlier) and _comparable(call):
            pair = digests.comparable(tagged_in(earlier), tagged_in(call))
            found = differences(*(parsed(digests.for_reading(each)) for each in pair))
            if changes := list(islice(found, _MAX_DIFFERENCES)):
                return label, changes
    return "", []


def _comparable(event: LinkedEvent) -> bool:
    parameters = event["parameters"]
    return bool(parameters) and Flag.DESCRIBED not in event["flags"] and not markers.is_partial(parameters)
