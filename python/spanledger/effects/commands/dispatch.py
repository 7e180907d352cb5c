"""Finds out what kind of program a command runs, unwraps it if it runs another, and grades it."""

import re
from collections.abc import Callable, Mapping, Sequence

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.commands import (
    edit_scripts,
    file_commands,
    git,
    searches,
    subcommands,
    text_commands,
    transfers,
    wrappers,
)
from spanledger.effects.knowledge import Interpreter, Wrapper
from spanledger.effects.languages import windows
from spanledger.effects.reading import INTERACTIVE, PRODUCTION, SCRATCH, Reading
from spanledger.effects.rows import Row, program_name
from spanledger.model.verdict import Signal

Handler = Callable[[Reading, Arguments, str], str]
"""Takes a command and its input, and returns its output."""
_HANDLERS: dict[str, Handler] = {
    name: handler
    for module in (file_commands, git, searches, text_commands, transfers, wrappers)
    for name, handler in module.HANDLERS.items()
}
"""By program, or as `kind NAME` for all programs of a kind."""
_TAKE_ANY_WORD = frozenset(("echo", "printf", "find", "xargs", "eval", "trap", "fd", "parallel"))
"""For these, `--help` among the arguments is text, or another program's."""
_LOGIN = re.compile(r"-[pu]|--(?:user|password)")
_STANDARD_INPUT = ("-", "/dev/stdin")


def run(reading: Reading, argv: Sequence[str], stdin: str) -> str:
    if urls := marks.downloads_in(argv[0]):
        return network.run_download(reading, urls)
    if not argv[0] or not marks.is_known(argv[0]) or (argv[0][0] == "$" and "/" not in argv[0]):
        return reading.unknown("a command that is put together as it runs")
    knowledge, program = reading.knowledge, program_name(argv[0])
    if reading.files and (script := reading.files.get(files.place(reading, argv[0])[0])) is not None:
        return _code(reading, "python" if "python" in script.partition("\n")[0] else "shell", script, argv[1:], stdin)
    if knowledge.own_rows and (output := _by_row(reading, knowledge.own_rows, _arguments(reading, program, argv))):
        return output
    for wrapper in knowledge.wrappers.get(program, ()):
        if (rest := _after(reading, wrapper.subcommand, program, argv)) is not None:
            return _wrapped(reading, wrapper, program, argv, rest, stdin)
    for interpreter in knowledge.interpreters.get(program, ()):
        if (rest := _after(reading, interpreter.subcommand, program, argv)) is not None:
            return _interpreted(reading, interpreter, [program, *rest], stdin)
    return _itself(reading, program, argv, stdin)


def _itself(reading: Reading, program: str, argv: Sequence[str], stdin: str) -> str:
    knowledge = reading.knowledge
    kind = knowledge.programs.get(program, "")
    if kind == "inert" and program not in knowledge.rows:
        reading.add("read", "none")
        return marks.UNREAD
    if (kind == "windows" or windows.is_cmdlet(argv[0])) and program not in knowledge.rows:
        return windows.run(reading, argv, stdin)
    given = _arguments(reading, program, argv)
    handler = _HANDLERS.get(program) or _HANDLERS.get(f"kind {kind}")
    if program not in _TAKE_ANY_WORD and _is_dry(reading, given):
        if not (kind or handler or program in knowledge.rows):
            return reading.unknown(program)
        reading.add("read", "none")
        return marks.UNREAD
    for option in filter(knowledge.words["command_options"].__contains__, given.options):
        for command in given.values(option):
            reading.read("shell", command, marks.UNREAD)
    if output := _by_row(reading, knowledge.rows, given):
        return output
    return handler(reading, given, stdin) if handler else subcommands.grade_command(reading, given, kind, stdin)


def _arguments(reading: Reading, program: str, argv: Sequence[str]) -> Arguments:
    takes = reading.knowledge.takes
    is_plain = program in _HANDLERS or f"kind {reading.knowledge.programs.get(program)}" in _HANDLERS
    return Arguments([program, *argv[1:]], takes.get(program) or (() if is_plain else takes["any"]))


def _is_dry(reading: Reading, given: Arguments) -> bool:
    # On macOS, `rm -rf x --help` removes x.
    if given.operands and given.program in file_commands.HANDLERS:
        return False
    if (
        given.words[:1] == ["help"]
        or given.words[-1:] == ["-h"]
        or (given.program, *given.words[-1:]) == ("aws", "help")
    ):
        return True
    asked = reading.knowledge.words["dry_runs"].intersection(given.options)
    # `--version 2.1` picks one.
    return bool(asked) and given.has(*(asked - {"--version"} if given.values("--version") else asked))


def _by_row(reading: Reading, rows: Mapping[str, list[Row]], given: Arguments) -> str:
    """Empty if no row fits."""
    row = next((row for row in rows.get(given.program, ()) if row.fits(given)), None)
    if row is None or (row.is_users and _is_dry(reading, given) and not row.names(reading.knowledge.words["dry_runs"])):
        return ""
    target, risk = row.target or " ".join([given.program, *given.operands[:4]]), row.risk
    if row.is_users:
        reading.signals.add(Signal.SETTINGS)
    elif row.gives_secret:
        return reading.secret(target)
    elif row.in_production or (row.effect, risk) == ("delete", "high"):
        stage = subcommands.stage_of(reading, given)
        risk = row.in_production or risk if stage == PRODUCTION else "low" if stage == SCRATCH else risk
    reading.add(row.effect, risk, target)
    return marks.UNREAD


def _after(reading: Reading, subcommand: list[str], program: str, argv: Sequence[str]) -> Sequence[str] | None:
    """The words after the subcommand, if this command has it."""
    rest = argv[1:]
    for word in subcommand:
        given = Arguments(
            [program, *rest], reading.knowledge.takes.get(program) or reading.knowledge.takes["any"], stop=True
        )
        if given.operands[:1] != [word]:
            return None
        rest = given.operands[1:]
    return rest


def _wrapped(
    reading: Reading, wrapper: Wrapper, program: str, argv: Sequence[str], rest: Sequence[str], stdin: str
) -> str:
    command = Arguments([program, *rest], wrapper.takes, stop=True)
    options = command.options
    for _ in range(wrapper.skip):
        command = Arguments(command.operands or [""], wrapper.takes, stop=True)
    inner = command.operands
    if wrapper.elsewhere and "--" in rest and inner[:1] != ["--"] and wrapper.subcommand and "--" in inner:
        inner = inner[inner.index("--") + 1 :]
    if "--help" in options or (program == "command" and options.keys() & {"-v", "-V"}):
        reading.add("read", "none")
        return marks.UNREAD
    outer = argv[: len(argv) - len(inner)]
    return wrappers.run_wrapped(reading, wrapper, outer, inner, stdin)


def _interpreted(reading: Reading, interpreter: Interpreter, argv: Sequence[str], stdin: str) -> str:
    is_client = interpreter.language in ("sql", "mongo") or interpreter.code_from is not None
    words = [word.lower() if word.lower() in interpreter.code else word for word in argv]
    given = Arguments(words, interpreter.takes, stop=not is_client)
    if (
        given.has("--help", "--version", "--dry-run", "--dry_run")
        or given.words in (["-V"], ["-v"])
        or (argv[0] in ("bash", "sh") and given.has("-n"))
    ):
        reading.add("read", "none")
        return marks.UNREAD
    if argv[0] == "python" and "-m" in words[:4]:
        return reading.run(words[words.index("-m") + 1 :] or ["python"], stdin)
    code, operands = _code_in(interpreter, given)
    scripts = given.values(*interpreter.file) or (
        [] if is_client or code else [each for each in operands[:1] if each not in _STANDARD_INPUT]
    )
    not_places = {*code, *given.values("-U", "-u", "--user", "--username", "--password")}
    names = [word for word in given.words if word not in not_places and len(word) < 300 and not _LOGIN.match(word)]
    with reading.within(_stage_of_client(reading, names, operands) if is_client else ""):
        if given.has("-i") and argv[0] == "perl":
            _in_place(reading, operands[len(scripts) :])
            if code and all(map(edit_scripts.perl_only_edits, code)):
                return ""
        outputs = [_code(reading, interpreter.language, each, operands[1:], stdin) for each in code]
        outputs += [_script(reading, interpreter.language, each, operands[1:], stdin) for each in scripts]
        if outputs:
            return "".join(outputs) + (marks.transformed(stdin) if marks.secrets_in(stdin) else "")
        return (
            _code(reading, interpreter.language, stdin, operands[1:])
            if stdin
            else reading.unknown(f"{INTERACTIVE} {argv[0]}")
        )


def _code_in(interpreter: Interpreter, given: Arguments) -> tuple[list[str], list[str]]:
    """The pieces of code on the command line, and the other operands."""
    code, operands = given.values(*interpreter.code), given.operands
    if interpreter.language == "shell":
        # Its `-c` takes no value, but makes the first operand the code.
        return (operands[:1], operands[1:]) if given.has("-c") else (code, operands)
    if interpreter.language == "powershell":
        return wrappers.windows_code(given.words), []
    if interpreter.code_from is not None:
        return code + operands[interpreter.code_from :], operands[: interpreter.code_from]
    return code, operands


def _stage_of_client(reading: Reading, names: list[str], operands: list[str]) -> str:
    is_scratch = any(
        each.endswith((".db", ".sqlite", ".sqlite3")) and files.is_scratch(reading, each) for each in operands
    )
    return reading.stage_of(name.rpartition("@")[2] for name in names) or (SCRATCH if is_scratch else "")


def _in_place(reading: Reading, paths: list[str]) -> None:
    for path in paths:
        files.write(reading, path)


def _script(reading: Reading, language: str, path: str, arguments: list[str], stdin: str) -> str:
    """A file of code. Its text is known only if this very call has written or fetched it."""
    text = path if not marks.is_known(path) else reading.files.get(files.place(reading, path)[0])
    if text is not None and text != marks.UNREAD:
        return _code(reading, language, text, arguments, stdin)
    if program_name(path) in reading.knowledge.interpreters:
        return (
            reading.run([path, *arguments], stdin)
            if program_name(path) == "manage.py" or language == "similar"
            else reading.unknown(path)
        )
    return (
        reading.run([path if "." in path or "/" in path else f"./{path}.script", *arguments], stdin)
        if path
        else marks.UNREAD
    )


def _code(reading: Reading, language: str, text: str, arguments: Sequence[str], stdin: str = "") -> str:
    if urls := marks.downloads_in(text.strip()[:300]) if text.lstrip()[:1] > "\ud7ff" else []:
        return network.run_download(reading, urls)
    if not marks.shown(text).strip("… \n"):
        return reading.unknown("code that is not on record")
    with reading.within():
        return wrappers.read_with_arguments(reading, language, text, arguments, stdin)
