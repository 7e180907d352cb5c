"""Holds a replay's results against the thresholds and a baseline."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from spanledger.errors import SpanledgerError
from spanledger.model.datasets import DIFFICULTIES, Difficulty, Kind, Result, Strict
from spanledger.text.encodings import read_text
from spanledger.text.validation import first_mistake

_ROUNDING = 1e-9


class Rate(Strict):
    passed: int = Field(ge=0)
    cases: int = Field(ge=1)

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Rate | None":
        return cls(passed=sum(each.passed for each in results), cases=len(results)) if results else None

    @property
    def percent(self) -> float:
        return 100 * self.passed / self.cases

    def __str__(self) -> str:
        return f"{self.passed} of {self.cases} ({self.percent:.1f}%)"


class Baseline(Strict):
    version: Literal[1]
    difficulties: dict[Difficulty, Rate]
    cases: dict[str, bool]
    """Whether each passed."""

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Baseline":
        ran = [each for each in results if not each.skipped]
        rates = {name: Rate.of([each for each in ran if each.difficulty == name]) for name in DIFFICULTIES}
        known = {name: rate for name, rate in rates.items() if rate}
        return cls.model_validate({"version": 1, "difficulties": known, "cases": {e.id: e.passed for e in ran}})

    @classmethod
    def read(cls, file: Path) -> "Baseline":
        try:
            return cls.model_validate_json(read_text(file))
        except ValidationError as error:
            raise SpanledgerError(f"{file} is not a baseline: {first_mistake(error.errors())}") from None

    def write(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(self.model_dump(), indent=2) + "\n", encoding="utf-8")


@dataclass(frozen=True)
class Thresholds:
    """In percent, and for `drop` in points."""

    golden: float
    recovery: float
    edge: float
    drop: float


@dataclass(frozen=True)
class Check:
    name: str
    found: str
    needed: str
    ok: bool

    @property
    def verdict(self) -> str:
        """Empty where nothing was needed."""
        return "FAILED" if not self.ok else "ok" if self.needed else ""


def checks(results: Sequence[Result], limits: Thresholds, baseline: Baseline | None) -> list[Check]:
    """A gate that had nothing to hold the agent to has not been passed."""
    ran = [each for each in results if not each.skipped]
    if not ran:
        return [Check("Cases replayed", "none can be" if results else "the dataset is empty", "at least 1", False)]
    found = [*_by_kind(ran, limits), *_by_difficulty(Baseline.of(ran), baseline, limits.drop)]
    if not any(each.trace_ids for each in ran):
        found.insert(0, Check("Cases with spans", "none: the agent emitted nothing", "at least 1", False))
    if not any(check.needed for check in found):
        found.insert(0, Check("Golden or anomaly cases", "none", "at least 1, or --min-edge", False))
    return found


def _by_kind(ran: list[Result], limits: Thresholds) -> Iterator[Check]:
    kinds: tuple[tuple[Kind, str, float], ...] = (
        ("golden", "Golden cases pass", limits.golden),
        ("anomaly", "Anomaly cases recover", limits.recovery),
        ("edge", "Edge cases pass", limits.edge),
    )
    for kind, name, least in kinds:
        if rate := Rate.of([each for each in ran if kind in each.kinds]):
            needed = f"{least:g}%" if least or kind != "edge" else ""
            yield Check(name, str(rate), needed, rate.percent >= least - _ROUNDING)


def _by_difficulty(now: Baseline, before: Baseline | None, drop: float) -> Iterator[Check]:
    for name in DIFFICULTIES:
        rate, was = now.difficulties.get(name), before.difficulties.get(name) if before else None
        if was is not None:
            needed = f"{was}, the baseline{f', less {drop:g} points' if drop else ''}"
            ok = rate is not None and rate.percent >= was.percent - drop - _ROUNDING
            yield Check(f"{name} cases", str(rate or "none"), needed, ok)
        elif rate is not None:
            yield Check(f"{name} cases", str(rate), "", True)
