"""What a store answers. Each class is the result of a use case, and the JSON that its route sends."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from spanledger.model.rows import EventRow, FindingRow, RunRow, UnmarkedFindingRow
from spanledger.model.triage import MuteRow

ProblemKind = Literal["changed", "removed", "added", "reordered", "seal", "rewritten"]
SourceKind = Literal["user", "system", "field", "text", "nowhere", "unknown"]
SubjectColumn = Literal["user_id", "session_id", "trace_id", "tenant_id"]
Subject = dict[SubjectColumn, str]
"""One column and its stored value: whose runs an erasure or a hold is about."""


class LinkedEvent(EventRow):
    """An event with the ids of its decision and its approval, and its cost."""

    decision_id: str | None
    approval_id: str | None
    cost_usd: float | None


class Quote(TypedDict):
    """A passage of an event's text, with the part to be highlighted. `was_cut`: it is from a part that was cut away."""

    trace_id: str
    event_id: str
    before: str
    match: str
    after: str
    was_cut: bool


class Provenance(TypedDict):
    """Where one argument of a call first appeared. The keys after `summary` are empty if that is not known."""

    argument: str
    role: str
    label: str
    """What to call it: its role, such as `recipient`, or its key where the role is only `id` or `name`."""
    value: str
    source: SourceKind
    summary: str
    trace_id: str
    event_id: str
    tool_name: str
    step: int | None
    field: str
    passage: Quote | None


class TimelineEvent(LinkedEvent):
    """Only a tool call has the last three: its number in the run, and the passage that `injected_action` points at."""

    depth: int
    findings: list[FindingRow]
    step: NotRequired[int]
    provenance: NotRequired[list[Provenance]]
    injected_by: NotRequired[Quote]


class Timeline(TypedDict):
    """`events` are in the order of the tree. `elsewhere` has its calls' decisions and approvals in other traces.

    `withdrawn` has the findings that were open or marked, and no longer hold.
    """

    run: RunRow
    events: list[TimelineEvent]
    elsewhere: list[LinkedEvent]
    findings: list[FindingRow]
    withdrawn: list[FindingRow]


class RelatedRun(RunRow):
    """A run with the ids of the event in which it read the passage, and the call that used the destination, if any."""

    read_in: str
    used_in: str


class RelatedRuns(TypedDict):
    """What was looked for, and the other runs that have it, newest first. `notes` say what could not be searched."""

    finding: FindingRow
    passage: Quote | None
    destinations: list[str]
    items: list[RelatedRun]
    notes: list[str]


class RunTotals(TypedDict):
    runs: int
    failed_runs: int
    tool_calls: int
    cost_usd: float | None
    unpriced_calls: int


class SeriesPoint(RunTotals):
    """The runs and the open findings of one step of time."""

    start: str
    critical: int
    high: int
    medium: int
    low: int


class ActivityTotals(RunTotals):
    open_findings: dict[str, int]
    muted_findings: int
    step_seconds: int
    series: list[SeriesPoint]


class LastVerification(TypedDict):
    at: str
    ok: bool
    events: int
    problems: int


class Overview(ActivityTotals):
    last_verification: LastVerification | None


class FiringCounts(TypedDict):
    findings: int
    runs: int
    open: int
    expected: int
    muted: int
    last_fired_at: str | None


class RuleRate(FiringCounts):
    rule: str
    severity: str
    description: str
    enabled: bool
    exemptions: list[str]
    """What the settings keep it from looking at."""


class RuleRates(TypedDict):
    """How often each rule fired among so many `runs`."""

    runs: int
    items: list[RuleRate]
    mutes: list[MuteRow]


class RuleTrialResult(TypedDict):
    """`count` is of all findings, and `findings` holds the newest of them. So it is with those that no longer hold."""

    runs: int
    count: int
    runs_by_rule: dict[str, int]
    findings: list[UnmarkedFindingRow]
    withdrawn_count: int
    withdrawn: list[UnmarkedFindingRow]


class ScanResult(TypedDict):
    findings: list[UnmarkedFindingRow]
    notes: NotRequired[list[str]]


class Table(TypedDict):
    columns: list[str]
    rows: list[list[Any]]


class LogProblem(TypedDict):
    """Rows of a log that are not as they were sealed. The kind `seal` means that a checkpoint is not valid."""

    kind: ProblemKind
    first_index: int
    last_index: int
    message: str
    audit_event_id: str
    trace_id: str


class LogReport(TypedDict):
    """`problems` holds only the first few."""

    log_id: str
    events: int
    ok: bool
    problems: list[LogProblem]


class DerivedProblem(TypedDict):
    """A view, or a row of a derived table, that is not what the sealed events give."""

    table: str
    trace_id: str
    audit_event_id: str
    message: str


class DerivedReport(TypedDict):
    """`problems` holds only the first few."""

    ok: bool
    runs: int
    problems: list[DerivedProblem]


class VerifyResult(TypedDict):
    """It has no `derived` if that check was skipped, or the logs themselves fail."""

    ok: bool
    logs: list[LogReport]
    notes: list[str]
    derived: NotRequired[DerivedReport]


class RebuildResult(TypedDict):
    """`mended_runs` differed from what was stored. `kept_runs` have lost events or content, and stay as they were."""

    runs: int
    mended_runs: int
    kept_runs: int


class Snapshot(TypedDict):
    """A folder of links to the store's files as they were, inside the data folder."""

    name: str


class BundleVerifyResult(TypedDict):
    """`complete`: it is proved that no matching call of its period is left out."""

    ok: bool
    events: int
    problems: list[str]
    notes: list[str]
    complete: bool


class LogHead(TypedDict):
    log_id: str
    size: int
    checkpoint: str


class LatestCheckpoints(TypedDict):
    checkpoints: list[LogHead]
    keys: list[str]


class ErasedCounts(TypedDict):
    events: int
    runs: int


class EraseResult(ErasedCounts):
    """`held_runs` are under a legal hold, and have kept their content.

    `unsearched_runs` have masked values that cannot be compared with the `value` that was asked for, and may hold it.
    `unreached` says where else content may be left.
    """

    held_runs: int
    unsearched_runs: NotRequired[int]
    unreached: NotRequired[list[str]]


class HoldResult(TypedDict):
    holds: list[Subject]


class ArchiveResult(TypedDict):
    """What was archived or restored."""

    events: int
    files: list[str]


class RetentionResult(TypedDict):
    erased: ErasedCounts
    archived: ArchiveResult


class ImportResult(TypedDict):
    """Counts of events, and the first few `problems`. What `warnings` tell of was stored."""

    stored: int
    repeated: int
    conflicts: int
    repaired: int
    problem_count: int
    problems: list[str]
    warnings: list[str]


class Status(TypedDict):
    """A tenant's token is not told the number of `events`."""

    version: str
    events: int | None
    filters: NotRequired[list[str]]
    """Those that it knows and the first release does not."""


class Refusal(TypedDict):
    detail: str
