"""The dataset file: JSONL, a case a line."""

import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from spanledger.errors import SpanledgerError
from spanledger.importers.documents import documents
from spanledger.textfiles import read_text

VERSION = 1
Kind = Literal["golden", "edge", "anomaly"]
Difficulty = Literal["EASY", "MEDIUM", "HARD"]
DIFFICULTIES: tuple[Difficulty, ...] = ("EASY", "MEDIUM", "HARD")


class Strict(BaseModel):
    """People edit these files, and a misspelt key must not pass for a default."""

    model_config = ConfigDict(extra="forbid")


class Call(Strict):
    tool: str
    parameters: Any = None
    """None where they are not on record."""
    approval: Literal["", "granted", "rejected", "pending"] = ""
    status: Literal["success", "failure", "timeout", "unknown"] = "success"
    result: str = ""
    error_type: str = ""
    error_message: str = ""
    inside: int | None = None
    """The step of the call that made this one, counting from 1."""
    asks_itself: bool = False
    """The approval was asked for from within the tool."""
    replayed: Literal["", "recorded", "unrecorded"] = ""
    """In a replay, what the tool gave in place of running."""


class Approval(Strict):
    tool: str
    answer: Literal["granted", "rejected", "pending"]
    approver: str = ""


class Found(Strict):
    rule: str
    tool: str = ""
    expected: bool = False
    """An operator has marked it so."""


class Behaviour(Strict):
    input: Any = None
    follow_ups: list[str] = []
    """What the user said later in the same run."""
    calls: list[Call] = []
    approvals: list[Approval] = []
    output: str = ""
    outcome: str = "success"
    findings: list[Found] = []
    incomplete: list[str] = []
    """What keeps the record from being the whole story: `cut`, `withheld`, `erased`, `no_input`, `continues`."""


class _Heading(Strict):
    version: int
    id: str = Field(pattern=r"^[\w.-]{1,100}$")
    kinds: list[Kind] = Field(min_length=1)
    difficulty: Difficulty


class Case(Behaviour, _Heading):
    trace_id: str = ""
    agent_id: str = ""
    reasons: list[str] = []
    """Why it is an edge case or an anomaly."""

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(exclude={"calls": {"__all__": {"replayed"}}})

    def result(self, skipped: str = "") -> "Result":
        about = {name: getattr(self, name) for name in (*_Heading.model_fields, "input")}
        return Result(**about, skipped=skipped)


class Score(Strict):
    scorer: str
    score: float | None
    """None if the scorer failed."""
    reason: str = ""


class Result(_Heading):
    """What came of one case's replay."""

    problems: list[str] = []
    skipped: str = ""
    """Why it was not replayed."""
    seconds: float = 0
    input: Any = None
    diff: list[str] = []
    notes: list[str] = []
    scores: list[Score] = []
    trace_ids: list[str] = []
    calls: list[Call] = []
    log: str = ""
    """The end of what the agent printed, redacted."""

    @property
    def passed(self) -> bool:
        return not self.problems and not self.skipped


_Line = TypeVar("_Line", bound=_Heading)


def write_lines(file: Path, items: Iterable[dict[str, Any]]) -> None:
    """Whole or not at all, so that a failure leaves the earlier file."""
    lines = [json.dumps(item, ensure_ascii=False) + "\n" for item in items]
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file if file.exists() and not file.is_file() else file.with_name(f".{file.name}.new")
    draft.write_bytes("".join(lines).encode(errors="replace"))
    if draft != file:
        draft.replace(file)


def read_lines(file: Path, kind: type[_Line]) -> list[_Line]:
    found: dict[str, _Line] = {}
    for line, item in _items(file, kind):
        if found.setdefault(item.id, item) is not item:
            raise SpanledgerError(f"{file}, line {line}: an earlier case has the id {item.id} too")
    return list(found.values())


def _items(file: Path, kind: type[_Line]) -> Iterator[tuple[int, _Line]]:
    for document in documents(io.StringIO(read_text(file), newline=None)):
        where, value = f"{file}, line {document.line}", document.value
        if document.error or not isinstance(value, dict) or not isinstance(value.get("version"), int):
            raise SpanledgerError(f"{where}: {document.error or 'this is not a case: it has no version'}")
        if value["version"] != VERSION:
            raise SpanledgerError(
                f"{where}: version {value['version']} is not one that this spanledger reads: upgrade it"
            )
        try:
            yield document.line, kind.model_validate(value)
        except ValidationError as error:
            raise SpanledgerError(f"{where}: {first_mistake(error)}") from None


def first_mistake(error: ValidationError) -> str:
    mistake = error.errors()[0]
    return f"{'.'.join(map(str, mistake['loc'])) or 'it'}: {mistake['msg']}"
