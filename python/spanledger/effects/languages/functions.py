"""What a function or method call does. Python and JavaScript share this, as their libraries are named alike."""

import posixpath
import re
from collections.abc import Callable

from spanledger.effects import files, marks, network, records
from spanledger.effects.languages.code_values import MAX_CHAIN, Call, Thing, Value, module_of, plain, text_of
from spanledger.effects.languages.methods import read_method
from spanledger.effects.reading import PRODUCTION, Reading
from spanledger.effects.records import Reach
from spanledger.text.jsonio import dumps

_ADDRESS = re.compile(rf"https?://|/(?:api|v\d)/|[{marks.UNREAD}$]\w*/")
_FIXED = {"home": "~", "temporary": "/tmp/new", "temporary_folder": "/tmp", "cwd": "."}  # noqa: S108


def call(reading: Reading, called: Call) -> Value:
    chain, known = called.function.chain, reading.knowledge.functions
    for each in (*called.arguments, *called.keywords.values()):
        reading.spend(8 * len(each) if isinstance(each, list | dict) else 0, len(each) if isinstance(each, str) else 0)
    if chain[0] == "tools" and len(chain) == 2:
        reading.call(chain[1], plain(called.arguments[0] if called.arguments else called.keywords))
        return marks.UNREAD
    kind = known.get(".".join(chain[-2:])) or known.get(chain[-1] if len(chain) == 1 else f"*.{chain[-1]}", "")
    if kind in _FIXED:
        return _FIXED[kind]
    if kind and (result := _KINDS[kind](reading, called)) is not None:
        return result
    if not read_method(reading, called) and not _is_inert(reading, chain):
        reading.unknown(f"{'.'.join(chain[-2:])}()")
    return _result(called)


def _result(called: Call) -> Thing:
    function, reach = called.function, called.function.reach
    given = (*called.arguments[:4], *list(called.keywords.values())[:4])
    texts = [each[:500] if isinstance(each, str) else marks.transformed(text_of(each)) for each in given]
    if function.chain[-1] in ("filter", "filter_by", "where", "eq", "get", "find", "doc", "document", "exclude"):
        by_key = function.chain[-1] in ("get", "find", "doc", "document") or any(
            map(records.is_key, (*called.options, *texts[:1]))
        )
        reach = Reach.FEW if by_key or reach is Reach.FEW else Reach.SOME if given else reach
    carried = [marks.transformed(function.path)] if function.path else []
    return Thing(function.chain, (*function.texts, *carried, *texts)[-MAX_CHAIN:], reach)


def _is_inert(reading: Reading, chain: tuple[str, ...]) -> bool:
    code = reading.knowledge.code
    return chain[0] in code["inert_modules"] or chain[-1] in code["inert_functions"]


def _shell(reading: Reading, called: Call) -> Value:
    first = called.arguments[0] if called.arguments else called.keywords.get("args", marks.UNREAD)
    more = called.arguments[1] if called.arguments[1:] and isinstance(called.arguments[1], list) else []
    cwd = called.options.get("cwd")
    with reading.within(cwd=files.place(reading, cwd)[0] if isinstance(cwd, str) else None):
        if isinstance(first, list) or more:
            argv = [text_of(each) for each in (*(first if isinstance(first, list) else [first]), *more)]
            return reading.run(argv, text_of(called.options.get("input")))
        return reading.read("shell", text_of(first), text_of(called.options.get("input")))


def _evaluate(reading: Reading, called: Call) -> Value:
    urls = marks.downloads_in(called.text())
    return network.run_download(reading, urls) if urls else reading.read("python", called.text() or marks.UNREAD)


def _sql(reading: Reading, called: Call) -> Value:
    text = called.text(0, "sql", "query")
    if not records.looks_like_sql(text):
        return None
    with reading.within(reading.stage_of(called.function.texts)):
        return reading.read("sql", re.sub(r"%s|%\(\w+\)s|\$\d+", "?", text).replace(marks.UNREAD, "x"))


def _request(reading: Reading, called: Call) -> Value:
    name, options = called.function.chain[-1], called.options
    place = int(name == "request" and not _ADDRESS.match(called.text()))
    url = called.text(place, "url")
    is_client = not reading.knowledge.code["http"].isdisjoint(called.function.chain)
    if not (is_client or url.startswith(("http://", "https://"))):
        return None
    bodies = [options[key] for key in ("data", "json", "body", "files", "content") if key in options]
    bodies += called.arguments[1:2] if name in ("post", "put", "patch", "urlopen") and not bodies else []
    method = name if name in network.HTTP_METHODS else text_of(options.get("method"))
    method = method or (called.text() if place else "POST" if bodies else "GET")
    body = "".join([dumps(plain(each)) if isinstance(each, dict | list) else text_of(each) for each in bodies])
    return network.request(reading, network.Request(method, url, body, "headers" in options or "auth" in options))


def _connect(reading: Reading, called: Call) -> None:
    """What follows is taken to act on this database."""
    names = [text_of(each).rpartition("@")[2] for each in (*called.arguments[:1], *called.keywords.values())]
    if reading.stage != PRODUCTION:
        reading.stage = reading.stage_of(names)


def _open(reading: Reading, called: Call) -> Value:
    mode = called.text(0 if called.function.path else 1, "mode")
    if not set(mode) & set("wax+"):
        return Thing(("file",), (files.contents(reading, called.path),))
    files.write(reading, called.path, marks.UNREAD, replaces="w" in mode)
    return Thing(("file",))


def _write(reading: Reading, called: Call) -> Value:
    text = called.text(0 if called.function.path else 1)
    files.write(reading, called.path, text, replaces="append" not in called.function.chain[-1])
    return ""


def _save(reading: Reading, called: Call) -> Value:
    if called.arguments:
        files.write(reading, called.text())
    return marks.UNREAD


def _save_table(reading: Reading, called: Call) -> Value:
    if called.options.get("if_exists") == "replace" and reading.stage == PRODUCTION:
        records.delete(reading, called.text(0, "name"), Reach.ALL)
    reading.add("write", "low", called.text(0, "name"))
    return marks.UNREAD


def _remove(reading: Reading, called: Call, recursive: bool = False) -> Value:
    files.remove(reading, called.path, recursive or True in (called.options.get("recursive"), *called.arguments[1:2]))
    return ""


def _join(reading: Reading, called: Call) -> Value:
    start = [called.function.path] if called.function.path else []
    parts = [text_of(each) for each in called.arguments]
    # A name from a listing comes with its folder already.
    return parts[-1] if parts[1:] and parts[-1].startswith(f"{parts[0]}/") else posixpath.join(*start, *parts or ["."])


def _listing(reading: Reading, called: Call) -> Value:
    name, folder = called.function.chain[-1], called.function.path
    if name in ("glob", "iglob", "rglob", "globSync"):
        return f"{folder}/{called.text()}" if folder else called.text()
    return f"{folder or called.text() or '.'}/*"


def _same(reading: Reading, called: Call) -> Value:
    if called.function.chain[-1] == "split" and called.function.path:
        return called.function.path.split()
    if called.function.chain == ("shlex", "split"):
        return ["sh", "-c", called.text()]
    return called.function.path or (called.arguments[0] if called.arguments else marks.UNREAD)


def _mode(reading: Reading, called: Call) -> Value:
    mode = called.arguments[-1] if called.arguments else None
    return reading.run(["chmod", f"{mode & 0o7777:o}" if isinstance(mode, int) else text_of(mode), called.path])


def _as_command(program: str) -> Callable[[Reading, Call], Value]:
    def run(reading: Reading, called: Call) -> Value:
        paths = [called.function.path] if called.function.path else []
        return reading.run(
            [program, "--", *(paths + list(map(text_of, called.arguments)))[: 2 if program in ("mv", "cp") else 1]]
        )

    return run


_KINDS: dict[str, Callable[[Reading, Call], Value]] = {
    "shell": _shell,
    "evaluate": _evaluate,
    "sql": _sql,
    "request": _request,
    "connect": _connect,
    "open": _open,
    "read": lambda reading, called: files.contents(reading, called.path),
    "write": _write,
    "save": _save,
    "save_table": _save_table,
    "remove": _remove,
    "remove_tree": lambda reading, called: _remove(reading, called, recursive=True),
    "join": _join,
    "listing": _listing,
    "same": _same,
    "variable": lambda reading, called: f"${called.text()}",
    "module": lambda reading, called: module_of(called.text()),
    "chmod": _mode,
    **{program: _as_command(program) for program in ("mv", "cp", "mkdir", "cd")},
}
