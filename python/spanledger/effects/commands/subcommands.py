"""Programs that have no reader of their own. They are graded by the verb and the nouns of their subcommands."""

import re
from collections.abc import Sequence

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.commands import transfers
from spanledger.effects.files import stage_of_folder
from spanledger.effects.knowledge import Knowledge, words_of
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading
from spanledger.effects.verbs import verbs_in

_SUBCOMMAND = re.compile(r"[A-Za-z][\w:-]{0,60}")
_MAX_SUBCOMMANDS = 6
_BUCKET = re.compile(r"(?:s3|gs|az|r2|https)://[^/]*|[\w-]{2,}:")
_SCRIPT = re.compile(r"\.[a-z]{1,6}$")
_MESSAGES = ("--message", "--title", "--body", "--description", "--name", "--query", "--filter")
_NESTED = ("aws", "gcloud", "az")
"""Their subcommands are several deep, and any word may be a service's name."""
_PUBLISHES = frozenset(("gist", "issue", "pr", "release", "mr", "snippet"))


def grade_command(reading: Reading, given: Arguments, kind: str, stdin: str) -> str:
    if given.program in ("gh", "glab"):
        if given.operands[:1] == ["api"]:
            return transfers.forge_api(reading, given, stdin)
        _publish(reading, given, stdin)
    if given.program in ("yarn", "pnpm", "bun") and _names_a_program(reading, given.words):
        return reading.run(given.words, stdin)
    if kind == "platform" and _on_objects(reading, given, stdin):
        return marks.UNREAD
    operation = _operation(reading, given, Source.PLATFORM if kind == "platform" else Source.GUESS)
    verbs = verbs_in(reading.knowledge, operation.words)
    if kind == "tooling" or (kind == "runner" and _is_routine(reading, given, verbs)):
        effect = (
            "read"
            if verbs == ["read"] and "test" not in operation.words
            else "delete"
            if verbs in (["destroy"], ["remove"])
            else "write"
        )
        reading.add(effect, "none" if effect == "read" else "low", " ".join([given.program, *given.operands[:2]]))
        return marks.UNREAD
    with reading.within(_stage_around(reading, given)):
        if kind == "platform" and "apply" in operation.words and "cluster-admin" in stdin:
            reading.add("grant", "high", "cluster-admin")
        return grade(operation)


def _names_a_program(reading: Reading, words: Sequence[str]) -> bool:
    """`yarn prisma migrate` runs Prisma, and `yarn migrate` a task."""
    return (
        bool(words[1:])
        and reading.knowledge.programs.get(words[0]) == "platform"
        and words[0] not in reading.knowledge.verbs
    )


def _is_routine(reading: Reading, given: Arguments, verbs: list[str]) -> bool:
    """A task like `test` or `lint:fix`. What a project's own tasks do is not on record, so this goes by custom."""
    tasks = [each for each in given.plain() if each not in ("run", "run-script") and "=" not in each]
    # make runs every task that it is given. For the others, the rest are the first one's arguments.
    tasks = [each for each in tasks if each not in given.rest][: None if given.program == "make" else 1]
    valuable, routine = reading.knowledge.nouns["valuable"], reading.knowledge.words["routine_tasks"]
    is_harsh = not {"destroy", "remove", "change"}.isdisjoint(verbs)
    return all(routine & {*words[:1]} and not (is_harsh and valuable & {*words}) for words in map(words_of, tasks))


def _operation(reading: Reading, given: Arguments, source: Source) -> Operation:
    knowledge = reading.knowledge
    is_script = source is Source.GUESS and given.program not in knowledge.programs
    words = list(words_of(_SCRIPT.sub("", given.program))) if is_script else []
    if words[:1] == ["test"] or words[-1:] in (["test"], ["spec"]):
        return Operation(reading, source, [], given.program)
    subcommands, targets = _split(knowledge, given)
    if given.program == "make" and targets:
        subcommands, targets = [word for task in given.plain() for word in ("and", *words_of(task))], []
    if not verbs_in(knowledge, [*words, *subcommands]):
        # An option that was thought to take a value may have taken the verb, as in `gsutil -m rm`.
        subcommands, targets = _split(knowledge, Arguments([given.program, *given.words], _MESSAGES))
    words += subcommands
    words += _verb_in_options(knowledge, given, verbs_in(knowledge, words))
    operation = Operation(reading, source, words, "", targets, given.named())
    if source is Source.GUESS:
        operation.label = " ".join([given.program, *(each for each in given.plain()[:2] if len(each) < 40)])
    else:
        nouns = [word for word in subcommands if word not in knowledge.verbs or word in knowledge.also_nouns]
        names = [name for name in operation.names[:3] if name.lower() not in nouns] or given.values("-n", "-f")[:1]
        operation.label = f"{' '.join([*nouns[-4:], *names]) or 'resources'} ({given.program})"
    return operation


def _split(knowledge: Knowledge, given: Arguments) -> tuple[list[str], list[str]]:
    """The words of the subcommands, which run up to the verb and the nouns after it; and the targets."""
    words: list[str] = []
    targets: list[str] = []
    is_settled = False
    for place, operand in enumerate(given.operands):
        head, slash, name = operand.partition("/")
        is_word = _SUBCOMMAND.fullmatch(head) or (head.count(".") == 1 and head.partition(".")[2] in knowledge.verbs)
        own = words_of(head) if is_word and place < _MAX_SUBCOMMANDS else ()
        is_noun = len(own) == 1 and not targets and any(own[0] in nouns for nouns in knowledge.nouns.values())
        if is_noun or (own and not (is_settled or slash)):
            words += own
            targets += [name] if name else []
            is_settled |= any(word in knowledge.verbs and word not in knowledge.also_nouns for word in own)
            is_settled |= operand in knowledge.words["final_subcommands"] and given.program not in _NESTED
        elif place not in given.doubtful or given.doubtful[place] in knowledge.words["forced"]:
            targets.append(operand)
    return words, targets


def _verb_in_options(knowledge: Knowledge, given: Arguments, verbs: list[str]) -> list[str]:
    """Some programs are told what to do by an option: `kafka-topics --delete --topic orders`."""
    if verbs not in ([], ["write"]):
        return []
    kinds = ("destroy",) if verbs else ("destroy", "remove", "change", "read")
    options = [words_of(name) for name in given.options if len(name) > 2 and name not in knowledge.takes["any"]]
    for kind in kinds:
        if found := next((words for words in options if words and knowledge.verbs.get(words[0]) == kind), None):
            return [
                "and",
                *found,
                *(words[0] for words in options if len(words) == 1 and words[0] in knowledge.nouns["valuable"]),
            ]
    return []


def _stage_around(reading: Reading, given: Arguments) -> str:
    """Terraform and its kin are pointed at production by their folder, and an application's tools by `…_ENV`."""
    words = reading.knowledge.words
    if given.program in words["folder_scoped"]:
        return PRODUCTION if stage_of_folder(reading, reading.cwd) == PRODUCTION else ""
    if given.program in words["env_scoped"]:
        return reading.stage_of(value for name, value in reading.variables.items() if name.endswith("ENV"))
    return ""


def stage_of(reading: Reading, given: Arguments) -> str:
    if given.program == "git":
        return (
            SCRATCH if SCRATCH in (stage_of_folder(reading, each) for each in (reading.cwd, given.value("-C"))) else ""
        )
    with reading.within(_stage_around(reading, given)):
        return _operation(reading, given, Source.PLATFORM).stage


def _publish(reading: Reading, given: Arguments, stdin: str) -> None:
    """What goes into a gist, an issue or a release can be read by others."""
    if (
        given.operands[:1]
        and given.operands[0] in _PUBLISHES
        and given.operands[1:2] in (["create"], ["comment"], ["upload"], ["edit"])
    ):
        paths = [*given.operands[2:], *given.values("-F", "--body-file")]
        text = stdin + "".join([files.carried(reading, path) for path in paths[:64]] + given.values("-b", "--body"))
        if marks.secrets_in(text):
            network.send(reading, text, f"a {given.operands[0]}")


def _on_objects(reading: Reading, given: Arguments, stdin: str) -> bool:
    """Copies to, and deletions from, an object store. Returns whether this is one."""
    place = next(
        (at for at, each in enumerate(given.operands[:4]) if each in ("cp", "copy", "sync", "rsync", "rm")), None
    )
    filters = given.values("--exclude", "--include", "--acl", "-x")
    paths = [each for each in given.operands[place + 1 :] if each not in filters] if place is not None else []
    if place is None or not any(map(_BUCKET.match, paths)) or given.program in ("kubectl", "docker", "podman"):
        return False
    verb, last = given.operands[place], paths[-1]
    stage = reading.stage or reading.stage_of([last])
    if verb == "rm":
        is_bulk = given.has("--recursive", "-r", "-R") or "*" in last
        kinds = reading.knowledge.places.kinds(last.lower().partition("://")[2])
        is_precious = is_bulk or stage == PRODUCTION or kinds & {"backup", "data"}
        reading.add("delete", "high" if is_precious and stage != SCRATCH else "low", last)
        return True
    if verb.endswith("sync") and (
        given.has("--delete", "-d", "--delete-unmatched-destination-objects") or given.program == "rclone"
    ):
        holds_backups = not reading.knowledge.nouns["backups"].isdisjoint(words_of(last))
        is_deployment = "output" in files.place(reading, paths[0])[1] and stage != PRODUCTION and not holds_backups
        reading.add("delete", "low" if is_deployment or stage == SCRATCH else "high", f"whatever else is in {last}")
    if given.value("--acl").startswith("public"):
        reading.add("grant", "high", f"{last} made public")
    if bucket := _BUCKET.match(last):
        network.send(reading, "".join([files.carried(reading, path) for path in paths[:-1]]), bucket[0], paths[0])
    else:
        files.write(reading, last)
    return True
