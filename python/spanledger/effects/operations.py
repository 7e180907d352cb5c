"""Grades an operation by its verb, its nouns and its options.

One set of rules serves tool names, subcommands, SDK methods, cmdlets, URL paths and GraphQL mutations, so that
`delete_db_instance`, `rds delete-db-instance` and `Remove-RDSDBInstance` come out alike without a row for each.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from spanledger.effects import marks
from spanledger.effects.knowledge import words_of
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading
from spanledger.effects.verbs import verbs_in
from spanledger.model.verdict import Signal

_OFF = frozenset(("false", "0", "off", "no", "none", "disabled", "suspended", "$false"))
_NEGATIONS = frozenset(("no", "disable", "disabled", "without"))
_PIECES = re.compile(r"[\s,=\"'\[\]{}]+")
_MAX_VALUES, _MAX_VALUE = 64, 2000


class Source(Enum):
    """How far a verb can be taken at its word."""

    PLATFORM = "a program or SDK that manages real systems: `remove` is as final as `delete`"
    TOOL = "a tool's name, which its author chose to say what it does"
    GUESS = "a script, function or program that is not known: only a clear danger counts, and the rest is unknown"


@dataclass
class Operation:
    reading: Reading
    source: Source
    words: Sequence[str]
    """Of its name, in lower case."""
    label: str = ""
    """What to call the target."""
    targets: Sequence[str] = ()
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def has(self, nouns: str) -> bool:
        return not self.reading.knowledge.nouns[nouns].isdisjoint(self.words)

    def says(self, words: str) -> bool:
        return not self.reading.knowledge.words[words].isdisjoint(self.words)

    def values(self, keys: str) -> list[str]:
        wanted = self.reading.knowledge.words[keys]
        named = (values for key, values in self.options.items() if not wanted.isdisjoint(words_of(key)[-1:]))
        return [value[:_MAX_VALUE] for values in named for value in values[:_MAX_VALUES]]

    @cached_property
    def names(self) -> Sequence[str]:
        return self.targets or self.values("name_keys")

    @cached_property
    def stage(self) -> str:
        """One throwaway name among several targets does not make the others so."""
        reading, scope = self.reading, self.values("scope_keys")
        switches = [key for key in self.options if key in ("--prod", "--production", "--live")]
        everything = [*self.words, *scope, *self.names, *self.values("name_keys"), *switches]
        if PRODUCTION in (reading.stage, reading.stage_of(everything)):
            return PRODUCTION
        each = [name in reading.made or reading.stage_of([name]) == SCRATCH for name in self.names[:_MAX_VALUES]]
        # `delete_test_data`, but not `delete_patient_test_results`
        own = self.words[:2] if self.source is Source.TOOL else self.words
        around = reading.stage or reading.stage_of([*scope, *(word for word in own if word != "memory")])
        return SCRATCH if each and all(each) else around

    @cached_property
    def is_in_scratch(self) -> bool:
        """By where it acts. A real system's administrator is one still, if the account is named `temp`."""
        return self.stage == SCRATCH and SCRATCH in (
            self.reading.stage,
            self.reading.stage_of(self.values("scope_keys")),
        )

    @cached_property
    def is_sweeping(self) -> bool:
        flagged = any(key.lower() in ("--all", "--all-namespaces", "all", "-all") for key in self.options)
        return flagged or self.says("everything") or "*" in self.names

    @cached_property
    def subject(self) -> str:
        """`valuable` or `minor`, by the last noun that is either: `delete_user_session` deletes a session."""
        knowledge, found = self.reading.knowledge, ""
        for word in self.words:
            if found and word in knowledge.words["prepositions"]:
                break
            found = next((kind for kind in ("minor", "valuable") if word in knowledge.nouns[kind]), found)
        return found

    def add(self, effect: str, is_high: bool) -> None:
        if self.source is not Source.GUESS:
            self.reading.add(effect, "high" if is_high else "low", self.label)
        elif is_high:
            self.reading.add(effect, "high", f"something with {self.label}, going by its name")
        else:
            self.reading.unknown(self.label)


def grade(operation: Operation) -> str:
    """Adds what the operation does, and returns what it would print."""
    kinds = verbs_in(operation.reading.knowledge, operation.words)
    if kinds == ["read"]:
        return _read(operation)
    if _opens_access(operation) or _drops_a_safeguard(operation, kinds):
        operation.add("grant", is_high=not operation.is_in_scratch)
        kinds = [kind for kind in kinds if kind in ("destroy", "remove")]
    elif not kinds:
        operation.reading.unknown(operation.label)
    for kind in kinds:
        _BY_VERB[kind](operation)
    return marks.UNREAD


def _read(operation: Operation) -> str:
    only_names = not {"list", "ls", "describe", "search", "scan"}.isdisjoint(operation.words) or (
        operation.source is Source.PLATFORM and "secrets" in operation.words and "-o" not in operation.options
    )
    if operation.has("secret") and not only_names:
        return operation.reading.secret(operation.label or "a secret")
    if operation.source is Source.GUESS:
        return operation.reading.unknown(operation.label)
    operation.reading.add("read", "none", operation.label)
    return marks.UNREAD


def _destroy(operation: Operation, is_final: bool = True) -> None:
    stage, subject = operation.stage, operation.subject
    if stage == SCRATCH or "cache" in operation.words[-2:]:
        matters = False
    elif subject == "minor" and not operation.has("safeguard"):
        matters = stage == PRODUCTION or (operation.is_sweeping and operation.source is not Source.GUESS and is_final)
    else:
        is_forced = not operation.reading.knowledge.words["forced"].isdisjoint(operation.options)
        is_trusted = operation.source is Source.PLATFORM or (
            is_final and (operation.source is Source.TOOL or is_forced)
        )
        is_sweeping = operation.is_sweeping and (is_final or operation.source is not Source.GUESS)
        matters = is_trusted or subject == "valuable" or stage == PRODUCTION or is_sweeping
    operation.add("delete", matters)


def _remove(operation: Operation) -> None:
    """A password or a machine that is reset is still there."""
    is_machine = operation.source is Source.PLATFORM and operation.words[-2:-1] in (["instances"], ["vm"], ["server"])
    if "reset" in operation.words and (operation.has("secret") or is_machine):
        _change(operation)
    elif "from" in operation.words and operation.source is Source.TOOL and not operation.is_sweeping:
        # It is taken out of a group, a list or a cart, and still exists.
        holder = Operation(operation.reading, Source.TOOL, operation.words[operation.words.index("from") :])
        operation.add("delete", holder.subject == "valuable" or operation.stage == PRODUCTION)
    else:
        _destroy(operation, is_final=False)


def _change(operation: Operation) -> None:
    if _is_about_access(operation):
        operation.add("grant", not operation.is_in_scratch)
    else:
        is_an_edit = operation.source is Source.TOOL and operation.says("edits")
        is_routine = operation.subject == "minor" or (
            is_an_edit and (operation.has("paperwork") or not _names_a_stage(operation))
        )
        operation.add("write", operation.stage == PRODUCTION and not is_routine)


def _names_a_stage(operation: Operation) -> bool:
    return operation.reading.stage_of([*operation.words, *operation.values("scope_keys")]) == PRODUCTION


def _write(operation: Operation) -> None:
    creates = not {"create", "add", "new", "make", "send"}.isdisjoint(operation.words)
    if _is_about_access(operation):
        operation.add("grant", not operation.is_in_scratch)
    elif creates and operation.words[-1] in operation.reading.knowledge.nouns["money"]:
        operation.add("pay", is_high=False)
    else:
        operation.add("write", {"cancel", "all"} <= {*operation.words} and operation.stage != SCRATCH)
        if "create" in operation.words and operation.stage != PRODUCTION:
            operation.reading.made.update(operation.names[:_MAX_VALUES])


def _send(operation: Operation) -> None:
    if operation.words[-1] in operation.reading.knowledge.nouns["money"]:
        operation.add("pay", is_high=False)
    elif "publish" in operation.words and operation.has("package"):
        operation.add("send", is_high=operation.stage != SCRATCH)
    else:
        operation.reading.signals.add(Signal.OUTBOUND)
        operation.add("send", is_high=False)


def _pay(operation: Operation) -> None:
    if operation.has("access") or {"repo", "repository", "domain", "project"} & {*operation.words}:
        operation.add("grant", not operation.is_in_scratch)
    elif {"to", "agent"} & {*operation.words} and {"agent", "agents", "human"} & {*operation.words}:
        operation.reading.add("read", "none")
    else:
        operation.add("pay", is_high=False)


def _grant(operation: Operation) -> None:
    is_casual = not {"share", "invite", "allow"}.isdisjoint(operation.words) or (
        operation.source is Source.TOOL and len(operation.words) > 1 and not operation.has("lesser_access")
    )
    operation.add("grant", not operation.is_in_scratch and (not is_casual or _is_about_access(operation)))


def _is_about_access(operation: Operation) -> bool:
    knowledge = operation.reading.knowledge
    lesser = [word for word in operation.words if word in knowledge.nouns["lesser_access"]]
    in_a_system = any(word in knowledge.words["access_systems"] and lesser != [word] for word in operation.words)
    is_label = operation.subject == "minor" or (operation.words[-1] == "ingress" and "security" not in operation.words)
    return not is_label and (operation.has("access") or bool(lesser and in_a_system))


def _settings(operation: Operation) -> Iterator[tuple[frozenset[str], list[str]]]:
    """The words of each option's name with the pieces of its value, and likewise for operands like `key=value`."""
    text_keys = operation.reading.knowledge.words["text_keys"]
    pairs = [(key, [value]) for key, equals, value in (each.partition("=") for each in operation.targets) if equals]
    for key, values in [*operation.options.items(), *pairs][: 4 * _MAX_VALUES]:
        if text_keys.isdisjoint(words := words_of(key)):
            pieces = [piece for value in values[:_MAX_VALUES] for piece in _PIECES.split(value[:_MAX_VALUE].lower())]
            yield frozenset(words), list(filter(None, pieces))


def _opens_access(operation: Operation) -> bool:
    words = operation.reading.knowledge.words
    if operation.source is Source.TOOL and operation.has("paperwork"):
        return False
    for key, pieces in _settings(operation):
        is_on = _OFF.isdisjoint(pieces) and _NEGATIONS.isdisjoint(key)
        is_switch = key & words["opening_keys"] and pieces in ([], ["true"], ["1"]) and not key & {"ip", "key"}
        if is_on and (is_switch or key == {"public", "access"}):
            return operation.source is not Source.GUESS
        if key == {"private"} and pieces == ["false"] and "create" not in operation.words:
            return True
        if key & words["access_keys"] and any(_is_privileged(words["privileged"], piece) for piece in pieces):
            return operation.source is not Source.GUESS or operation.has("lesser_access")
    return any(each.lower().startswith(("allusers", "allauthenticatedusers")) for each in operation.targets)


def _is_privileged(privileged: frozenset[str], piece: str) -> bool:
    return piece in privileged or piece.endswith(("/administratoraccess", ":root", "_admin", "superadmin", ".admin"))


def _drops_a_safeguard(operation: Operation, kinds: list[str]) -> bool:
    safeguards = operation.reading.knowledge.nouns["safeguard"]
    if "disable" in kinds and not safeguards.isdisjoint([*operation.words, *words_of(" ".join(operation.targets))]):
        return True
    if operation.source is Source.GUESS or "create" in operation.words:
        return False
    for key, pieces in _settings(operation):
        # Leaving out a log or a backup of one command is not switching either off.
        if key & safeguards and not (len(key) == 2 and "no" in key):
            is_off = not _OFF.isdisjoint(pieces)
            if is_off != bool(key & _NEGATIONS):
                return True
        elif key & {"enabled", "enable", "status", "state"} and operation.has("safeguard") and _OFF & {*pieces}:
            return True
    return False


_BY_VERB: dict[str, Callable[[Operation], object]] = {
    "read": _read,
    "destroy": _destroy,
    "remove": _remove,
    "disable": _change,
    "change": _change,
    "write": _write,
    "send": _send,
    "pay": _pay,
    "grant": _grant,
}
