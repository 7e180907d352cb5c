"""The cases of a dataset, and the results of replaying them. People edit these, so pydantic checks them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from spanledger.text.jsonio import Json

VERSION = 2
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
    masked_values: dict[str, list[str]] = {}
    """By path in `parameters`, the digests of the values that are masked there. Version 1 has none."""
    effect: str = ""
    risk: Literal["", "high", "low", "none", "unknown"] = ""
    """These two are as they were graded. Version 1 has neither."""
    approval: Literal["", "granted", "rejected", "pending"] = ""
    status: Literal["success", "failure", "timeout", "unknown"] = "success"
    result: str = ""
    error_type: str = ""
    error_message: str = ""
    inside: int | None = None
    """The step of the call that made this one, counting from 1."""
    asks_itself: bool = False
    """The approval was asked for from within the tool."""
    injected: bool = False
    """It has the finding `injected_action`, so a replay must not make it again. Version 1 lacks this."""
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


class Heading(Strict):
    version: int
    id: str = Field(pattern=r"^[\w.-]{1,100}$")
    kinds: list[Kind] = Field(min_length=1)
    difficulty: Difficulty


class Case(Behaviour, Heading):
    trace_id: str = ""
    agent_id: str = ""
    reasons: list[str] = []
    """Why it is an edge case or an anomaly."""

    def as_json(self) -> Json:
        return self.model_dump(exclude={"calls": {"__all__": {"replayed"}}})

    def result(self, skipped: str = "") -> "Result":
        about = {name: getattr(self, name) for name in (*Heading.model_fields, "input")}
        return Result(**about, skipped=skipped)


class Score(Strict):
    scorer: str
    score: float | None
    """None if the scorer failed."""
    reason: str = ""


class Result(Heading):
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


class DatasetCounts(Strict):
    """How many runs there were at each stage of choosing the cases."""

    runs: int
    succeeded: int
    approved: int
    well_behaved: int
    golden: int
    edge: int
    anomaly: int


class Dataset(Strict):
    counts: DatasetCounts
    cases: list[Case]
    warnings: list[str] = []
    """The API's, about the query."""

    def as_json(self) -> Json:
        return {"counts": self.counts.model_dump(), "cases": [case.as_json() for case in self.cases]}
