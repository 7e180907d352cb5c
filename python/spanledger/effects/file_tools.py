"""Tools that read, edit and delete files, and patches."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from spanledger.effects import files, marks
from spanledger.effects.reading import Reading
from spanledger.text.jsonio import as_text

_PATCH_HEADER = re.compile(r"(?m)^(?:\*\*\* (Add|Update|Delete) File: (.+)|--- (?:a/)?(\S+).*\n\+\+\+ (?:b/)?(\S+))")
_COMMANDS = {
    **dict.fromkeys(("view", "read"), "read"),
    **dict.fromkeys(("create", "write", "create_file"), "write"),
    **dict.fromkeys(("str_replace", "insert", "undo_edit", "edit", "append", "update_file", "rename"), "change"),
    **dict.fromkeys(("delete", "remove", "delete_file"), "destroy"),
}
"""An editor that is one tool is told by a word what to do."""


def read_call(reading: Reading, words: Sequence[str], verbs: Sequence[str], fields: Mapping[str, Any]) -> bool:
    """Returns whether this is a call on files."""
    knowledge = reading.knowledge.tools
    if "patch" in words or "diff" in words:
        texts = [as_text(fields[key]) for key in sorted(knowledge["patch_keys"] & fields.keys())]
        if verbs != ("read",) and any([read_patch(reading, text) for text in texts]):  # noqa: C419 - each is to be read
            return True
    if not (keys := knowledge["path_keys"] & fields.keys()):
        return False
    paths = [each for key in sorted(keys) for each in _listed(fields[key])]
    said = as_text(fields.get("command") or fields.get("operation") or fields.get("action"))
    is_about_files = knowledge["file_words"].issuperset(words) or not reading.knowledge.nouns["file"].isdisjoint(words)
    kind = _COMMANDS.get(as_text(fields.get("type")) if said[:1] == "{" else said) or (
        verbs[-1] if verbs and is_about_files else ""
    )
    if (
        not paths
        or kind not in ("read", "write", "change", "destroy", "remove")
        or "method" in fields
        or "upload" in words
    ):
        return False
    texts = [as_text(fields[key]) for key in sorted(knowledge["text_keys"] & fields.keys())]
    for path in paths[:1000]:
        _on_path(reading, words, kind, path, "\n".join(texts) if texts else marks.UNREAD, fields)
    return True


def _listed(value: Any) -> list[str]:
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]


def _on_path(
    reading: Reading, words: Sequence[str], kind: str, path: str, text: str, fields: Mapping[str, Any]
) -> None:
    is_folder = not {"directory", "folder", "dir", "tree"}.isdisjoint(words) or fields.get("recursive") is True
    if kind == "read" and not {"list", "ls", "glob", "find", "info"}.isdisjoint(words):
        reading.add("read", "none", path)
    elif kind == "read":
        files.contents(reading, path)
    elif kind in ("destroy", "remove"):
        files.remove(reading, path, is_folder)
    elif "destination" in fields:
        reading.run(["cp" if "copy" in words else "mv", "--", path, as_text(fields["destination"])])
    elif is_folder:
        files.make(reading, path)
    else:
        is_whole = kind == "write" and "append" not in words and fields.get("mode") != "append"
        files.write(reading, path, text, replaces=is_whole)


def read_patch(reading: Reading, text: str) -> bool:
    """Codex's form, or a unified diff. Returns whether it is either."""
    headers = list(_PATCH_HEADER.finditer(text))[:1000]
    for header, end in zip(headers, [*(each.start() for each in headers[1:]), len(text)], strict=False):
        if header[1] == "Delete" or header[4] == "/dev/null":
            files.remove(reading, (header[2] or header[3]).strip())
        else:
            changed = (line[1:] for line in text[header.end() : end].split("\n") if line[:1] in ("+", "-"))
            files.write(reading, (header[2] or header[4]).strip(), "\n".join(changed))
    return bool(headers)
