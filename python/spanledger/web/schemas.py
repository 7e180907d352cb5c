"""The shapes of the API's requests and answers. Those of rows are made from the records that they show."""

from collections.abc import Iterable
from typing import Any, Literal, get_type_hints

from pydantic import BaseModel, create_model

from spanledger.backend import Json
from spanledger.event import TOKEN_FIELDS, Event
from spanledger.store.columns import TIMES
from spanledger.store.queries import FINDING_COLUMNS, RUN_COLUMNS
from spanledger.store.records import Finding, RunSummary
from spanledger.store.search import EVENT_COLUMNS


class Deed(BaseModel):
    reason: str = ""
    by: str = ""
    """With a token, its name is recorded instead."""


class Mark(Deed):
    state: Literal["acknowledged", "expected", "open"]


class Subject(Deed):
    """Exactly one of these."""

    user: str = ""
    session: str = ""
    trace: str = ""
    tenant: str = ""


class Erasure(Subject):
    dry_run: bool = False


class Hold(Subject):
    release: bool = False


class Archiving(Deed):
    before: str
    to: str
    dry_run: bool = False


class Restoring(Deed):
    day: str


class Verification(BaseModel):
    keys: list[str] = []
    checkpoints: str = ""
    skip_archives: bool = False


class Trial(BaseModel):
    rule: str = ""
    since: str = ""
    until: str = ""
    save: bool = False
    settings: Json | None = None
    """In place of the server's own."""


class Problem(BaseModel):
    detail: str


class Table(BaseModel):
    columns: list[str]
    rows: list[list[Any]]


def _model(name: str, /, **types: Any) -> Any:
    fields: dict[str, Any] = {key: (kind, ...) for key, kind in types.items()}
    return create_model(name, **fields)


def _types(record: type, columns: Iterable[str]) -> dict[str, Any]:
    hints = get_type_hints(record)
    return {name: str | None if name in TIMES else hints.get(name, str) for name in columns}


def _many(item: Any) -> Any:
    return list[item]


def _page(item: Any) -> Any:
    return _model(f"{item.__name__}Page", items=_many(item), next_cursor=str | None)


_EVENT, _RUN = _types(Event, EVENT_COLUMNS), _types(RunSummary, RUN_COLUMNS)
_COST = {"model_calls": int, **dict.fromkeys(TOKEN_FIELDS, int | None), "cost_usd": float | None, "unpriced_calls": int}
_TIES = {"decision_id": str | None, "approval_id": str | None, "cost_usd": float | None}
FINDING = _model("Finding", **_types(Finding, FINDING_COLUMNS))
FINDINGS = _page(FINDING)
EVENTS = _page(_model("Event", **_EVENT))
RUNS = _page(_model("ListedRun", **_RUN, open_findings=list[str]))
COSTS = _page(_model("Cost", **_COST))
RUN = _model(
    "Timeline",
    run=_model("Run", **_RUN),
    events=_many(_model("Step", **_EVENT, **_TIES, depth=int, findings=_many(FINDING))),
    elsewhere=_many(_model("StepElsewhere", **_EVENT, **_TIES)),
    findings=_many(FINDING),
)
