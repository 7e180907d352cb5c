"""`period.jsonl`: the fixed fields of every event of a period, and what they tell with no content.

Maker and verifier read them with this same code, so they agree on which events the report must account for.
"""

from collections import Counter
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from spanledger.custody.admin_log import Action
from spanledger.custody.evidence.manifest import Asked
from spanledger.ledger.leaves import FIXED_NUMBERS, FIXED_TEXT, FIXED_VERDICT, leaf
from spanledger.ledger.verify import StoredRow
from spanledger.model.event import ADMIN, Event, Flag
from spanledger.model.tool_names import ToolSet
from spanledger.text.jsonio import dumps, loads

_FIELDS = (*FIXED_TEXT, *FIXED_NUMBERS, "duration_bits", *FIXED_VERDICT)
_ABOUT_A_CALL = frozenset(("tool_call", "tool_result", "decision"))
_CHANGES = (Action.SETTINGS, Action.OTHER_SETTINGS, Action.RULES_SAVED)
_MAX_LISTED = 100


class Fixed(NamedTuple):
    """The fields of a line that are read."""

    log_id: str
    audit_event_id: str
    trace_id: str
    origin: str
    name: str
    session_id: str
    event_type: str
    status: str
    tool_name: str
    approver: str
    flags: str
    effect: str
    risk: str
    schema_version: int
    received_at: int


_TEXT_PLACES = [_FIELDS.index(name) for name in Fixed._fields[:-2]]
_VERSION, _RECEIVED = _FIELDS.index("schema_version"), _FIELDS.index("received_at")


def line_of(row: StoredRow) -> bytes:
    digest = row[7].decode() or sha256(row[3]).hexdigest()
    return dumps([int(bool(row[5])), digest, *row[2].decode().split("\0")]).encode() + b"\n"


def read_line(line: bytes, index: int) -> tuple[Fixed, bytes]:
    """Its fields, and its leaf. Raises `ValueError` or `TypeError`."""
    carries_checkpoint, digest, *fields = loads(line)
    text, content = "\0".join(fields), bytes.fromhex(digest)
    # The fields are taken from the very bytes that are hashed.
    fields = text.split("\0")
    if len(content) != 32 or len(fields) not in (len(_FIELDS), len(_FIELDS) - len(FIXED_VERDICT)):
        raise ValueError
    fields += [""] * len(FIXED_VERDICT)
    fixed = Fixed._make([*map(fields.__getitem__, _TEXT_PLACES), int(fields[_VERSION]), int(fields[_RECEIVED])])
    return fixed, leaf(index, text.encode(), content, bool(carries_checkpoint))


class Wanted:
    """Which calls were asked for. Whoever asks for high-risk calls is also shown those that may be."""

    def __init__(self, asked: Asked) -> None:
        self._since, self._until = asked["since"], asked["until"]
        self._risks = {*asked["risk"], *(["unknown"] if "high" in asked["risk"] else [])}
        self._effects = {*asked["effect"], "unknown"} if asked["effect"] else set()
        self._tools = ToolSet(asked["tool_name"]) if asked["tool_name"] else None
        self.names_calls = bool(self._risks or self._effects or self._tools)

    def is_in_period(self, received_at: int) -> bool:
        return self._since <= received_at < self._until

    def fits(self, tool_name: str, effect: str, risk: str) -> bool:
        return (
            (not self._risks or (risk or "unknown") in self._risks)
            and (not self._effects or not self._effects.isdisjoint((effect or "unknown").split(",")))
            and self._has_name(tool_name)
        )

    def may_match(self, event: Event | Fixed) -> bool:
        """By its fixed fields. A call with no sealed risk may be anything, and so may a result in format 1."""
        if event.event_type not in _ABOUT_A_CALL or not self.is_in_period(event.received_at):
            return False
        if event.risk:
            return self.fits(event.tool_name, event.effect, event.risk)
        is_a_call = event.event_type == "tool_call" or (event.event_type == "tool_result" and event.schema_version == 1)
        return is_a_call and (not event.tool_name or self._has_name(event.tool_name))

    def _has_name(self, tool_name: str) -> bool:
        return self._tools is None or tool_name in self._tools


class Tally:
    """Of the events that were received in the period."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self.counts: Counter[str] = Counter()
        self.acts: Counter[str] = Counter()
        """What operators did, by name."""
        self.changes: list[Fixed] = []
        """The first changes of settings."""
        self.in_no_run: list[Fixed] = []
        self.refusing: set[str] = set()
        """The traces with a refusal."""

    def add(self, row: Fixed) -> bool:
        """Returns whether the report must account for it, with its run."""
        if not self._wanted.is_in_period(row.received_at):
            return False
        self.counts["events"] += 1
        self.counts["format_1"] += row.schema_version == 1
        if row.flags and Flag.UNRECOGNISED in row.flags:
            self.counts["unrecognised"] += 1
        if row.origin == ADMIN:
            self.acts[row.name] += 1
            if row.name in _CHANGES and len(self.changes) < _MAX_LISTED:
                self.changes.append(row)
        elif row.event_type == "approval" and row.status == "rejected":
            self.refusing.add(row.trace_id)
        if not self._wanted.may_match(row):
            return False
        if not row.trace_id:
            self.in_no_run.append(row)
        return bool(row.trace_id)

    def refusals_by_session(self, lines: Iterable[bytes]) -> dict[str, set[str]]:
        """From a second reading, as a trace may name its session in any of its events."""
        found: dict[str, set[str]] = {}
        trace, session = (2 + _FIELDS.index(name) for name in ("trace_id", "session_id"))
        for fields in map(loads, lines if self.refusing - {""} else ()):
            if fields[session] and fields[trace] and fields[trace] in self.refusing:
                found.setdefault(fields[session], set()).add(fields[trace])
        return found
