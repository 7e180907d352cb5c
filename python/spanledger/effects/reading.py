"""The state of reading one call: what it has been found to do so far, and where it stands."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from spanledger.effects import marks
from spanledger.effects.knowledge import Knowledge
from spanledger.model.verdict import EFFECTS, RISKS, Signal, Verdict

INTERACTIVE = "an interactive"
"""Before the name of a program that would wait for commands."""
MAX_TEXT = 128 << 10
"""Characters of commands, statements and code in one call, counting nested text each time that it is parsed."""
MAX_STEPS = 50_000
"""Each node, word and action is one, and so is every `_STEP_CHARACTERS` of text that is passed along."""
_STEP_CHARACTERS = 64
MAX_DEPTH = 64
PRODUCTION, SCRATCH = "production", "scratch"
_MAX_TARGETS, _MAX_TARGET_LENGTH = 3, 120
_RANKS: dict[str, int] = {risk: rank for rank, risk in enumerate(RISKS)}
_LEADS = ("read", "unknown", "write", "pay", "send", "grant", "delete")
"""Of several actions with the same risk, the verdict is about the one that is latest here."""
_LETTERS = re.compile(r"[a-z]+")
_NOT_PRODUCTION = re.compile(r"(?:non|pre|not)[-_]?prod(?:uction)?")


class LimitError(Exception):
    """The call is too long or too deeply nested to be read to its end."""


class Action(NamedTuple):
    effect: str
    risk: str
    target: str


class Readers(NamedTuple):
    """Languages nest in each other, so each reaches the others through these."""

    languages: Mapping[str, Callable[["Reading", str], str]]
    shell: Callable[["Reading", str, str], str]
    command: Callable[["Reading", Sequence[str], str], str]
    tool: Callable[["Reading", str, Any], None]


class Reading:
    def __init__(self, knowledge: Knowledge, readers: Readers, made: Iterable[str] = ()) -> None:
        self.knowledge, self._readers = knowledge, readers
        self.actions: list[Action] = []
        self.signals: set[Signal] = set()
        self.made = set(made)
        """Paths and names of what this call, or an earlier one of its run, has created."""
        self.files: dict[str, str] = {}
        """What this call has written, by path."""
        self.moved: dict[str, str] = {}
        """Where this call has moved something from, by where it is now."""
        self.commands: list[Sequence[str]] = []
        self.urls: list[str] = []
        """All that it runs and requests, at any depth."""
        self.variables: dict[str, str] = {}
        self.cwd = ""
        self.stage = ""
        """`PRODUCTION` or `SCRATCH`, where a host, a database or a variable has said so."""
        self._text = self._steps = self._depth = 0

    def add(self, effect: str, risk: str, target: str = "") -> None:
        self._steps += 1
        self.actions.append(Action(effect, risk, target))

    def unknown(self, target: str = "") -> str:
        self.add("unknown", "unknown", target)
        return marks.UNREAD

    def secret(self, name: str) -> str:
        self.signals.add(Signal.SECRET)
        self.add("read", "low", name)
        return marks.secret(name)

    def destroy(self, target: str, stage: str = "") -> None:
        """A deletion that matters, unless it is of something that was there to be thrown away."""
        self.add("delete", "low" if (stage or self.stage) == SCRATCH else "high", target)

    def stage_of(self, texts: Iterable[str]) -> str:
        """What these names say of where they are. Production outweighs scratch."""
        text = " ".join(texts)[:4096].lower()
        words = set(_LETTERS.findall(_NOT_PRODUCTION.sub("", text) if "prod" in text else text))
        for stage in (PRODUCTION, SCRATCH):
            if words & self.knowledge.words[stage]:
                return stage
            if any(re.search(rf"(?<![a-z\d]){re.escape(own)}(?![a-z\d])", text) for own in self._own_words(stage)):
                self.signals.add(Signal.SETTINGS)
                return stage
        return ""

    def _own_words(self, stage: str) -> Iterable[str]:
        return self.knowledge.own_words.get(stage, ())

    @contextmanager
    def within(self, stage: str = "", cwd: str | None = None) -> Iterator[None]:
        """For what runs in another process, and so leaves this one's folder and stage as they were."""
        before = self.stage, self.cwd
        self.stage = PRODUCTION if self.stage == PRODUCTION else stage or self.stage
        self.cwd = self.cwd if cwd is None else cwd
        try:
            yield
        finally:
            self.stage, self.cwd = before

    def enter(self) -> None:
        """Every step into a command, a node or an expression is counted. `leave` follows it."""
        self._steps += 1
        self._depth += 1
        if self._steps > MAX_STEPS or self._depth > MAX_DEPTH:
            raise LimitError

    def leave(self) -> None:
        self._depth -= 1

    def spend(self, steps: int = 0, characters: int = 0) -> None:
        """Before work that is in proportion to these."""
        self._steps += steps + characters // _STEP_CHARACTERS
        if self._steps > MAX_STEPS:
            raise LimitError

    def charge(self, characters: int) -> None:
        self._text += characters
        if self._text > MAX_TEXT:
            raise LimitError

    def read(self, language: str, text: str, stdin: str = "") -> str:
        """Read code, and return what it would print. Only a shell's input is followed."""
        self.charge(len(text))
        self.enter()
        readers = self._readers
        output = readers.shell(self, text, stdin) if language == "shell" else readers.languages[language](self, text)
        self.leave()
        return output

    def run(self, argv: Sequence[str], stdin: str = "") -> str:
        """Read one command, and return what it would print."""
        self.spend(len(argv), sum(map(len, argv)) + len(stdin))
        self.enter()
        self.commands.append(argv)
        output = self._readers.command(self, argv, stdin) if argv else ""
        self.leave()
        return output

    def call(self, tool: str, arguments: Any) -> None:
        self.enter()
        self._readers.tool(self, tool, arguments)
        self.leave()

    def verdict(self) -> Verdict:
        signals, actions = ",".join(sorted(self.signals)), self.actions or [Action("read", "none", "")]
        if len(actions) == 1:
            effect, risk, target = actions[0]
            return Verdict(effect, risk, signals, _shortened(target))
        effect, risk, _ = max(actions, key=lambda each: (_RANKS[each.risk], _LEADS.index(each.effect)))
        others = {each.effect for each in actions if each.risk != "none"} - {effect}
        targets = [each.target for each in actions if (each.effect, each.risk) == (effect, risk)]
        return Verdict(",".join([effect, *filter(others.__contains__, EFFECTS)]), risk, signals, _listed(targets))


def _listed(targets: list[str]) -> str:
    targets = list(dict.fromkeys(filter(None, targets)))
    shown = ", ".join(map(_shortened, targets[:_MAX_TARGETS]))
    return f"{shown} and {len(targets) - _MAX_TARGETS} more" if len(targets) > _MAX_TARGETS else shown


def _shortened(target: str) -> str:
    target = " ".join(marks.shown(target[: 4 * _MAX_TARGET_LENGTH]).split())
    return target if len(target) <= _MAX_TARGET_LENGTH else f"{target[: _MAX_TARGET_LENGTH - 1]}…"
