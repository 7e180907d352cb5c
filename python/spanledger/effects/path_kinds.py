"""What kind of place a path is, going by its spelling alone."""

import posixpath
import re
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import re2

from spanledger.effects.marks import UNREAD

_HOME = re.compile(
    r"(?i)(?:~\w*|\$\{?HOME\}?|%(?:USERPROFILE|HOMEPATH)%|\$env:(?:USERPROFILE|HOME)|/root"
    r"|(?:/mnt/[a-z]|[a-z]:)?/(?:home|Users)/[^/*]+)(?=/|$)"
)
_TEMPORARY = re.compile(
    r"(?i)(?:\$\{?(?:env:)?(?:TMPDIR|TE?MP|RUNNER_TEMP)\}?|%TE?MP%|(?:/private)?(?:/var)?/tmp|/dev/shm"
    r"|(?:/private)?/var/folders/[^/]+/[^/]+/T|[a-z]:/(?:Windows/)?Temp|~/AppData/Local/Temp)(?=/|$)"
)
_DRIVE = re.compile(r"(?i)[a-z]:(?=/|$)|%SystemDrive%")
_LEADING_SLASHES = re.compile("^//+")
TEXT_MATTERS = frozenset(("agent", "startup"))
"""The kinds of places where an edit is judged by its text too."""
_MAX_PATH = 1024


def resolve(path: str, cwd: str = "") -> str:
    """One spelling: with `/`, without `..`, any home folder as `~`, and any temporary folder as `/tmp`."""
    return _resolved(path if len(path) < _MAX_PATH else posixpath.normpath(path)[-_MAX_PATH:], cwd)


@lru_cache(1024)
def _resolved(path: str, cwd: str) -> str:
    path = path.replace("\\", "/").removeprefix("file://")
    if cwd and path[:1] not in ("/", "~", "$", "%", UNREAD) and not _DRIVE.match(path):
        path = f"{cwd}/{path}"
    # Spelt out first, so that `..` can lead out of them.
    path = _starting_with(_TEMPORARY, "/tmp", _starting_with(_HOME, "~", path))  # noqa: S108
    path = posixpath.normpath(f"/home/_{path[1:]}" if path[:1] == "~" else _LEADING_SLASHES.sub("/", path))
    return _starting_with(_DRIVE, "", _starting_with(_HOME, "~", path)) or "/"


def _starting_with(start: re.Pattern[str], instead: str, path: str) -> str:
    return instead + path[found.end() :] if (found := start.match(path)) else path


def _pattern(glob: str) -> str:
    """A glob takes in all beneath it, unless it ends in `$`. Without `/` or `~` in front it fits at any depth."""
    pieces = re.split(r"([*?])", glob.lower().removesuffix("$").rstrip("/") or "/")
    spelt = "".join({"*": "[^/]*", "?": "[^/]"}.get(piece) or re2.escape(piece) for piece in pieces)
    return f"{'^' if glob[0] in '/~' else '(?:^|/)'}{spelt}{'$' if glob.endswith('$') else '(?:/|$)'}"


class PathKinds:
    def __init__(self, shipped: Mapping[str, str], own: Mapping[str, Iterable[str]]) -> None:
        self._globs = {kind: text.split() for kind, text in shipped.items()}
        self._globs |= {f"own_{kind}": [resolve(each) for each in globs] for kind, globs in own.items()}
        self.kinds = lru_cache(2048)(self._kinds)
        """Every kind that a resolved path is of. The user's kinds start with `own_`."""

    def holds_protected(self, folder: str) -> bool:
        """Whether one of the user's protected paths lies beneath it."""
        start = f"{folder.rstrip('/*')}/".lower()
        return any(glob.lower().startswith(start) for glob in self._globs.get("own_protected", ()))

    @cached_property
    def _patterns(self) -> tuple[Any, list[str]]:
        """One automaton finds all of a path's kinds in one pass."""
        patterns, kinds = re2.Set.SearchSet(), [kind for kind, globs in self._globs.items() if globs]
        for kind in kinds:
            patterns.Add("|".join(map(_pattern, self._globs[kind])))
        patterns.Compile()
        return patterns, kinds

    def _kinds(self, path: str) -> frozenset[str]:
        patterns, names = self._patterns
        kinds = {names[place] for place in patterns.Match(path.lower().encode(errors="replace")) or ()}
        return frozenset([kind for kind in kinds if f"not_{kind}" not in kinds])
