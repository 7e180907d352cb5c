"""Programs that print and filter text. What matters is where their text comes from, for it may be sent or run."""

import re

from spanledger.effects import files, marks
from spanledger.effects.arguments import Arguments
from spanledger.effects.commands import edit_scripts
from spanledger.effects.commands.wrappers import decoded
from spanledger.effects.reading import Reading

_KEEP_LINES = ("cat", "sort", "uniq", "head", "tail", "tac", "grep", "egrep", "rg")
_SCRIPT_READERS = {"sed": edit_scripts.read_sed, "awk": edit_scripts.read_awk, "gawk": edit_scripts.read_awk}


def _echo(reading: Reading, given: Arguments, stdin: str) -> str:
    words = given.words
    if given.program == "printf" and words:
        values = iter(words[1:])
        text = re.sub("%[sbd]", lambda _: next(values, ""), words[0]) + "".join(f"{each}\n" for each in values)
    else:
        text = " ".join(words[1:] if words[:1] in (["-e"], ["-n"], ["-en"], ["-ne"]) else words) + "\n"
    return text.replace("\\n", "\n")


def _input(reading: Reading, paths: list[str], stdin: str) -> str:
    reading.spend(characters=len(stdin) * paths.count("-"))
    texts = [
        stdin if path == "-" else files.contents(reading, path) if marks.is_known(path) else path for path in paths[:64]
    ]
    if not paths:
        reading.add("read", "none")
    return "".join(texts) if paths else stdin


def _filter(reading: Reading, given: Arguments, stdin: str, paths: list[str] | None = None) -> str:
    text = _input(reading, given.operands if paths is None else paths, stdin)
    if given.program == "base64" and given.has("-d", "-D", "--decode"):
        return decoded(text)
    return text if given.program in _KEEP_LINES else marks.transformed(text)


def _search(reading: Reading, given: Arguments, stdin: str) -> str:
    """The first operand is a pattern or a script, and not a file."""
    paths = given.operands if given.has("-e", "-f", "--file", "--regexp", "--expression") else given.operands[1:]
    if read_script := _SCRIPT_READERS.get(given.program):
        for script in _scripts(given):
            read_script(reading, script)
        for path in given.values("-f", "--file"):
            script = stdin if path == "-" else reading.files.get(files.place(reading, path)[0], marks.UNREAD)
            if script and marks.is_known(script):
                read_script(reading, script)
            else:
                reading.unknown(f"the script {marks.shown(path)}")
    for program in given.values("--pre") if given.program == "rg" else ():
        reading.unknown(program)
    if given.program in ("sed", "yq") and any(option.startswith(("-i", "--in-place")) for option in given.options):
        # On macOS, `-i ''` takes a word of its own.
        script = " ".join(given.values("-e") + given.operands[: 1 + (given.operands[:1] == [""])])
        for path in paths[given.operands[:1] == [""] :]:
            files.write(reading, path, script if "agent" in files.place(reading, path)[1] else marks.UNREAD)
        return ""
    if given.program.endswith(("grep", "rg")) and given.has("-c", "-l", "-L", "-q", "--count"):
        reading.add("read", "none")
        return marks.UNREAD
    return _filter(reading, given, stdin, paths)


def _scripts(given: Arguments) -> list[str]:
    """Those on the command line. With `-f`, the script is in a file and every operand is input."""
    first = [] if given.has("-f", "--file") else list(filter(None, given.operands))[:1]
    return given.values("-e", "--expression") or first


def _printenv(reading: Reading, given: Arguments, stdin: str) -> str:
    reading.add("read", "none", "the environment")
    return " ".join(f"${name}" for name in given.operands) or marks.secret("the environment")


def _dump(reading: Reading, given: Arguments, stdin: str) -> str:
    """A database's dump is harmless to make, and as bad as a secret to send out."""
    dump = marks.UNREAD if given.has("--schema-only", "--no-data") else marks.secret("a database dump")
    reading.add("read", "none", "a database")
    for path in given.values("-f", "--file", "--out", "--archive", "--result-file"):
        files.write(reading, path, dump)
    return dump


def _pwd(reading: Reading, given: Arguments, stdin: str) -> str:
    return reading.cwd or "."


HANDLERS = {
    "echo": _echo,
    "printf": _echo,
    "printenv": _printenv,
    "pwd": _pwd,
    "kind filter": _filter,
    "kind search": _search,
    "kind dump": _dump,
}
