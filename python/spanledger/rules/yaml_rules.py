"""The four kinds of rule that YAML can say: match, count, sequence and must-be-preceded-by."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

from spanledger.model.tool_names import ToolSet
from spanledger.model.verdict import Signal
from spanledger.rules.conditions import compile_condition, getter
from spanledger.rules.definitions import PLACEHOLDER, Definition
from spanledger.rules.hits import Hit
from spanledger.runs.model import Step
from spanledger.text.jsonio import as_text, canonical
from spanledger.text.times import SECOND

MAX_EVIDENCE = 20


class Pattern:
    def __init__(self, name: str, definition: Definition, tools: Mapping[str, ToolSet]) -> None:
        self._name, self._definition = name, definition
        self._fits = [compile_condition(condition, tools) for _, condition in definition.conditions]
        self._alone = self._fits.pop() if definition.or_match is not None else None
        """An event that fits this is a hit by itself."""
        self._same = [getter(field) for field in definition.same]
        self._within = (definition.within or float("inf")) * SECOND
        self.only_calls = all(condition.get("event_type") == "tool_call" for _, condition in definition.conditions)

    def concerns(self, step: Step) -> bool:
        return any(fits(step) for fits in self._fits) or bool(self._alone and self._alone(step))

    def hits(self, steps: Sequence[Step]) -> Iterator[Hit]:
        """`steps` are by time."""
        alone = list(filter(self._alone, steps)) if self._alone else []
        yield from (Hit(_what_it_did(step), [step]) for step in alone)
        yield from (hit for hit in self._hits(steps) if hit.evidence[0] not in alone)

    def _hits(self, steps: Sequence[Step]) -> Iterator[Hit]:
        definition = self._definition
        # Most runs end here: they have nothing that the rule would be about.
        subjects = list(filter(self._fits[-1 if definition.sequence else 0], steps))
        if len(subjects) <= (definition.more_than or 0):
            return
        groups: dict[Hashable, list[Step]] = {}
        for step in steps if len(self._fits) > 1 else subjects:
            groups.setdefault(tuple(canonical(as_text(get(step))) for get in self._same), []).append(step)
        for key, group in groups.items():
            if definition.sequence:
                yield from self._sequences(group)
            elif definition.preceded_by is not None:
                yield from self._unpreceded(group)
            elif definition.more_than is not None:
                yield from self._too_many(group, definition.more_than, repr(key))
            else:
                yield from (self._hit([step], f"An event matched {self._name}.") for step in group)

    def _too_many(self, steps: list[Step], limit: int, key: str) -> Iterator[Hit]:
        for start, (earliest, step) in enumerate(zip(steps, steps[limit:], strict=False)):
            if step.fact.timestamp - earliest.fact.timestamp <= self._within:
                burst = [
                    each for each in steps[start:] if each.fact.timestamp - earliest.fact.timestamp <= self._within
                ]
                others = [each for each in burst if each is not step][:MAX_EVIDENCE]
                hit = self._hit([step, *others], f"{{count}} events matched {self._name}.", len(burst))
                hit.key = key
                yield hit
                return

    def _sequences(self, steps: list[Step]) -> Iterator[Hit]:
        """For each length, the chain that started last is kept, as it stays within the time for longest."""
        chains: list[list[Step]] = [[] for _ in self._fits]
        for step in steps:
            for place in reversed(range(len(self._fits))):
                before = chains[place - 1] if place else []
                in_time = not place or (before and step.fact.timestamp - before[0].fact.timestamp <= self._within)
                if in_time and self._fits[place](step):
                    chains[place] = [*before, step]
                    if place == len(self._fits) - 1:
                        yield self._hit([step, *before], f"Events followed each other as {self._name} describes.")

    def _unpreceded(self, steps: list[Step]) -> Iterator[Hit]:
        latest: Step | None = None
        for step in steps:
            if self._fits[0](step) and (latest is None or step.fact.timestamp - latest.fact.timestamp > self._within):
                hit = self._hit([step], f"An event came without what {self._name} requires before it.")
                hit.absence = True
                yield hit
            if self._fits[1](step):
                latest = step

    def _hit(self, evidence: list[Step], default: str, count: int = 1) -> Hit:
        def value(name: str) -> str:
            step = evidence[1] if name.startswith("first.") and evidence[1:] else evidence[0]
            return (
                str(count)
                if name == "count"
                else as_text(getter(name.removeprefix("first."))(step))[: 500 if name.endswith("action") else 120]
            )

        return Hit(PLACEHOLDER.sub(lambda found: value(found[1]), self._definition.message or default), evidence)


def _what_it_did(step: Step) -> str:
    """A call's target is that of its gravest effect, which need not be the one that leaked."""
    verdict = step.event.verdict
    also = ", and sent a secret out" * (verdict.has(Signal.LEAK) and not verdict.effect.startswith("send"))
    return f"{step.event.tool_name or 'An event'} {step.action}{also}."
