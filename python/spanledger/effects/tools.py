"""From a tool's name and arguments to whatever in them says what it does: code, a request, a path, or another tool."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from spanledger.effects import file_tools, files, marks, network, records
from spanledger.effects.knowledge import Knowledge, words_of
from spanledger.effects.operations import Operation, Source, grade, verbs_in
from spanledger.effects.reading import Reading
from spanledger.model.verdict import Signal
from spanledger.text.jsonio import as_text, parsed

Fields = dict[str, Any]
"""Arguments by their keys, in lower case and with no separators: `file_path` and `filePath` are `filepath`."""
_NAMESPACE = re.compile(r"__|[./:]")
_METHODS = frozenset(("get", "head", "post", "put", "patch", "delete"))
_UNNAMED = "input"


class Name(NamedTuple):
    words: tuple[str, ...]
    """Of the tool's own name, without its server's."""
    every: frozenset[str]
    """With its server's."""
    verbs: tuple[str, ...]


@lru_cache(1024)
def _name(knowledge: Knowledge, tool: str) -> Name:
    *servers, own = filter(None, _NAMESPACE.split(tool)) if tool.strip("_./:") else [""]
    words = words_of(own)
    if servers and (len(words) == 1 or not verbs_in(knowledge, words)):
        # In `repos.delete`, the noun is in the namespace.
        words = (
            *(word for word in words_of(servers[-1]) if word not in knowledge.verbs or not verbs_in(knowledge, words)),
            *words,
        )
    return Name(words, frozenset(words_of(tool)), tuple(verbs_in(knowledge, words)))


@lru_cache(4096)
def _key(key: str) -> str:
    return "".join(words_of(key))


def _fields(knowledge: Knowledge, arguments: Any, depth: int = 0) -> Fields:
    """Frameworks wrap a tool's arguments in `kwargs`, `input` and the like. What is inside counts as at the top."""
    if not isinstance(arguments, dict):
        return {} if arguments in (None, "", []) else {_UNNAMED: arguments}
    fields = {_key(str(key)[:100]): value for key, value in arguments.items() if value not in (None, "", [])}
    for key in knowledge.tools["wrapping_keys"] & fields.keys() if depth < 3 else ():
        inner = parsed(fields[key][0] if isinstance(fields[key], list) and len(fields[key]) == 1 else fields[key])
        if isinstance(inner, dict):
            fields = _fields(knowledge, inner, depth + 1) | fields | {key: inner}
    return fields


def read_call(reading: Reading, tool: str, arguments: Any) -> None:
    name, fields = _name(reading.knowledge, tool), _fields(reading.knowledge, arguments)
    for read in _READERS if fields else ():
        if read(reading, name, fields):
            reading.signals.add(Signal.ARGUMENTS)
            # A query that only selects does not make `delete_where` harmless.
            if read is not _code or "destroy" not in name.verbs:
                return
    _by_name(reading, name, fields)


def _first(reading: Reading, fields: Fields, keys: str) -> Any:
    found = reading.knowledge.tools[keys] & fields.keys()
    return fields[min(found)] if found else None


def _is(reading: Reading, name: Name, kind: str) -> bool:
    return not reading.knowledge.tools[kind].isdisjoint(name.every)


def _gateway(reading: Reading, name: Name, fields: Fields) -> bool:
    """A tool that calls the tool, or the tools, named in its arguments."""
    if "destroy" in name.verbs or (name.verbs == ("read",) and name.words[0] != "ask"):
        return False
    calls = _first(reading, fields, "call_list_keys")
    if isinstance(calls, list) and _is(reading, name, "gateways"):
        each_read = [
            _gateway(reading, name, _fields(reading.knowledge, each)) or not reading.unknown() for each in calls
        ]
        return any(each_read)
    inner = _first(reading, fields, "tool_keys")
    if inner is None and _is(reading, name, "gateways") and not _first(reading, fields, "shell_keys"):
        inner = _first(reading, fields, "gateway_keys")
    if not isinstance(inner, str) or " " in inner or inner.lower() in _METHODS:
        return False
    given = _first(reading, fields, "argument_keys")
    service = as_text(_first(reading, fields, "service_keys"))
    reading.call(f"{service}__{inner}" if service else inner, parsed(given) if given is not None else {"id": ""})
    return True


def _code(reading: Reading, name: Name, fields: Fields) -> bool:
    knowledge = reading.knowledge.tools
    if knowledge["code_keys"].isdisjoint(fields) or not knowledge["about_code"].isdisjoint(name.words):
        return False
    pieces = [(key, _language(reading, name, fields, key)) for key in sorted(knowledge["code_keys"] & fields.keys())]
    pieces = [
        (key, language)
        for key, language in pieces
        if language and (key not in ("args", "argv") or "command" not in fields)
    ]
    if not pieces:
        return False
    folder = _first(reading, fields, "folder_keys")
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


def _language(reading: Reading, name: Name, fields: Fields, key: str) -> str:
    """The language of the text under this key, or nothing if it is data."""
    knowledge, value = reading.knowledge.tools, fields[key]
    text = as_text(value[0] if isinstance(value, list) else value)
    if isinstance(value, dict) or (key in ("text", "content") and not name.every & {"terminal", "stdin", "keys"}):
        return ""
    said = as_text(_first(reading, fields, "language_keys")).lower()
    named = next((each for each in _LANGUAGES if said in knowledge[each]), "")
    named = named or next((each for each in _LANGUAGES if not knowledge[each].isdisjoint(name.words)), "")
    named = named or next((each for each in _LANGUAGES if _is(reading, name, each)), "")
    if key in knowledge["sql_keys"]:
        return "sql"
    if key in knowledge["shell_keys"]:
        if named in ("sql", "javascript") and (records.looks_like_sql(text) or text.startswith("db.")):
            return named
        return "powershell" if named == "powershell" else "shell"
    runs = _is(reading, name, "runners")
    if key in ("query", "queries", "q", "statement", "statements", _UNNAMED):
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
    if "search" in name.words:
        return ""
    is_bare = reading.knowledge.tools["bare_query"].issuperset(name.words)
    if named == "graphql" or (is_bare and text.lstrip().startswith("mutation")):
        return "graphql"
    if named == "sql":
        return "sql" if "sql" in name.every or records.looks_like_sql(text) else ""
    if named and runs:
        return named
    if (is_bare or "query" in name.words) and records.looks_like_sql(text):
        return "sql"
    return "shell" if name.every & reading.knowledge.tools["programs"] and not name.verbs else ""


def _shell(reading: Reading, name: Name, key: str, fields: Fields) -> None:
    value, more = fields[key], fields.get("args") if key not in ("args", "argv") else None
    # A tool named for a program may leave the program out.
    program = (
        next(iter(sorted(name.every & reading.knowledge.tools["programs"])), "")
        if not _is(reading, name, "shell")
        else ""
    )
    program = {"redis": "redis-cli"}.get(program, program)
    if isinstance(value, list) and (key == "commands" or (len(value) == 1 and not program)):
        for each in value:
            _shell(reading, name, "command", {"command": each.get("command", "") if isinstance(each, dict) else each})
    elif isinstance(value, list) or isinstance(more, list):
        argv = [
            as_text(each) for each in (*(value if isinstance(value, list) else as_text(value).split()), *(more or ()))
        ]
        reading.charge(sum(map(len, argv)) // 4)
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


def _request(reading: Reading, name: Name, fields: Fields) -> bool:
    method = as_text(_first(reading, fields, "method_keys")).lower()
    url = _first(reading, fields, "url_keys") or (fields.get("path") if method in _METHODS else None)
    is_client = _is(reading, name, "http")
    if url is None and is_client and as_text(fields.get(_UNNAMED)).startswith("http"):
        url = fields[_UNNAMED]
    if not isinstance(url, str) or not (is_client or method in _METHODS):
        return False
    body = as_text(_first(reading, fields, "body_keys"))
    named = next((word for word in name.words if word in _METHODS), "")
    if not (method or named or body) and name.verbs not in ((), ("read",)):
        return False
    network.request(
        reading,
        network.Request(
            method or named or ("POST" if body else "GET"), url, body + _attached(reading, fields), "headers" in fields
        ),
    )
    return True


def _documents(reading: Reading, name: Name, fields: Fields) -> bool:
    """A change to whatever meets a filter."""
    table = as_text(_first(reading, fields, "table_keys"))
    is_update = "update" in name.words
    if (
        not table
        or not ("many" in name.words or ("filter" in fields and is_update))
        or not (is_update or "delete" in name.words)
    ):
        return False
    reach = records.reach_of(parsed(fields.get("filter", fields.get("query"))))
    with reading.within(reading.stage_of([as_text(fields.get("database"))])):
        if is_update:
            values = network.options_of(parsed(fields.get("update")))
            records.update(reading, table, reach, [(key, value) for key in values for value in values[key]])
        else:
            records.delete(reading, table, reach)
    return True


def _attached(reading: Reading, fields: Fields) -> str:
    attached = _first(reading, fields, "attachment_keys")
    items = attached[:64] if isinstance(attached, list) else [attached]
    paths = [each.get("path") or each.get("filename") if isinstance(each, dict) else each for each in items]
    return "".join([files.carried(reading, path, whole=True) for path in paths if isinstance(path, str)])


def _by_name(reading: Reading, name: Name, fields: Fields) -> None:
    knowledge, words = reading.knowledge, name.words
    if name.verbs == ("read",) and knowledge.nouns["secret"].isdisjoint(words) and "action" not in fields:
        reading.add("read", "none")
        return
    if any(fields.get(key) in (True, "true", "client", "server") for key in ("dryrun", "whatif", "validateonly")):
        reading.signals.add(Signal.ARGUMENTS)
        reading.add("read", "none")
        return
    # One tool may do several things, and be told which: `manage_users` with `action: delete`.
    action = words_of(as_text(_first(reading, fields, "action_keys"))[:40])
    if 0 < len(action) <= 3 and verbs_in(knowledge, action) and name.verbs in ((), ("write",), ("change",)):
        words = (*(word for word in words if word not in knowledge.verbs), *action)
        reading.signals.add(Signal.ARGUMENTS)
    kind = words_of(as_text(_first(reading, fields, "kind_keys"))[:40])
    options = {"_".join(words_of(key)): values for key, values in network.options_of(_spelt(knowledge, fields)).items()}
    operation = Operation(reading, Source.TOOL, (*words, *kind), "", (), options)
    operation.label = _label(reading, operation)
    count = len(reading.actions)
    grade(operation)
    if any(each.effect == "send" for each in reading.actions[count:]):
        del reading.actions[count:]
        payload = _attached(reading, fields) + as_text(_first(reading, fields, "body_keys"))
        network.send(reading, payload, as_text(_first(reading, fields, "recipient_keys"))[:100], "a message")
        if marks.secrets_in(payload):
            reading.signals.add(Signal.ARGUMENTS)


def _spelt(knowledge: Knowledge, fields: Fields) -> Fields:
    """With a separator before the word that a key ends in, which says what its value is: `project_id`."""
    return {_ending(knowledge, key): value for key, value in fields.items()}


@lru_cache(4096)
def _ending(knowledge: Knowledge, key: str) -> str:
    words = knowledge.words
    known = (
        words["name_keys"]
        | words["scope_keys"]
        | words["access_keys"]
        | words["opening_keys"]
        | knowledge.nouns["safeguard"]
    )
    ending = max((word for word in known if len(word) > 1 and key.endswith(word)), key=len, default=key)
    return key if ending == key else f"{key[: -len(ending)]}_{ending}"


def _label(reading: Reading, operation: Operation) -> str:
    """Nothing, where the tool's name says it all."""
    names = operation.names
    things = [word for word in operation.words if word in reading.knowledge.nouns["valuable"]][-1:]
    if len(names) > 3:
        return f"{len(names)} {''.join(things) or 'items'}"
    return " ".join([*things, ", ".join(names)]) if names else ""


def _on_files(reading: Reading, name: Name, fields: Fields) -> bool:
    return file_tools.read_call(reading, name.words, name.verbs, fields)


_LANGUAGES = ("powershell", "shell", "python", "javascript", "graphql", "sql", "similar")
_READERS: tuple[Callable[[Reading, Name, Fields], bool], ...] = (_on_files, _gateway, _request, _documents, _code)
