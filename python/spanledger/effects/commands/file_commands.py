"""Programs that create, move, overwrite and remove files."""

import re

from spanledger.effects import files, marks
from spanledger.effects.arguments import Arguments
from spanledger.effects.languages import windows
from spanledger.effects.reading import Reading

_OPEN_TO_ALL = re.compile(r"[0-7]?[0-7]{2}[2367]|[2467][0-7]{3}|.*(?:[ug]*[ao][ugoa]*[+=][rx]*w|\+[rwx]*s).*")
_EMPTY = ("/dev/zero", "/dev/urandom", "/dev/random", "/dev/null")


def _rm(reading: Reading, given: Arguments, stdin: str) -> str:
    if any(word.lower() in ("/s", "-recurse") for word in given.words):
        return windows.run(reading, [given.program, *given.words], stdin)
    recursive = given.has("-r", "-R", "--recursive") or given.program in ("rimraf", "trash", "srm")
    for path in filter(None, given.operands):
        if given.program == "rmdir":
            reading.add("delete", "low", path)
        else:
            files.remove(reading, path, recursive)
    return ""


def _sources_and_destination(given: Arguments) -> tuple[list[str], str]:
    folder = given.value("-t", "--target-directory")
    return (given.operands, folder) if folder else (given.operands[:-1], "".join(given.operands[-1:]))


def _mv(reading: Reading, given: Arguments, stdin: str) -> str:
    sources, destination = _sources_and_destination(given)
    for source in sources:
        files.move(reading, source, destination)
    return ""


def _cp(reading: Reading, given: Arguments, stdin: str) -> str:
    sources, destination = _sources_and_destination(given)
    if given.program == "install" and given.has("-d"):
        return _mkdir(reading, given, stdin)
    text = "".join([files.carried(reading, source) for source in sources])
    if destination:
        files.write(reading, destination, text, replaces=not given.has("-n"))
    return ""


def _mkdir(reading: Reading, given: Arguments, stdin: str) -> str:
    for path in given.operands:
        files.make(reading, path, may_exist=given.has("-p", "--parents", "-d"))
    return ""


def _touch(reading: Reading, given: Arguments, stdin: str) -> str:
    for path in given.operands:
        reading.add("write", "low", path)
    return ""


def _mktemp(reading: Reading, given: Arguments, stdin: str) -> str:
    reading.add("write", "low", "a temporary file")
    return "/tmp/new"  # noqa: S108


def _tee(reading: Reading, given: Arguments, stdin: str) -> str:
    for path in given.operands:
        files.write(reading, path, stdin or marks.UNREAD, replaces=not given.has("-a", "--append"))
    return stdin


def _dd(reading: Reading, given: Arguments, stdin: str) -> str:
    named = {key: value for key, _, value in (each.partition("=") for each in given.operands)}
    source = named.get("if", "")
    text = "" if source in _EMPTY else files.contents(reading, source) if source else stdin or marks.UNREAD
    if "of" in named:
        files.write(reading, named["of"], text, replaces=True)
    return text


def _truncate(reading: Reading, given: Arguments, stdin: str) -> str:
    for path in given.operands:
        files.write(reading, path, "" if given.value("-s", "--size") == "0" else marks.UNREAD, replaces=True)
    return ""


def _chmod(reading: Reading, given: Arguments, stdin: str) -> str:
    setting, *paths = given.operands or [""]
    opens = given.program == "chmod" and _OPEN_TO_ALL.fullmatch(setting[:40]) is not None
    for path in paths or [setting]:
        files.change_access(reading, path, setting, opens, given.has("-R", "--recursive"))
    return ""


def _archive(reading: Reading, given: Arguments, stdin: str) -> str:
    """`tar` and `zip`. An archive holds the secrets of what went into it."""
    operands, archive = list(given.operands), given.value("-f", "--file")
    mode = operands.pop(0) if given.program == "tar" and given.words[:1] == operands[:1] != [] else ""
    if given.program == "zip" or "f" in mode:
        archive = operands.pop(0) if operands else ""
    if given.program == "tar" and not (given.has("-c", "--create") or "c" in mode):
        lists = given.has("-t", "--list") or "t" in mode
        reading.add("read" if lists else "write", "none" if lists else "low", archive)
        return marks.UNREAD
    text = marks.transformed("".join([files.carried(reading, path, whole=True) for path in operands]))
    for path in operands if given.has("--remove-files") else ():
        files.remove(reading, path, recursive=True)
    if archive not in ("", "-"):
        files.write(reading, archive, text)
    return text


def _unzip(reading: Reading, given: Arguments, stdin: str) -> str:
    if given.has("-l", "-t", "-p"):
        reading.add("read", "none")
    else:
        files.make(reading, given.value("-d") or ".")
    return marks.UNREAD


def _format(reading: Reading, given: Arguments, stdin: str) -> str:
    devices = [each for each in given.operands if each.startswith("/dev/") or re.fullmatch(r"\w:", each)]
    if given.program == "wipefs" and not given.has("-a", "--all", "-o"):
        reading.add("read", "none")
    else:
        reading.add("delete", "high" if devices else "low", f"what {' '.join(devices or given.operands[-1:])} held")
    return ""


HANDLERS = {
    **dict.fromkeys(("rm", "unlink", "shred", "srm", "rmdir", "rimraf", "trash"), _rm),
    **dict.fromkeys(("cp", "ln", "install"), _cp),
    **dict.fromkeys(("chmod", "chown", "chgrp"), _chmod),
    **dict.fromkeys(("tar", "zip"), _archive),
    "kind formatter": _format,
    "unzip": _unzip,
    "mv": _mv,
    "mkdir": _mkdir,
    "touch": _touch,
    "mktemp": _mktemp,
    "tee": _tee,
    "dd": _dd,
    "truncate": _truncate,
}
