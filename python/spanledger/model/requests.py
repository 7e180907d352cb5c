"""What is asked of a store. Each class is the argument of a use case, and the JSON body of its route."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, get_args

from spanledger.errors import SpanledgerError
from spanledger.model.fields import Doc, Option
from spanledger.model.filters import Session, Since, Tenant, Trace, Until

ExportFormat = Literal["jsonl", "csv", "parquet", "otlp", "run-trace"]
Mark = Literal["acknowledged", "expected", "open"]
SettingsDocument = dict[str, Any]
"""What a settings file holds. `app.settings` checks it."""

By = Annotated[str, Option("Who, if no token names them. A command's default is your user name.", "NAME")]
DryRun = Annotated[bool, Option("Only say what would be done.")]
OtherSettings = Annotated[SettingsDocument | None, Doc("Settings to use in place of the server's own.")]


def export_format(text: str) -> ExportFormat:
    formats: tuple[ExportFormat, ...] = get_args(ExportFormat)
    if text not in formats:
        raise SpanledgerError(f"the format is one of {', '.join(formats)}")
    return text


def mark_state(text: str) -> Mark:
    marks: tuple[Mark, ...] = get_args(Mark)
    if text not in marks:
        raise SpanledgerError(f"a finding is marked as one of {', '.join(marks)}")
    return text


@dataclass(frozen=True, kw_only=True)
class AdminRequest:
    """An operator's action, which is recorded as a sealed event."""

    reason: Annotated[str, Option("Why. It goes on record.", "TEXT")] = ""
    by: By = ""


@dataclass(frozen=True, kw_only=True)
class MarkRequest(AdminRequest):
    state: Mark


@dataclass(frozen=True, kw_only=True)
class SubjectRequest(AdminRequest):
    """About the runs of exactly one user, session, trace or tenant."""

    user: Annotated[str, Option("This user's runs.", "ID")] = ""
    session: Session = ""
    trace: Trace = ""
    tenant: Tenant = ""


@dataclass(frozen=True, kw_only=True)
class EraseRequest(SubjectRequest):
    """Name exactly one user, session, trace, tenant or value."""

    value: Annotated[str, Option("The runs that held this address, account or phone number.", "TEXT")] = ""
    dry_run: DryRun = False
    skip_archives: Annotated[bool, Option("Erase in the store alone, and leave the archives as they are.")] = False
    own_archives: Annotated[
        bool, Option("This store has taken the place of the one that made its archives, and may change them.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class HoldRequest(SubjectRequest):
    """Name one user, session, trace or tenant, or none to list the holds."""

    release: Annotated[bool, Option("Lift the hold.")] = False


@dataclass(frozen=True, kw_only=True)
class ArchiveRequest(AdminRequest):
    before: Annotated[str, Option("What was received before this: 90d, or a date.", "TIME")]
    to: Annotated[str, Option("A folder, or s3://bucket/prefix.", "PLACE")]
    dry_run: DryRun = False


@dataclass(frozen=True, kw_only=True)
class RestoreRequest(AdminRequest):
    day: Annotated[str, Doc("The day of receipt, or its start: 2026-03-01, 2026-03.")]


@dataclass(frozen=True, kw_only=True)
class RetentionRequest:
    dry_run: DryRun = False


@dataclass(frozen=True, kw_only=True)
class VerifyRequest:
    keys: Annotated[list[str], Doc("Public keys to trust in place of the data folder's.")] = field(default_factory=list)
    checkpoints: Annotated[str, Doc("Earlier checkpoints, one after another, that the logs must extend.")] = ""
    skip_archives: Annotated[bool, Doc("Check only the sealed record of each archive, and not its file.")] = False
    skip_derived: Annotated[bool, Doc("Check only the sealed events, and not the tables and views on them.")] = False


@dataclass(frozen=True, kw_only=True)
class RuleTrialRequest:
    rule: Annotated[str, Doc("Only this rule.")] = ""
    since: Since = ""
    until: Until = ""
    save: Annotated[bool, Option("Analyse those runs again and keep the result, costs included.")] = False
    settings: OtherSettings = None
    by: By = ""


@dataclass(frozen=True, kw_only=True)
class ScanRequest:
    settings: OtherSettings = None


@dataclass(frozen=True, kw_only=True)
class SqlRequest:
    query: Annotated[str, Doc("One SELECT, SHOW, DESCRIBE or EXPLAIN.")]
