"""Gives each call of a run its verdict: the one that was sealed, unless the run or the settings know better."""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import Any

from spanledger import __version__
from spanledger.effects.classifier import Classifier, is_withheld
from spanledger.effects.overrides import Overrides, own_lists
from spanledger.model.event import FAILED, Event, Flag
from spanledger.model.verdict import Signal, Verdict
from spanledger.runs.model import Run, Step
from spanledger.runs.rulings import LATE_AFTER
from spanledger.text.jsonio import canonical, dumps
from spanledger_sdk.redaction import markers

TABLES = ("commands", "paths", "words")
"""The parts of the setting `effects` that the classifier itself takes."""
_MAX_MADE = 10_000


class Grader:
    """Thread-safe. `tools` and `effects` are those sections of the settings."""

    def __init__(
        self,
        tools: Mapping[str, Sequence[str]] | None = None,
        effects: Mapping[str, Any] | None = None,
        late_after: int = LATE_AFTER,
    ) -> None:
        self.late_after = late_after
        tools, effects = tools or {}, effects or {}
        self.classifier = Classifier({name: effects[name] for name in TABLES if effects.get(name)})
        self._tools, self._effects = tools, effects
        self.give_risks({})

    def give_risks(self, risks: Mapping[str, str]) -> None:
        """Those that admins have set. The overrides change first, so that no old verdict gets the new fingerprint."""
        tools, effects = self._tools, self._effects
        self.overrides = Overrides(tools, effects, risks)
        parts = [own_lists(tools), effects, list(effects.get("tools", ())), self.late_after, __version__]
        settings = canonical(dumps([*parts, risks] if risks else parts))
        self.fingerprint = int.from_bytes(blake2b(settings.encode(errors="replace"), digest_size=8).digest())
        """It changes when a stored call could get another verdict."""

    def of_call(self, tool: str, arguments: str) -> Verdict:
        """Of a call that is in no run."""
        return self.overrides.over(tool, self.classifier.classify(tool, arguments))

    def after(self, calls: Iterable[Step], tool: str, arguments: str, verdict: Verdict) -> Verdict:
        """The classifier's verdict on a deletion that is yet to run, given what these calls have made."""
        self._add_made(made := set[str](), calls)
        return self._given_what_was_made(Event(tool_name=tool, parameters=arguments), verdict, made)

    def grade(self, run: Run) -> None:
        """`run.calls` have their sealed verdicts."""
        run.graded_by = self.fingerprint
        is_as_shipped = self.overrides.is_empty and not self.classifier.own
        made: set[str] = set()
        looked_at = 0
        for place, call in enumerate(run.calls):
            event = call.event
            is_settled = event.risk in ("none", "low") and Signal.SETTINGS not in event.signals
            if is_as_shipped and is_settled and not _has_late_arguments(call):
                continue
            verdict = self._afresh(call)
            if verdict.risk == "high" and "delete" in verdict.effect and _is_whole(event):
                self._add_made(made, run.calls[looked_at:place])
                looked_at = place
                verdict = self._given_what_was_made(event, verdict, made)
            call.set_verdict(verdict := self.overrides.over(event.tool_name, verdict))
            call.destructive = "delete" in verdict.effect and self.overrides.is_destructive(event.tool_name, verdict)

    def _afresh(self, call: Step) -> Verdict:
        """A sealed verdict was made before redaction, so it stands unless the user's tables bear on the call."""
        event, sealed = call.event, call.event.verdict
        if not sealed.risk:
            on_record = (each for each in (call, call.decision) if each and each.event.parameters)
            source = next((each.event for each in on_record if not each.event.has(Flag.DESCRIBED)), None)
            return self.classifier.classify(event.tool_name, source.parameters if source else "")
        if _has_late_arguments(call):
            return self.classifier.classify(event.tool_name, event.parameters)
        if not (self.classifier.own or sealed.has(Signal.SETTINGS)) or not event.parameters:
            return sealed
        now = self.classifier.classify(event.tool_name, "" if event.has(Flag.DESCRIBED) else event.parameters)
        if not (now.has(Signal.SETTINGS) or sealed.has(Signal.SETTINGS)):
            return sealed
        if now.rank > sealed.rank and now.has(Signal.ARGUMENTS) and (now.risk == "high" or _is_whole(event)):
            return now
        # What was masked may be what made it high-risk, unless the shipped tables find that in what is left.
        is_all_there = markers.REDACTED not in event.parameters or (
            SHIPPED.classifier.classify(event.tool_name, event.parameters)[:2] == sealed[:2]
        )
        return now if _is_whole(event) and is_all_there and not sealed.has(Signal.ANNOTATION) else sealed

    def _add_made(self, made: set[str], calls: Iterable[Step]) -> None:
        for call in calls:
            event = call.event
            if call.ran and event.status not in FAILED and "write" in event.effect and len(made) < _MAX_MADE:
                made |= self.classifier.made_by(event.tool_name, event.parameters)

    def _given_what_was_made(self, event: Event, verdict: Verdict, made: set[str]) -> Verdict:
        """Masking may have hidden what made it high-risk, so the stored text must give the same verdict by itself."""
        if not made or self.classifier.classify(event.tool_name, event.parameters) != verdict:
            return verdict
        return self.classifier.classify(event.tool_name, event.parameters, made)


def _has_late_arguments(call: Step) -> bool:
    """They came in a record that did not name the tool, so no verdict on them was sealed."""
    event = call.event
    return (
        event is not call.fact and not call.fact.parameters and Signal.NAME_ONLY in event.signals and _is_whole(event)
    )


def _is_whole(event: Event) -> bool:
    arguments = event.parameters
    return bool(arguments) and not (markers.CUT in arguments or is_withheld(arguments) or event.has(Flag.DESCRIBED))


SHIPPED = Grader()
