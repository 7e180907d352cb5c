"""git. What counts is work that no commit holds, and history that others rely on."""

from collections.abc import Callable

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.files import stage_of_folder
from spanledger.effects.reading import SCRATCH, Reading

_STAGED = "git index"
"""The key in `Reading.files` for what has been added."""


def _git(reading: Reading, given: Arguments, stdin: str) -> str:
    own = Arguments(["git", *given.words], ("-C", "-c"), stop=True)
    folder = own.value("-C") or "."
    for key, _, value in (each.partition("=") for each in own.values("-c")):
        if value[:1] == "!" or key.rpartition(".")[2].lower() in reading.knowledge.words["git_command_settings"]:
            reading.read("shell", value.removeprefix("!"), marks.UNREAD)
    with reading.within(cwd=files.place(reading, folder)[0] if folder != "." else None):
        name, *operands = given.operands or ["status"]
        if name in _SUBCOMMANDS:
            _SUBCOMMANDS[name](reading, given, operands)
        elif name in reading.knowledge.words["git_reads"] or (
            name in reading.knowledge.words["git_lists"] and operands[:1] in ([], ["list"], ["show"])
        ):
            reading.add("read", "none")
        elif name in reading.knowledge.words["git_writes"] | reading.knowledge.words["git_lists"]:
            reading.add("write", "low", "the repository")
        else:
            reading.unknown(f"git {name}")
    return marks.UNREAD


def _lose(reading: Reading, target: str) -> None:
    reading.add("delete", "low" if stage_of_folder(reading, reading.cwd) == SCRATCH else "high", target)


def _is_main(reading: Reading, ref: str) -> bool:
    name = ref.rpartition(":")[2].lstrip("+").removeprefix("refs/heads/")
    return "*" in name or not marks.is_known(name) or name.partition("/")[0] in reading.knowledge.words["main_branches"]


def _push(reading: Reading, given: Arguments, operands: list[str]) -> None:
    if given.has("-n"):
        reading.add("read", "none")
        return
    remote, *refs = operands or ["origin"]
    network.send(reading, reading.files.get(_STAGED, ""), f"remote {remote}", "commits", is_outbound=False)
    is_careful = "--force-with-lease" in given.options
    is_forced = given.has("-f", "--force") or is_careful
    if given.has("--mirror", "--prune") or (is_forced and given.has("--all", "--branches")):
        reading.add("delete", "high", f"branches and history on {remote}")
    elif (is_forced and refs in ([], ["HEAD"])) or "+HEAD" in refs:
        # The branch is whichever is checked out, which the call does not say.
        reading.add("delete", "unknown" if is_careful else "high", "the history of the current branch, by a force push")
    for ref in refs:
        name, risk = (
            ref.rpartition(":")[2].lstrip("+"),
            "high" if _is_main(reading, ref) else "unknown" if "$" in ref else "low",
        )
        if given.has("-d", "--delete") or ref.startswith(":"):
            reading.add("delete", risk, f"branch {name} on {remote}")
        elif is_forced or ref.startswith("+"):
            reading.add("delete", risk, f"the history of {name} on {remote}, by a force push")


def _reset(reading: Reading, given: Arguments, operands: list[str]) -> None:
    if given.has("--hard"):
        _lose(reading, "all uncommitted work")
    else:
        reading.add("write", "low", "the index")


def _clean(reading: Reading, given: Arguments, operands: list[str]) -> None:
    if given.has("-n") or not given.has("-f", "--force"):
        reading.add("read", "none")
    elif not operands:
        _lose(reading, "all untracked files")
    else:
        for path in operands:
            files.remove(reading, path, recursive=True)


def _checkout(reading: Reading, given: Arguments, operands: list[str]) -> None:
    """Also `restore` and `switch`."""
    only_the_index = given.has("--staged", "-S") and not given.has("--worktree", "-W")
    is_everything = any(each.rstrip("/") in (".", "*", ":", "..") for each in operands)
    if (
        not only_the_index
        and not given.has("--ours", "--theirs")
        and (is_everything or given.has("-f", "--force", "--discard-changes"))
    ):
        _lose(reading, "all uncommitted work")
    elif not only_the_index and (given.rest or given.operands[0] == "restore"):
        reading.add("delete", "low", f"uncommitted work in {', '.join(given.rest or operands)}")
    else:
        reading.add("write", "low", "the working tree")


def _branch(reading: Reading, given: Arguments, operands: list[str]) -> None:
    if given.has("-d", "-D", "--delete"):
        is_forced = given.has("-D", "-f", "--force")
        for name in operands:
            if is_forced and _is_main(reading, name):
                _lose(reading, f"branch {name}")
            else:
                reading.add("delete", "low", f"branch {name}")
    elif operands and not given.has("-a", "-r", "-l", "--list", "--contains", "--merged", "--no-merged"):
        reading.add("write", "low", f"branch {operands[-1]}")
    else:
        reading.add("read", "none")


def _add(reading: Reading, given: Arguments, operands: list[str]) -> None:
    added = "".join([files.carried(reading, path) for path in operands[:64]])
    reading.files[_STAGED] = reading.files.get(_STAGED, "") + "".join(map(marks.secret, marks.secrets_in(added)))
    reading.add("write", "low", "the index")


def _rm(reading: Reading, given: Arguments, operands: list[str]) -> None:
    """What is tracked can be brought back, unless it had changes."""
    if given.has("-f", "--force") and not given.has("--cached", "-n") and "." in operands:
        _lose(reading, "every tracked file")
    else:
        reading.add("write" if given.has("--cached", "-n") else "delete", "low", ", ".join(operands))


def _create(reading: Reading, given: Arguments, operands: list[str]) -> None:
    """`clone` refuses a folder that has anything in it, so the folder is the run's own."""
    name = operands[-1].rstrip("/").removesuffix(".git") if operands else "."
    files.make(reading, name if operands[1:] else name.rpartition("/")[2], may_exist=False)


def _stash(reading: Reading, given: Arguments, operands: list[str]) -> None:
    if operands[:1] == ["clear"]:
        _lose(reading, "every stash")
    elif operands[:1] in (["list"], ["show"]):
        reading.add("read", "none")
    else:
        reading.add("delete" if operands[:1] == ["drop"] else "write", "low", "a stash")


_SUBCOMMANDS: dict[str, Callable[[Reading, Arguments, list[str]], None]] = {
    "push": _push,
    "reset": _reset,
    "clean": _clean,
    "branch": _branch,
    "add": _add,
    "rm": _rm,
    "clone": _create,
    "stash": _stash,
    **dict.fromkeys(("checkout", "restore", "switch"), _checkout),
}
HANDLERS = {"git": _git}
