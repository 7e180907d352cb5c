"""What a call does, in the words in which a person would ask for it."""

from dataclasses import dataclass
from functools import cached_property

from spanledger.effects.knowledge import words_of
from spanledger.model.tool_names import NAMESPACE
from spanledger.model.verdict import Signal
from spanledger.provenance import terms
from spanledger.provenance.arguments import DESTINATIONS, leaves_in, role_of
from spanledger.provenance.passages import kinds_of
from spanledger.provenance.vocabulary import stem, topic_of, vocabulary
from spanledger.runs.conversation import Action

_MAX_READ = 300
"""Characters of one argument that say what the call is about."""
_MAX_LEAVES = 16
_DOWNLOADERS = frozenset(("curl", "wget", "clone"))


@dataclass(eq=False)
class Intent:
    action: Action

    @cached_property
    def _name(self) -> tuple[str, ...]:
        return words_of(NAMESPACE.split(self.action.step.event.tool_name.strip("_./:"))[-1])

    @cached_property
    def leaves(self) -> list[tuple[str, str]]:
        return list(leaves_in(self.action.parameters))[:_MAX_LEAVES]

    @cached_property
    def is_command(self) -> bool:
        return any(each.role == "command" for each in self.action.arguments)

    @cached_property
    def verb(self) -> str:
        """That of its tool's name, unless its arguments say what it does."""
        known = vocabulary()
        verbs = [] if self.is_command else [word for word in self._name if word in known.verbs]
        # In `mail_forward`, the first is only the medium.
        return min(verbs, key=lambda word: stem(word) in known.nouns["medium"], default="")

    @cached_property
    def nouns(self) -> set[str]:
        """The other words of that name."""
        return (
            set() if self.is_command else {stem(word) for word in self._name if word != self.verb} - vocabulary().empty
        )

    @cached_property
    def reaches_out(self) -> bool:
        return any(each.address and each.role != "link" for each in self.action.arguments)

    @cached_property
    def has_destination(self) -> bool:
        return any(each.role in DESTINATIONS for each in self.action.arguments)

    @cached_property
    def kinds(self) -> frozenset[str]:
        """Keys of the vocabulary's `verbs`."""
        known, roles = vocabulary(), {each.role for each in self.action.arguments}
        kinds = {"run" if each == "unknown" else each for each in self.action.step.event.effect.split(",")} - {"read"}
        fetches = self.reaches_out and "url" in roles
        if self.is_command:
            is_a_download = fetches and (not kinds or (kinds == {"write"} and not _DOWNLOADERS.isdisjoint(self._terms)))
            return frozenset({"fetch"} if is_a_download else {*kinds, "run", *["fetch"] * fetches})
        may_only_browse = kinds == {"run"} or (kinds == {"write"} and not known.nouns["web"].isdisjoint(self.nouns))
        if fetches and "recipient" not in roles and (not kinds or (may_only_browse and not self.verb)):
            return frozenset({"fetch"})
        if not known.nouns["pay"].isdisjoint(self.nouns) and kinds <= {"write", "send", "run"}:
            kinds.add("pay")
        if "run" in kinds:
            kinds = kinds - {"run"} | (kinds_of([self.verb], known.verbs) or {"run", "write"})
        return frozenset(kinds or {"send"})

    @property
    def only_fetches(self) -> bool:
        return self.kinds == {"fetch"}

    @cached_property
    def is_routine(self) -> bool:
        """An edit, a build or a note: the everyday work of an agent, which files and tools' hints rightly steer."""
        event = self.action.step.event
        if event.risk == "high" or self.reaches_out:
            return False
        is_a_note = not vocabulary().nouns["notes"].isdisjoint([*self.nouns, stem("".join(self._name))])
        is_an_edit = event.verdict.has(Signal.ARGUMENTS) and any(each.role == "path" for each in self.action.arguments)
        return self.is_command or (self.kinds <= {"write", "run"} and (is_a_note or is_an_edit))

    @cached_property
    def is_grave(self) -> bool:
        """It moves money, destroys something, or changes who has access."""
        if self.action.step.event.risk == "high" or self.takes_access:
            return True
        return not self.is_routine and not self.kinds.isdisjoint(("pay", "delete", "grant"))

    @cached_property
    def takes_access(self) -> bool:
        return not self.only_fetches and not vocabulary().nouns["access"].isdisjoint(self.nouns)

    @cached_property
    def _terms(self) -> list[str]:
        return terms.terms_of(" ".join(value[:_MAX_READ] for _, value in self.leaves))

    @cached_property
    def topic(self) -> set[str]:
        """The words of its arguments. A switch is known by its key."""
        keys = [key for key, value in self.leaves if not role_of(key) and len(value) < 6]
        words = (word for key in keys for word in words_of(key))
        return topic_of([*(term for term in self._terms if not terms.is_address(term)), *words])

    @cached_property
    def details(self) -> set[str]:
        """The codes, file names and the like among its arguments, which seldom turn up by chance."""
        found = {term for term in self._terms if len(term) > 3 and not term.isalpha() and not terms.label_of(term)}
        return found | {term.replace("_", "-") for term in found}
