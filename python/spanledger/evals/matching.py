"""Whether the calls of one run are those of another, and where they are not."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from spanledger.errors import SpanledgerError
from spanledger.evals import masked_parameters
from spanledger.model.datasets import Call
from spanledger.model.event import FAILED
from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Verdict
from spanledger.runs.grading import Grader
from spanledger.text.json_diff import ABSENT, differences, spelt
from spanledger.text.jsonio import as_text
from spanledger.text.terminal_text import counted, shortened
from spanledger_sdk.redaction import PolicyError, digests, markers
from spanledger_sdk.redaction.comparison import alike
from spanledger_sdk.redaction.patterns import compile_linear

MODES = ("effects", "exact", "in-order", "any-order")


def error_pattern(pattern: str) -> re.Pattern[str]:
    try:
        return compile_linear(pattern)
    except PolicyError as error:
        raise SpanledgerError(f"the error pattern {error}") from None


class _Step(NamedTuple):
    number: int
    call: Call
    cut: bool


@dataclass
class Comparison:
    problems: list[str] = field(default_factory=list)
    """A sentence for each difference that counts, naming its step."""
    diff: list[str] = field(default_factory=list)
    """A line a call: `-` only expected, `+` only made, `~` changed, `.` a difference that does not count."""
    notes: list[str] = field(default_factory=list)


class Matcher:
    """With no `effects`, every call changes something unless it is known only to read."""

    def __init__(self, mode: str, effects: Sequence[str], errors: str, grader: Grader) -> None:
        if mode not in MODES:
            raise SpanledgerError(f"--match is one of {', '.join(MODES)}")
        self.mode, self._grader = mode, grader
        self._effects = ToolSet(effects) if effects else None
        self._errors = error_pattern(errors)

    def compare(self, expected: Sequence[Call], actual: Sequence[Call], may_ask_more: bool = False) -> Comparison:
        """`may_ask_more` lets a call have an approval that the expected one lacks."""
        wanted, made = (
            [_Step(number, call, markers.CUT in str(call.parameters)) for number, call in enumerate(calls, 1)]
            for calls in (expected, actual)
        )
        found = _Alignment(may_ask_more, [*filter(self._counts, wanted)], [*filter(self._counts, made)])
        found.pair(ordered=self.mode in ("exact", "in-order"))
        return found.told(made, extras_count=self.mode in ("exact", "effects"))

    def _counts(self, step: _Step) -> bool:
        call = step.call
        if self.mode != "effects":
            return True
        changes = call.tool in self._effects if self._effects is not None else not self._only_reads(step)
        failed = call.status in FAILED or (call.status == "unknown" and self._errors.search(call.result) is not None)
        # It was only the replay that stopped a call with no recording.
        return changes and (not failed or call.replayed == "unrecorded")

    def _only_reads(self, step: _Step) -> bool:
        """People edit cases, so the parameters decide wherever they are whole."""
        call = step.call
        if call.risk and (call.parameters is None or step.cut):
            verdict = self._grader.overrides.over(call.tool, Verdict(call.effect, call.risk))
        else:
            verdict = self._grader.of_call(call.tool, as_text(call.parameters))
        return verdict.effect == "read" and verdict.risk != "high"


class _Alignment:
    def __init__(self, may_ask_more: bool, wanted: list[_Step], made: list[_Step]) -> None:
        self._may_ask_more = may_ask_more
        self._wanted, self._made = {step.number: step for step in wanted}, {step.number: step for step in made}
        """Those that have no partner yet."""
        self._same: dict[int, _Step] = {}
        self._changed: dict[int, _Step] = {}
        """Both give, by the number of a call that was made, the expected one."""

    def pair(self, ordered: bool) -> None:
        if ordered:
            self._pair_in_order()
        else:
            # Equal calls go first, so that a marker does not take the only partner of another call.
            self._pair(
                self._same, lambda one, other: one.call.parameters == other.call.parameters and self._fit(one, other)
            )
            self._pair(self._same, self._fit)
        self._pair(self._changed, self._fit)
        self._pair(self._changed, _same_parameters)
        self._pair(self._changed, lambda one, other: True)

    def _pair_in_order(self) -> None:
        made, start = list(self._made.values()), 0
        for step in list(self._wanted.values()):
            place = next((place for place in range(start, len(made)) if self._fit(step, made[place])), None)
            if place is not None:
                self._take(self._same, step, made[place])
                start = place + 1

    def _pair(self, into: dict[int, _Step], fits: Any) -> None:
        by_tool: dict[str, dict[int, _Step]] = {}
        for step in self._made.values():
            by_tool.setdefault(step.call.tool, {})[step.number] = step
        for step in list(self._wanted.values()):
            others = by_tool.get(step.call.tool, {})
            if (other := next(filter(partial(fits, step), others.values()), None)) is not None:
                self._take(into, step, others.pop(other.number))

    def _take(self, into: dict[int, _Step], wanted: _Step, made: _Step) -> None:
        into[self._made.pop(made.number).number] = self._wanted.pop(wanted.number)

    def _fit(self, wanted: _Step, made: _Step) -> bool:
        return wanted.call.tool == made.call.tool and self._approved(wanted, made) and _same_parameters(wanted, made)

    def _approved(self, wanted: _Step, made: _Step) -> bool:
        had, has = (step.call.approval == "granted" for step in (wanted, made))
        return had == has or (has and self._may_ask_more)

    def told(self, made: list[_Step], extras_count: bool) -> Comparison:
        told, missing = Comparison(), list(self._wanted.values())

        def tell_missing(before: float) -> None:
            while missing and missing[0].number < before:
                step = missing.pop(0)
                told.problems.append(f"expected step {step.number}: {step.call.tool} {_parameters(step)} was not done")
                told.diff.append(_line("-", step))

        for step in made:
            partner = self._same.get(step.number) or self._changed.get(step.number)
            tell_missing(partner.number if partner else 0)
            name = f"step {step.number}: {step.call.tool}"
            if partner and step.number in self._changed:
                changes = list(self._changes(partner, step))
                told.problems.append(f"{name}: {'; '.join(changes)}")
                told.diff += [_line("~", step), *(f"        {change}" for change in changes)]
            elif step.number in self._made and missing:
                other = missing.pop(0)
                told.problems.append(f"{name} was called where {other.call.tool} (step {other.number}) was expected")
                told.diff += [_line("-", other), _line("+", step)]
            elif step.number in self._made and extras_count:
                told.problems.append(f"{name} {_parameters(step)} was not expected")
                told.diff.append(_line("+", step))
            else:
                told.diff.append(_line(" " if partner else ".", step))
        tell_missing(float("inf"))
        pairs = [(made[number - 1], partner) for number, partner in self._same.items()]
        if unsure := sum(any(step.cut or step.call.parameters is None for step in pair) for pair in pairs):
            told.notes.append(f"The parameters of {counted(unsure, 'call')} are cut or not on record, and may differ.")
        if masked := sum(masked_parameters.has_uncompared(one.call, other.call) for one, other in pairs):
            told.notes.append(
                f"Masked values in {counted(masked, 'call')} have no digests under one key, and may differ."
            )
        return told

    def _changes(self, wanted: _Step, made: _Step) -> Iterator[str]:
        if self._fit(wanted, made):
            yield f"it is out of order, and was expected as step {wanted.number}"
        if not self._approved(wanted, made):
            has, had = (each.call.approval or "missing" for each in (made, wanted))
            yield f"its approval is {has}, where the expected call's was {had}"
        if not _same_parameters(wanted, made):
            same = partial(_same_value, wanted.cut or made.cut)
            for path, *values in islice(differences(*masked_parameters.comparable(wanted.call, made.call), same), 5):
                before, after = (digests.for_reading(spelt(each))[:80] for each in values)
                yield shortened(f"{path or 'the input'} is {after}, and was {before}", 300)


def _same_value(cut: bool, one: Any, other: Any) -> bool:
    return cut if one is ABSENT or other is ABSENT else alike(one, other, cut)


def _same_parameters(one: _Step, other: _Step) -> bool:
    pair = masked_parameters.comparable(one.call, other.call)
    return None in pair or alike(*pair, cut=one.cut or other.cut)


def same_call(one: Call, other: Call) -> bool:
    steps = (_Step(0, call, markers.CUT in str(call.parameters)) for call in (one, other))
    return one.tool == other.tool and _same_parameters(*steps)


def _parameters(step: _Step) -> str:
    given = step.call.parameters
    return "(parameters not on record)" if given is None else shortened(json.dumps(given, ensure_ascii=False), 120)


def _line(sign: str, step: _Step) -> str:
    call = step.call
    status = "no recording" if call.replayed == "unrecorded" else call.status if call.status in FAILED else ""
    notes = ", ".join(filter(None, (call.approval and f"approval {call.approval}", status)))
    return f"{sign} {step.number:>3}  {shortened(call.tool, 80)} {_parameters(step)}{f'  ({notes})' if notes else ''}"
