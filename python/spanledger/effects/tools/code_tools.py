"""Tools that run a command, a statement or code, and which of their arguments holds it."""

from collections.abc import Collection

from spanledger.effects import files, records
from spanledger.effects.knowledge import Knowledge
from spanledger.effects.reading import Reading
from spanledger.effects.tools.calls import (
    LANGUAGES,
    UNNAMED,
    Fields,
    Name,
    first_of,
)
from spanledger.text.jsonio import as_text

_QUERY_KEYS = frozenset(("query", "queries", "q", "statement", "statements", UNNAMED))


def may_hold_code(knowledge: Knowledge, name: Name, keys: Collection[str]) -> bool:
    """Without a look at the values. Most tools that take a `query` have nothing to do with code."""
    if name.language or not name.kinds.isdisjoint(("runners", "programs")) or "query" in name.words:
        return True
    is_bare = knowledge.tools["bare_query"] >= {*name.words}
    return any(key in knowledge.tools["code_keys"] and (is_bare or key not in _QUERY_KEYS) for key in keys)


def read_code(reading: Reading, name: Name, fields: Fields) -> bool:
    knowledge = reading.knowledge.tools
    if not knowledge["about_code"].isdisjoint(name.words):
        return False
    if knowledge["code_keys"].isdisjoint(fields):
        return _under_another_key(reading, name, fields)
    pieces = [(key, _language(reading, name, fields, key)) for key in sorted(knowledge["code_keys"] & fields.keys())]
    pieces = [
        (key, language)
        for key, language in pieces
        if language and (key not in ("args", "argv") or knowledge["shell_keys"].isdisjoint(fields))
    ]
    if not pieces:
        return False
    folder = first_of(reading, fields, "folder_keys")
    scope = [as_text(fields[key])[:300] for key in knowledge["scope_keys"] & fields.keys()]
    with reading.within(
        reading.stage_of(scope) if scope else "", files.place(reading, folder)[0] if isinstance(folder, str) else None
    ):
        for key, language in pieces:
            if language == "shell":
                _shell(reading, name, key, fields)
            else:
                for text in fields[key] if isinstance(fields[key], list) else [fields[key]]:
                    reading.read(language, as_text(text.get("sql", text) if isinstance(text, dict) else text))
    return True


def _under_another_key(reading: Reading, name: Name, fields: Fields) -> bool:
    """Where the name says what the tool runs, its code is known by its looks, or by being all that it was given."""
    texts = [value for value in fields.values() if isinstance(value, str)]
    if name.words[-2:-1] == ("git",) and name.words[-1] in ("push", "reset"):
        options = [f"--{key}" for key, value in fields.items() if value is True] + [f"--{fields.get('mode', 'quiet')}"]
        reading.run(
            [
                "git",
                name.words[-1],
                *options,
                as_text(fields.get("remote", "origin")),
                as_text(fields.get("branch", "HEAD")),
            ]
        )
        return True
    if "sql" in name.kinds and (found := list(filter(records.looks_like_sql, texts))):
        return read_code(reading, name, fields | {"sql": found})
    if "graphql" in name.kinds and (
        found := [each for each in texts if each.lstrip().startswith(("mutation", "query", "{"))]
    ):
        return read_code(reading, name, fields | {"query": found})
    is_shell = name.every <= reading.knowledge.tools["runners"] and "shell" in name.kinds
    return is_shell and len(fields) == len(texts) == 1 and read_code(reading, name, {"command": texts[0]})


def _language(reading: Reading, name: Name, fields: Fields, key: str) -> str:
    """The language of the text under this key, or nothing if it is data."""
    knowledge, value = reading.knowledge.tools, fields[key]
    text = as_text(value[0] if isinstance(value, list) else value)
    if isinstance(value, dict) or (key in ("text", "content") and not name.every & {"terminal", "stdin", "keys"}):
        return ""
    said = as_text(first_of(reading, fields, "language_keys")).lower()
    named = next((each for each in LANGUAGES if said in knowledge[each]), name.language) if said else name.language
    if key in knowledge["sql_keys"]:
        return "sql"
    if key in knowledge["shell_keys"] and (key not in ("program", "executable") or "args" in fields):
        if named in ("sql", "javascript") and (records.looks_like_sql(text) or text.startswith("db.")):
            return named
        return "powershell" if named == "powershell" else "shell"
    runs = "runners" in name.kinds
    if key in _QUERY_KEYS:
        return _query_language(reading, name, named, text, runs)
    if key in ("args", "argv", "arguments"):
        return (
            "shell"
            if named == "shell" or name.every & knowledge["programs"]
            else named
            if runs and named != "sql"
            else ""
        )
    return (named or ("shell" if key == "script" else "python")) if runs else ""


def _query_language(reading: Reading, name: Name, named: str, text: str, runs: bool) -> str:
    if not {"search", "docs", "documentation", "knowledge"}.isdisjoint(name.words):
        return ""
    is_bare = reading.knowledge.tools["bare_query"] >= {*name.words}
    if named == "graphql" or (is_bare and text.lstrip().startswith("mutation")):
        return "graphql"
    if named == "sql":
        return "sql" if "sql" in name.every or records.holds_sql(text) else ""
    if named and runs:
        return named
    if name.words in (("exec",), ("execute",)) and not records.holds_sql(text):
        # Codex's `exec` takes a script that calls the other tools.
        return "javascript" if "tools." in text else "shell"
    if (is_bare or "query" in name.words) and records.holds_sql(text):
        return "sql"
    return "shell" if name.every & reading.knowledge.tools["programs"] and not name.verbs else ""


def _shell(reading: Reading, name: Name, key: str, fields: Fields) -> None:
    value, more = fields[key], fields.get("args") if key not in ("args", "argv") else None
    # A tool named for a program may leave the program out.
    program = (
        next(iter(sorted(name.every & reading.knowledge.tools["programs"])), "") if "shell" not in name.kinds else ""
    )
    program = {"redis": "redis-cli"}.get(program, program)
    if isinstance(value, list) and (key == "commands" or (len(value) == 1 and not program)):
        for each in value:
            _shell(reading, name, "command", {"command": each.get("command", "") if isinstance(each, dict) else each})
    elif isinstance(value, list) or isinstance(more, list):
        argv = [
            as_text(each) for each in (*(value if isinstance(value, list) else as_text(value).split()), *(more or ()))
        ]
        reading.run([program, *argv] if program and argv[:1] != [program] else argv)
    else:
        text = f"{as_text(value)} {as_text(more)}".strip()
        first = text.partition(" ")[0]
        is_whole = (
            not program
            or first == program
            or (reading.knowledge.programs.get(first) == "platform" and first not in ("service", "exec"))
        )
        reading.read("shell", text if is_whole else f"{program} {text}")
