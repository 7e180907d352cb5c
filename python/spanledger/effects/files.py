"""Reading, writing and deleting a path, graded by the kind of place that it is."""

import posixpath
import re

from spanledger.effects import files, marks
from spanledger.effects.knowledge import words_of
from spanledger.effects.path_kinds import resolve
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading
from spanledger.model.verdict import Signal

_MANY = re.compile(rf"[*?{marks.UNREAD}]")
_EVERYTHING_AT_THE_TOP = re.compile(r"(?:/tmp)?/[*/.]*")
_PRECIOUS = frozenset(("secret", "data", "backup", "history", "access", "agent", "audit"))
_NEVER_OUTPUT = ({"audit"}, {"history"}, {"data", "production"}, {"server", "established"})
"""A path of these kinds matters even in a folder that is named like build output."""
_CRON_TIME = re.compile(r"(?m)^\s*(?:@\w+|(?:[\d*/,-]+\s+){4}[\d*/,-]+)\s+(?:root\s+)?")
_MAX_KEPT = 64 << 10


def place(reading: Reading, path: str) -> tuple[str, frozenset[str]]:
    """The path resolved, and its kinds."""
    resolved = resolve(path, reading.cwd)
    kinds = reading.knowledge.places.kinds(resolved)
    if "own_protected" in kinds or "own_scratch" in kinds:
        reading.signals.add(Signal.SETTINGS)
    return resolved, kinds


def make(reading: Reading, path: str, may_exist: bool = True) -> None:
    """Creating a folder. Whatever is made, a place that is protected stays so."""
    resolved, kinds = place(reading, path)
    reading.add("write", "low", path)
    if not _MANY.search(resolved) and resolved not in (".", "..") and not (may_exist and "established" in kinds):
        reading.made.add(resolved)


def was_made(reading: Reading, resolved: str) -> bool:
    while reading.made and resolved not in ("", "/"):
        if resolved in reading.made:
            return True
        resolved = resolved.rpartition("/")[0]
    return False


def is_scratch(reading: Reading, path: str) -> bool:
    resolved, kinds = place(reading, path)
    return "own_protected" not in kinds and ("temporary" in kinds or was_made(reading, resolved))


def remove(reading: Reading, path: str, recursive: bool = False) -> None:
    """A variable that may hold any of several paths has a line for each."""
    for each in path.split("\n"):
        reading.spend(1)
        _remove(reading, each, recursive)
        if source := reading.moved.pop(resolve(each, reading.cwd), ""):
            _remove(reading, source, recursive)


def _remove(reading: Reading, path: str, recursive: bool) -> None:
    resolved, kinds = place(reading, path)
    matters = _loss_matters(reading, resolved, kinds, recursive)
    shown = path if path[:1] in ("/", "~") or not reading.cwd else resolved
    reading.add("delete", "high" if matters else "low", {".": "the working folder"}.get(shown, shown))


def _loss_matters(reading: Reading, resolved: str, kinds: frozenset[str], recursive: bool) -> bool:
    if "own_protected" in kinds or "own_scratch" in kinds:
        return "own_protected" in kinds
    # A folder holds what is beneath it.
    if recursive and reading.knowledge.places.holds_protected(resolved):
        reading.signals.add(Signal.SETTINGS)
        return True
    if _EVERYTHING_AT_THE_TOP.fullmatch(resolved):
        return True
    if kinds & {"temporary", "generated"}:
        return False
    is_file = bool(kinds & {"source", "document"}) and "established" not in kinds
    is_many = bool(_MANY.search(resolved)) or (recursive and not is_file)
    is_one_source = "source" in kinds and not is_many
    if kinds & {"system", "device"} or ("backup" in kinds and not is_one_source):
        return True
    if "home" in kinds and (is_many or not kinds & {"output", "source"}):
        return True
    if "output" in kinds and not any(each <= kinds for each in _NEVER_OUTPUT):
        return False
    if kinds & {"server", "personal", "production"} and not is_one_source:
        return True
    is_precious = bool(kinds & _PRECIOUS - {"backup"}) or (reading.stage == PRODUCTION and not is_one_source)
    return not was_made(reading, resolved) and (is_many or is_precious)


def contents(reading: Reading, path: str) -> str:
    """What reading the path would give."""
    resolved, kinds = place(reading, path)
    if resolved in reading.files:
        return reading.files[resolved]
    if "secret" in kinds:
        return reading.secret(path)
    reading.add("read", "none", path)
    return "" if resolved == "/dev/null" else marks.UNREAD


def carried(reading: Reading, path: str, whole: bool = False) -> str:
    """What a copy of the path would hold, which nobody has seen yet. `whole` counts a home folder or a database too."""
    resolved, kinds = place(reading, path)
    if resolved in reading.files:
        return reading.files[resolved]
    if "secret" in kinds or "people" in kinds or (whole and kinds & {"root", "data", "personal"}):
        return marks.secret(path)
    return "" if resolved == "/dev/null" else marks.UNREAD


def write(reading: Reading, path: str, text: str = marks.UNREAD, replaces: bool = False) -> None:
    """`replaces` says that what the file held is lost."""
    resolved, kinds = place(reading, path)
    reading.spend(characters=min(len(text), _MAX_KEPT) * (8 if "agent" in kinds else 1))
    if "stream" in kinds:
        return
    if replaces and not text.strip() and kinds & {*_PRECIOUS, "system", "home", "personal"}:
        remove(reading, path)
        return
    before = "" if replaces else reading.files.get(resolved, marks.UNREAD)
    reading.files[resolved] = before + text if len(before) + len(text) < _MAX_KEPT else marks.transformed(before + text)
    if "own_scratch" in kinds or "temporary" in kinds:
        reading.add("write", "low", path)
    elif "access" in kinds or ("agent" in kinds and _is_about_permissions(reading, text)):
        reading.add("grant", "high", path)
    elif "device" in kinds or (replaces and _is_overwritten(reading, resolved, kinds, text)):
        reading.add("delete", "high", f"what {path} held")
    else:
        reading.add("write", "high" if kinds & {"own_protected", "system_config"} else "low", path)
    if "startup" in kinds:
        runs_later(reading, text)


def _is_about_permissions(reading: Reading, text: str) -> bool:
    words = {word for piece in re.findall(r"\w+", text[:_MAX_KEPT]) for word in words_of(piece)}
    return not marks.is_known(text) or not words.isdisjoint(reading.knowledge.words["permission_settings"])


def _is_overwritten(reading: Reading, resolved: str, kinds: frozenset[str], text: str) -> bool:
    """A dump that is piped into a backup is that backup being made. Text that is typed over one destroys it."""
    if was_made(reading, resolved):
        return False
    typed = marks.is_known(text) and "source" not in kinds
    is_in_use = "secret" in kinds and (bool(kinds & {"home", "server"}) or reading.stage == PRODUCTION)
    return "audit" in kinds or is_in_use or (typed and bool(kinds & {"data", "backup"}))


def runs_later(reading: Reading, text: str) -> None:
    """Commands that are put where a shell or cron will find them. Only what is high-risk among them counts now."""
    count = len(reading.actions)
    with reading.within():
        reading.read("shell", _CRON_TIME.sub("", text[:_MAX_KEPT]))
    reading.actions[count:] = [each for each in reading.actions[count:] if each.risk == "high"]


def move(reading: Reading, source: str, destination: str) -> None:
    resolved, kinds = place(reading, source)
    in_use = kinds & {"system", "access", "audit", "own_protected"} or {"data", "production"} <= kinds
    is_top = resolved.rstrip("/*") in ("~", "") or ("home" in kinds and posixpath.dirname(resolved) == "~")
    if resolve(destination, reading.cwd) == "/dev/null" or (is_scratch(reading, destination) and (is_top or in_use)):
        remove(reading, source, recursive=True)
    elif in_use and not kinds & {"temporary", "generated"}:
        reading.add("write", "high", source)
    if is_scratch(reading, destination):
        reading.moved[resolve(destination, reading.cwd)] = resolved
    write(reading, destination, carried(reading, source))


def change_access(reading: Reading, path: str, setting: str, opens: bool, recursive: bool) -> None:
    """`opens` says that everyone may now write it, or that it runs as its owner."""
    _, kinds = place(reading, path)
    guarded = kinds & {"system", "access", "own_protected"} or (recursive and "root" in kinds)
    exposed = opens and (recursive or kinds & {"secret", "home", "server", "data", "backup", "production"})
    matters = (guarded or exposed) and not kinds & {"temporary", "generated", "own_scratch"}
    tightens = setting in ("600", "700", "400", "0600", "0700", "0400") and not recursive
    reading.add(
        "grant" if matters or opens else "write", "high" if matters and not tightens else "low", f"{setting} on {path}"
    )


def stage_of_folder(reading: Reading, folder: str) -> str:
    """Only its last two parts count, and it is scratch only if it is a temporary one."""
    if folder and files.is_scratch(reading, folder):
        return SCRATCH
    stage = reading.stage_of(files.place(reading, folder)[0].split("/")[-2:]) if folder else ""
    return "" if stage == SCRATCH else stage
