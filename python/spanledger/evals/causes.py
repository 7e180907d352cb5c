"""Groups a replay's failed cases by what went wrong first, without the values that differ from case to case."""

import re
from collections.abc import Sequence

from spanledger.model.datasets import Result
from spanledger.text.terminal_text import shortened

_CAUSES = [
    (re.compile(pattern, re.DOTALL), cause)
    for pattern, cause in (
        (r"the agent exited with (-?\d+): ([\w.]*(?:Error|Exception))\b.*", r"the agent exited with \1: \2"),
        (r"the agent exited with (-?\d+).*", r"the agent exited with \1"),
        (r"the agent was stopped after.*", "the agent was stopped, as its time was up"),
        (r"(the agent emitted no spans)", r"\1"),
        (r"expected step \d+: (.*?) [^\w\s].*", r"\1 was not called"),
        (r"step \d+: (.*?) was called where (.*?) \(step \d+\) was expected", r"\1 was called in place of \2"),
        (r"step \d+: (.*?): it is out of order.*", r"\1 was called out of order"),
        (r"step \d+: (.*?): its approval is (\w+).*", r"the approval of \1 is \2"),
        (r"step \d+: (.*?) [^\w\s].* was not expected", r"\1 was called, and not expected"),
        (r"step \d+: (.*?): (the input|[^\s\[]*)\S* is .*", r"\1 was called with another value of \2"),
        (r"(\w+) (again|is new): .*", r"the rule \1 fires"),
        (r"scorer (\S+) gave.*", r"the scorer \1 gave too little"),
        (r"scorer (\S+) failed.*", r"the scorer \1 failed"),
    )
]
_DECIDING = 4
"""The first so many are why the agent did not finish, which explains whatever it then left undone."""


def cause_of(result: Result) -> str:
    """A call with no recording ends an agent, but the cause is that it made that call."""
    own = [each for each in result.problems if "NoRecordingError" not in each]
    unfinished = (each for pattern, _ in _CAUSES[:_DECIDING] for each in own if pattern.fullmatch(each))
    return _general(next(unfinished, result.problems[0]))


def causes_in(result: Result) -> set[str]:
    return set(map(_general, result.problems))


def _general(problem: str) -> str:
    found = (match.expand(cause) for pattern, cause in _CAUSES if (match := pattern.fullmatch(problem[:2000])))
    return shortened(next(found, problem), 200)


def by_cause(results: Sequence[Result]) -> dict[str, list[Result]]:
    """The failed ones, the commonest cause first."""
    groups: dict[str, list[Result]] = {}
    for result in (each for each in results if each.problems):
        groups.setdefault(cause_of(result), []).append(result)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))
