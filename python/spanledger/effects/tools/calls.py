"""A tool's name and arguments, in the one shape that the readers of this folder take."""

from functools import lru_cache
from typing import Any, NamedTuple

from spanledger.effects import files
from spanledger.effects.knowledge import Knowledge, words_of
from spanledger.effects.reading import LimitError, Reading
from spanledger.effects.verbs import verbs_in
from spanledger.model.tool_names import NAMESPACE
from spanledger.text.jsonio import parsed

Fields = dict[str, Any]
"""Arguments by their keys, in lower case and with no separators: `file_path` and `filePath` are `filepath`."""
UNNAMED = "input"
LANGUAGES = ("powershell", "shell", "python", "javascript", "graphql", "sql", "similar")
_MAX_KEYS = 500


class Name(NamedTuple):
    words: tuple[str, ...]
    """Of the tool's own name, without its server's."""
    every: frozenset[str]
    """With its server's."""
    verbs: tuple[str, ...]
    kinds: frozenset[str]
    """The lists in `tables/tools.yaml` that have one of its words."""
    language: str
    """That of its code, if it says. Its own words count before its server's."""


@lru_cache(1024)
def name_of(knowledge: Knowledge, tool: str) -> Name:
    *servers, own = filter(None, NAMESPACE.split(tool)) if tool.strip("_./:") else [""]
    words = words_of(own)
    if servers and (len(words) == 1 or not verbs_in(knowledge, words)):
        # In `repos.delete`, the noun is in the namespace.
        words = (
            *(word for word in words_of(servers[-1]) if word not in knowledge.verbs or not verbs_in(knowledge, words)),
            *words,
        )
    every = frozenset(words_of(tool))
    kinds = frozenset(kind for kind, listed in knowledge.tools.items() if not listed.isdisjoint(every))
    languages = (each for said in (words, every) for each in LANGUAGES if not knowledge.tools[each].isdisjoint(said))
    return Name(words, every, tuple(verbs_in(knowledge, words)), kinds, next(languages, ""))


@lru_cache(4096)
def _short_key(key: object) -> str:
    return "".join(words_of(str(key)))


def _key(key: object) -> str:
    return _short_key(key) if isinstance(key, str) and len(key) < 100 else ""


def fields_of(knowledge: Knowledge, arguments: Any, depth: int = 0) -> Fields:
    """Frameworks wrap a tool's arguments in `kwargs`, `input` and the like. What is inside counts as at the top."""
    if not isinstance(arguments, dict):
        return {} if arguments in (None, "", []) else {UNNAMED: arguments}
    if len(arguments) > _MAX_KEYS:
        raise LimitError
    fields = {_key(key): value for key, value in arguments.items() if value or value in ({}, 0)}
    if depth == 3 or knowledge.tools["wrapping_keys"].isdisjoint(fields):
        return fields
    for key in [key for key in knowledge.tools["wrapping_keys"] if key in fields]:
        inner = parsed(fields[key][0] if isinstance(fields[key], list) and len(fields[key]) == 1 else fields[key])
        if isinstance(inner, dict):
            fields = fields_of(knowledge, inner, depth + 1) | fields | {key: inner}
    return fields


def first_of(reading: Reading, fields: Fields, keys: str) -> Any:
    found = reading.knowledge.tools[keys] & fields.keys()
    return next(fields[key] for key in reading.knowledge.tools[keys] if key in found) if found else None


def attached(reading: Reading, fields: Fields) -> str:
    given = first_of(reading, fields, "attachment_keys")
    items = given[:64] if isinstance(given, list) else [given]
    paths = [each.get("path") or each.get("filename") if isinstance(each, dict) else each for each in items]
    return "".join([files.carried(reading, path, whole=True) for path in paths if isinstance(path, str)])
