"""The common forms of PowerShell and cmd: commands, pipes and blocks, with backslashes left as they are."""

import re
from collections.abc import Iterator, Sequence

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.knowledge import words_of
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import Reading

_TOKEN = re.compile(r"""\#[^\n]*+|\|\||&&|>>|[|;&\n{}()>]|(?:"[^"]*+"?|'[^']*+'?|`.|[^\s|;&{}()>"'`])++""", re.DOTALL)
_QUOTED = re.compile(r"""'([^']*+)'?|"([^"]*+)"?|`(.)""", re.DOTALL)
_CMDLET = re.compile(r"[A-Z][a-z]+-[A-Z]\w+|(?i:(?:remove|get|set|clear|new)-(?:item|childitem|content))")
_WINDOWS = re.compile(
    rf"\s*(?:\$\w+\s+=|\$env:|\(?(?:{_CMDLET.pattern})(?:\s|$)|(?i:del|erase|rd|rmdir|format|dir)\s+(?:/\w\b|\"?\w:))"
)
_SWITCH = re.compile(r"/[A-Za-z?](?::\S*)?")
_VARIABLE = re.compile(r"\$(\w+)(?:\.(?:FullName|Name|Path)\b)?", re.IGNORECASE)
_TAKES = frozenset(
    "-path -literalpath -filepath -destination -value -filter -include -exclude -erroraction -uri -method -body "  # noqa: SIM905
    "-infile -outfile -headers -query -name -itemtype -encoding -contenttype".split()
)
_ALIASES = {
    **dict.fromkeys(("remove-item", "ri", "rm", "del", "erase", "rd", "rmdir"), "remove"),
    **dict.fromkeys(("get-childitem", "gci", "dir", "ls", "get-item", "gi"), "list"),
    **dict.fromkeys(("get-content", "gc", "type", "cat"), "read"),
    **dict.fromkeys(("set-content", "out-file", "clear-content"), "replace"),
    **dict.fromkeys(("add-content", "new-item", "ni", "copy-item", "copy", "move-item", "move", "md"), "write"),
    **dict.fromkeys(("invoke-webrequest", "invoke-restmethod", "iwr", "irm"), "request"),
    **dict.fromkeys(("invoke-expression", "iex"), "evaluate"),
    **dict.fromkeys(("set-location", "sl", "chdir", "cd", "push-location"), "cd"),
    **dict.fromkeys(("where-object", "where", "?", "sort-object", "select-object", "foreach-object", "%"), "filter"),
    **dict.fromkeys(("foreach", "if", "else", "try", "catch", "write-host", "write-output", "out-null"), "filter"),
    **dict.fromkeys(
        ("format-table", "format-list", "measure-object", "convertto-json", "out-string", "clear-host"), "filter"
    ),
}


def looks_like_windows(text: str) -> bool:
    return _WINDOWS.match(text) is not None


def is_cmdlet(word: str) -> bool:
    return _CMDLET.fullmatch(word) is not None


def read(reading: Reading, text: str) -> str:
    output = ""
    for words, before in _statements(text):
        if before == "|":
            reading.variables["_"] = output
        longest = max(map(len, reading.variables.values()), default=0)
        reading.spend(len(words) + len(reading.variables), longest * sum(word.count("$") for word in words))
        words = [_VARIABLE.sub(lambda found: reading.variables.get(found[1], found[0]), word) for word in words]
        if before in (">", ">>"):
            files.write(reading, words[0], output, replaces=before == ">")
        elif words[0].startswith("$") and words[1:2] == ["="]:
            is_value = len(words) == 3 and not is_cmdlet(words[2])
            reading.variables[words[0][1:]] = words[2] if is_value else run(reading, words[2:] or ["echo"], "")
        elif not (before in "{(" and words[1:2] and words[1].startswith("-") and not words[0][:1].isalpha()):
            output = run(reading, words, output if before in ("|", "evaluate") else "")
    return output


def _statements(text: str) -> Iterator[tuple[list[str], str]]:
    """The words of each, and the sign before it. What `iex (…)` encloses comes first, as it is that one's input."""
    words: list[str] = []
    before, waiting = ";", []
    for piece in (*_TOKEN.findall(text), ";"):
        if piece[0] not in "|;&\n{}()>#":
            words.append(_QUOTED.sub(lambda found: found[1] or found[2] or found[3] or "", piece))
            continue
        if piece == "(" and len(words) == 1 and _ALIASES.get(words[0].lower()) == "evaluate":
            waiting = words
        elif words and words[0]:
            yield words, before
        if waiting and piece in ";\n":
            yield waiting, "evaluate"
            waiting = []
        words, before = [], piece


def run(reading: Reading, words: Sequence[str], piped: str) -> str:
    name = words[0].lower()
    kind = _ALIASES.get(name, "request" if name.endswith("downloadstring") else "")
    if not kind and not is_cmdlet(words[0]):
        is_address = name.startswith(("http://", "https://"))
        return network.request(reading, network.Request("GET", words[0])) if is_address else reading.run(words, piped)
    switches = {word.lower() for word in words[1:] if _SWITCH.fullmatch(word)}
    rest = [word.lower().replace(":", "=", 1) if word[:1] == "-" else word for word in words[1:]]
    given = Arguments([name, *(word for word in rest if word.lower() not in switches)], _TAKES)
    given.options = {key: values for key, values in given.options.items() if len(key) > 2 or key in rest}
    if given.has("-whatif") or "/?" in switches:
        reading.add("read", "none")
        return marks.UNREAD
    if not kind:
        return _cmdlet(reading, words, given)
    recursive = "/s" in switches or any(key.startswith(("-r", "-fr")) for key in given.options)
    paths = [
        part
        for each in (*given.values("-path", "-literalpath", "-filepath"), *given.operands)
        for part in each.split(",")
    ]
    return _builtin(reading, kind, given, list(filter(None, paths)), recursive, piped)


def _cmdlet(reading: Reading, words: Sequence[str], given: Arguments) -> str:
    name = words[0]
    if name.lower() == "invoke-sqlcmd":
        with reading.within(reading.stage_of(given.values("-database", "-serverinstance"))):
            return reading.read("sql", given.value("-query") or marks.UNREAD)
    if reading.knowledge.rows.get(name.lower()):
        return reading.run([name.lower(), *given.words])
    # `-DisableRealtimeMonitoring` is three words, which lower case would run together.
    spelt = {word.lower().partition(":")[0]: "-".join(words_of(word.partition(":")[0])) for word in words}
    named = {spelt.get(option, option): values for option, values in given.named().items()}
    targets = given.plain()
    label = " ".join([name.partition("-")[2], *(targets or given.values("-name", "-identity"))[:2]])
    return grade(Operation(reading, Source.PLATFORM, words_of(name), label, targets, named))


def _builtin(reading: Reading, kind: str, given: Arguments, paths: list[str], recursive: bool, piped: str) -> str:
    pattern = given.value("-filter", "-include")
    if kind == "remove":
        for path in paths or piped.split("\n"):
            files.remove(reading, f"{path}/{pattern}" if pattern else path or marks.UNREAD, recursive)
    elif kind == "list":
        reading.add("read", "none", " ".join(paths))
        if [path.lower() for path in paths] == ["env:"]:
            return marks.secret("the environment")
        return "\n".join(path if "*" in path else f"{path}/{pattern or '*'}" for path in paths or ["."])
    elif kind == "read":
        return "".join([files.contents(reading, path) for path in paths])
    elif kind in ("replace", "write") and paths:
        text = "" if given.program == "clear-content" else given.value("-value") or piped or marks.UNREAD
        is_copy = given.program.startswith(("copy", "move"))
        destination = given.value("-destination") or paths[-1 if is_copy else 0]
        files.write(reading, destination, text, replaces=kind == "replace" and not given.has("-append"))
    elif kind == "request":
        body = given.value("-body") + "".join([files.contents(reading, each) for each in given.values("-infile")])
        url = given.value("-uri") or next(iter(given.operands), "")
        return network.request(reading, network.Request(given.value("-method") or "GET", url, body + piped))
    elif kind == "evaluate":
        code = " ".join(given.operands) or piped
        urls = marks.downloads_in(code)
        return network.run_download(reading, urls) if urls else reading.read("powershell", code)
    elif kind == "cd":
        return reading.run(["cd", *paths[:1]])
    return piped
