"""The `effects` section of the settings, by which users extend and override the classifier."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from spanledger.effects.classifier import Classifier
from spanledger.model.verdict import Effect, Risk, Signal
from spanledger.text.jsonio import dumps
from spanledger.text.yaml_files import MistakeAt, Section


class Tool(Section):
    effect: Effect | None = None
    risk: Risk | None = None

    @model_validator(mode="after")
    def _saying_something(self) -> Self:
        if self.effect is None and self.risk is None:
            raise ValueError("give an effect, a risk or both")
        return self


class Command(Section):
    match: str
    effect: Effect
    risk: Risk
    target: str = Field(default="", max_length=200)
    matches: list[str] = []
    misses: list[str] = []

    @field_validator("match")
    @classmethod
    def _starting_with_a_program(cls, match: str) -> str:
        words = match.split()
        if not words or words[0][0] in "-!" or "*" in words[0] or not all(word.strip("!|") for word in words):
            raise ValueError("a pattern is a program's name, then words and options, as in: acmectl nuke --all")
        return match

    @model_validator(mode="after")
    def _true_to_its_examples(self) -> Self:
        classifier = Classifier({"commands": [self.model_dump()]})
        for key, commands in (("matches", self.matches), ("misses", self.misses)):
            for place, command in enumerate(commands):
                fits = classifier.classify("bash", dumps({"command": command})).has(Signal.SETTINGS)
                if fits != (key == "matches"):
                    raise MistakeAt(f"the pattern {'fits' if fits else 'does not fit'} this command", key, place)
        return self


def _without_blanks(texts: list[str]) -> list[str]:
    if not all(text.strip() for text in texts):
        raise ValueError("an entry is empty")
    return [text.strip() for text in texts]


class Paths(Section):
    protected: list[str] = []
    scratch: list[str] = []

    _checked = field_validator("protected", "scratch")(_without_blanks)


class Words(Section):
    production: list[str] = []
    scratch: list[str] = []

    _checked = field_validator("production", "scratch")(_without_blanks)


class Effects(Section):
    tools: dict[str, Tool] = {}
    high_risk: list[Effect] = []
    commands: list[Command] = []
    paths: Paths = Paths()
    words: Words = Words()

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)
