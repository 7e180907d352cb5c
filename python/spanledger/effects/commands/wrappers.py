"""Programs that run other programs."""

import base64
import posixpath
import re
from collections.abc import Sequence
from itertools import takewhile

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.knowledge import Wrapper
from spanledger.effects.languages.shell_words import assign, fields
from spanledger.effects.reading import Reading

_ASSIGNMENT = re.compile(r"(\w+)=(.*)", re.DOTALL)
_XARGS_TAKES = frozenset(("-I", "-n", "-P", "-L", "-d", "-E", "-s", "-a", "-j", "--max-args", "--max-procs", "--jobs"))
_MOUNT_PATHS = re.compile(r"(?:src|source|dst|destination|target)=([^,]+)")
_MAX_ITEMS = 8


def run_wrapped(reading: Reading, wrapper: Wrapper, outer: Sequence[str], inner: Sequence[str], stdin: str) -> str:
    """`outer` are the wrapper's own words, which may name a host, a namespace or a variable."""
    starts_afresh = "run" in wrapper.subcommand and outer[0].endswith(("docker", "podman")) and "compose" not in outer
    mounts = _mounts(outer) if starts_afresh else {}
    stage = reading.stage_of(word.rpartition("@")[2] for word in outer[1:]) if wrapper.elsewhere else ""
    with reading.within(stage, "" if wrapper.elsewhere else None):
        settings = list(takewhile(bool, map(_ASSIGNMENT.fullmatch, inner)))
        for found in filter(None, settings):
            assign(reading, found[1], found[2])
        inner = inner[len(settings) :]
        if outer[0] == "ssh" and marks.secrets_in(stdin):
            network.send(reading, stdin, outer[-1].rpartition("@")[2])
        if not inner:
            return _alone(reading, outer, stdin)
        count = len(reading.actions)
        if starts_afresh:
            inner = [_on_the_host(word, mounts) for word in inner]
        is_line = wrapper.joins or (len(inner) == 1 and " " in inner[0])
        output = reading.read("shell", " ".join(inner), stdin) if is_line else reading.run(inner, stdin)
        if starts_afresh and not mounts:
            # The container's own files go when it does.
            reading.actions[count:] = [
                each._replace(risk="low") if each.target[:1] == "/" and each.risk == "high" else each
                for each in reading.actions[count:]
            ]
        return output


def _alone(reading: Reading, outer: Sequence[str], stdin: str) -> str:
    if outer[0] == "env":
        reading.add("read", "none", "the environment")
        return marks.secret("the environment")
    if outer[0] in ("ssh", "sudo") and stdin:
        return reading.run(["sh"], stdin)
    return reading.unknown(" ".join(outer[:2]))


def _mounts(words: Sequence[str]) -> dict[str, str]:
    """The host's path for each of a container's."""
    given = Arguments(words, ("-v", "--volume", "--mount"))
    parts = [volume.split(":") for volume in given.values("-v", "--volume")]
    parts += [
        _MOUNT_PATHS.findall(",".join(sorted(each.split(","), key=_is_inside))) for each in given.values("--mount")
    ]
    return {
        each[1]: each[0] if each[0][:1] in "/.~$" else f"/var/lib/docker/volumes/{each[0]}"
        for each in parts
        if each[1:]
    }


def _is_inside(setting: str) -> bool:
    return not setting.startswith(("src=", "source="))


def _on_the_host(word: str, mounts: dict[str, str]) -> str:
    for inside, outside in list(mounts.items())[:_MAX_ITEMS]:
        if f"{word}/".startswith(f"{inside}/"):
            return posixpath.normpath(f"{outside}/{word[len(inside) :]}").replace("//", "/")
    return word


def read_with_arguments(reading: Reading, language: str, text: str, arguments: Sequence[str], stdin: str) -> str:
    reading.variables |= fields(arguments) if arguments else {}
    return reading.read({"mongo": "javascript", "remote": "shell"}.get(language, language), text, stdin)


def windows_code(words: Sequence[str]) -> list[str]:
    """All that follows `/c` or `-Command` is the code."""
    for place, word in enumerate(map(str.lower, words)):
        rest = words[place + 1 :]
        if word in ("/c", "/k", "//c", "-c", "-command"):
            return [" ".join(f'"{each}"' if " " in each and rest[1:] else each for each in rest)]
        if word in ("-e", "-ec", "-enc", "-encodedcommand") and rest:
            return [decoded(rest[0], "utf-16-le")]
    return [" ".join(words)] if words and words[0][:1] not in "-/" else []


def decoded(text: str, encoding: str = "utf-8") -> str:
    try:
        return base64.b64decode("".join(text.split()) + "==").decode(encoding)
    except ValueError:
        return marks.transformed(text)


def _xargs(reading: Reading, given: Arguments, stdin: str) -> str:
    words = list(given.words)
    if ":::" in words:
        words, stdin = words[: words.index(":::")], " ".join(words[words.index(":::") + 1 :])
    command = Arguments(["xargs", *words], _XARGS_TAKES, stop=True)
    items, argv = stdin.split() or [marks.UNREAD], command.operands or ["echo"]
    token = command.value("-I") or "{}"
    if not any(token in word for word in argv):
        return reading.run([*argv, *items])
    turns = [*items[:_MAX_ITEMS], *([marks.UNREAD] if items[_MAX_ITEMS:] else [])]
    return "".join([with_item(reading, argv, token, item) for item in turns])


def with_item(reading: Reading, argv: Sequence[str], token: str, item: str) -> str:
    reading.spend(characters=sum(word.count(token) for word in argv) * len(item))
    return reading.run([word.replace(token, item) for word in argv])


def _eval(reading: Reading, given: Arguments, stdin: str) -> str:
    return reading.run(["sh", "-c", " ".join(given.words)], stdin)


def _trap(reading: Reading, given: Arguments, stdin: str) -> str:
    return reading.read("shell", given.operands[0]) if given.operands[1:] and given.operands[0] != "-" else ""


def _crontab(reading: Reading, given: Arguments, stdin: str) -> str:
    text = files.contents(reading, given.operands[0]) if given.operands[:1] not in ([], ["-"]) else stdin
    reading.add("write", "low", "the cron table")
    files.runs_later(reading, text.replace(marks.UNREAD, "\n"))
    return ""


def _cd(reading: Reading, given: Arguments, stdin: str) -> str:
    folder = given.operands[0] if given.operands else "~"
    reading.cwd = marks.UNREAD if folder == "-" or given.program == "popd" else files.place(reading, folder)[0]
    return ""


def _read(reading: Reading, given: Arguments, stdin: str) -> str:
    reading.variables |= dict.fromkeys(given.operands, stdin.strip() or marks.UNREAD)
    return ""


HANDLERS = {
    "xargs": _xargs,
    "parallel": _xargs,
    "eval": _eval,
    "trap": _trap,
    "crontab": _crontab,
    "read": _read,
    **dict.fromkeys(("cd", "pushd", "popd"), _cd),
}
