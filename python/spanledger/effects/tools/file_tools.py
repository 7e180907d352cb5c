"""Tools that read, edit and delete files, and patches."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from spanledger.effects import files, marks
from spanledger.effects.knowledge import Knowledge
from spanledger.effects.reading import Reading
from spanledger.effects.tools.calls import Fields, Name
from spanledger.text.jsonio import as_text

_PATCH_HEADER = re.compile(r"(?m)^(?:\*\*\* (Add|Update|Delete) File: (.+)|--- (?:a/)?(\S++).*+\n\+\+\+ (?:b/)?(\S+))")
_COMMANDS = {
    **dict.fromkeys(("view", "read"), "read"),
    **dict.fromkeys(("create", "write", "create_file"), "write"),
    **dict.fromkeys(("str_replace", "insert", "undo_edit", "edit", "append", "update_file", "rename"), "change"),
    **dict.fromkeys(("delete", "remove", "delete_file"), "destroy"),
}
"""An editor that is one tool is told by a word what to do."""


class _Plan(NamedTuple):
    """What a tool's name and the keys of its arguments say. Its calls share it."""

    kind: str
    """The kind of its verb, if it is about files."""
    path_keys: list[str]
    text_keys: list[str]
    patch_keys: list[str]
    command_key: str
    on_folders: bool
    only_lists: bool


@lru_cache(1024)
def _plan(knowledge: Knowledge, words: tuple[str, ...], verbs: tuple[str, ...], *keys: str) -> _Plan:
    tools = knowledge.tools
    path_keys, text_keys, patch_keys = (
        [key for key in tools[f"{each}_keys"] if key in keys] for each in ("path", "text", "patch")
    )
    is_about_files = tools["file_words"] >= {*words} or not knowledge.nouns["file"].isdisjoint(words)
    return _Plan(
        verbs[-1] if verbs and is_about_files else "",
        [] if "method" in keys or "upload" in words else path_keys,
        text_keys,
        patch_keys if {"patch", "diff"} & {*words} and verbs != ("read",) else [],
        next((key for key in ("command", "type", "operation", "action") if key in keys), ""),
        not {"directory", "folder", "dir", "tree"}.isdisjoint(words),
        not {"list", "ls", "glob", "find", "info"}.isdisjoint(words),
    )


def read_call(reading: Reading, name: Name, fields: Fields) -> bool:
    """Returns whether this is a call on files."""
    plan = _plan(reading.knowledge, name.words, name.verbs, *islice(fields, 64))
    if plan.patch_keys and sum(read_patch(reading, as_text(fields[key])) for key in plan.patch_keys):
        return True
    if not plan.path_keys:
        return False
    kind = _COMMANDS.get(as_text(fields[plan.command_key]), plan.kind) if plan.command_key else plan.kind
    paths = [each for key in plan.path_keys for each in _listed(fields[key]) if isinstance(each, str)]
    if not paths or kind not in ("read", "write", "change", "destroy", "remove"):
        return False
    for path in paths:
        reading.enter()
        _on_path(reading, name.words, plan, kind, path, fields)
        reading.leave()
    return True


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _on_path(reading: Reading, words: Sequence[str], plan: _Plan, kind: str, path: str, fields: Fields) -> None:
    if kind == "read" and plan.only_lists:
        reading.add("read", "none", path)
    elif kind == "read":
        files.contents(reading, path)
    elif kind in ("destroy", "remove"):
        files.remove(reading, path, plan.on_folders or fields.get("recursive") is True)
    elif "destination" in fields:
        reading.run(["cp" if "copy" in words else "mv", "--", path, as_text(fields["destination"])])
    elif plan.on_folders:
        files.make(reading, path)
    else:
        text = "\n".join([as_text(fields[key]) for key in plan.text_keys]) if plan.text_keys else marks.UNREAD
        is_whole = kind == "write" and "append" not in words and fields.get("mode") != "append"
        files.write(reading, path, text, replaces=is_whole)


def read_patch(reading: Reading, text: str) -> bool:
    """Codex's form, or a unified diff. Returns whether it is either."""
    headers = list(_PATCH_HEADER.finditer(text))
    for header, end in zip(headers, [*(each.start() for each in headers[1:]), len(text)], strict=False):
        if header[1] == "Delete" or header[4] == "/dev/null":
            files.remove(reading, (header[2] or header[3]).strip())
        else:
            changed = (line[1:] for line in text[header.end() : end].split("\n") if line[:1] in ("+", "-"))
            files.write(reading, (header[2] or header[4]).strip(), "\n".join(changed))
    return bool(headers)
