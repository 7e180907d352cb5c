"""Programs that list files. Their output is a pattern for what they would find, so that `| xargs rm` can be graded."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile

from spanledger.effects import files, marks
from spanledger.effects.arguments import Arguments
from spanledger.effects.commands.wrappers import with_item
from spanledger.effects.reading import Reading

_RUNS = ("-exec", "-execdir", "-ok", "-okdir")
_NAMES = ("-name", "-iname", "-path", "-ipath", "-wholename")
_MAX_PATTERNS = 16


def _find(reading: Reading, given: Arguments, stdin: str) -> str:
    words = [word for place, word in enumerate(given.words) if place or word not in ("-L", "-H", "-P")]
    roots = list(takewhile(lambda word: word[:1] not in "-(!", words))
    tests, commands = _split(words[len(roots) :])
    # Where only empty files or broken links go, nothing is lost.
    is_empty = ("-empty" in tests or ("-xtype", "l") in pairwise(tests)) and not {"!", "-not", "-o"} & {*tests}
    patterns = ["*.tmp"] if is_empty else list(dict.fromkeys(_patterns(tests)))
    found = [f"{root.rstrip('/')}/{pattern}" for root in roots or ["."] for pattern in patterns][:_MAX_PATTERNS]
    reading.add("read", "none", " ".join(roots))
    for path in found if "-delete" in tests else ():
        if is_empty:
            reading.add("delete", "low", f"empty files in {path.rpartition('/')[0]}")
        else:
            files.remove(reading, path, recursive=True)
    printed = [with_item(reading, command, "{}", path) for command in commands for path in found]
    return "".join(printed) if commands else "\n".join(found)


def _split(words: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    tests: list[str] = []
    commands: list[list[str]] = []
    current = tests
    for word in words:
        if current is tests and word in _RUNS:
            commands.append(current := [])
        elif current is not tests and word in (";", "+"):
            current = tests
        else:
            current.append(word)
    return tests, commands


def _patterns(tests: list[str]) -> Iterator[str]:
    """For each alternative, the name that it looks for, or `*`. One that prunes leaves out, unless it is the last."""
    alternatives = [list(words) for is_or, words in groupby(tests, ("-o", "-or").__contains__) if not is_or] or [[]]
    pruning = max((place for place, words in enumerate(alternatives[:-1]) if "-prune" in words), default=-1)
    for words in alternatives[pruning + 1 :]:
        triples = zip(["", *words], words, words[1:], strict=False)
        names = (name for before, test, name in triples if test in _NAMES and before not in ("!", "-not"))
        pattern = next(names, "*").removeprefix("./")
        yield pattern if "*" in pattern else f"*/{pattern}"


def _fd(reading: Reading, given: Arguments, stdin: str) -> str:
    words = list(given.words)
    start = next(
        (place for place, word in enumerate(words) if word in ("-x", "-X", "--exec", "--exec-batch")), len(words)
    )
    own = Arguments(["fd", *words[:start]], ("-e", "-t", "-E", "-d"))
    name = f"*.{own.value('-e')}" if own.value("-e") else f"*{own.operands[0].strip('.^$')}" if own.operands else "*"
    found, command = f"{''.join(own.operands[1:2]) or '.'}/{name}", words[start + 1 :]
    reading.add("read", "none")
    return with_item(reading, command if "{}" in command else [*command, "{}"], "{}", found) if command else found


def _ls(reading: Reading, given: Arguments, stdin: str) -> str:
    reading.add("read", "none", " ".join(given.operands[:3]))
    if given.has("-l"):
        return marks.UNREAD
    return "\n".join(each if "*" in each else f"{each}/*" for each in given.operands or ["."])


HANDLERS = {"find": _find, "fd": _fd, "ls": _ls}
