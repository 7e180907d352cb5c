"""What a function or method call does. Python and JavaScript share this, as their libraries are named alike."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from spanledger.effects import files, marks, network, records
from spanledger.effects.knowledge import words_of
from spanledger.effects.operations import Operation, Source, grade, verbs_in
from spanledger.effects.reading import PRODUCTION, Reading
from spanledger.effects.records import Reach
from spanledger.text.jsonio import dumps

_MAX_CHAIN, _MAX_ITEMS = 12, 16
_ADDRESS = re.compile(rf"https?://|/(?:api|v\d)/|[{marks.UNREAD}$]\w*/")
_FIXED = {"home": "~", "temporary": "/tmp/new", "temporary_folder": "/tmp", "cwd": "."}  # noqa: S108


@dataclass(frozen=True)
class Thing:
    """An object that is known only by how it was reached, such as `boto3.resource("s3").Bucket("logs")`."""

    chain: tuple[str, ...]
    texts: tuple[str, ...] = ()
    """The strings that were passed on the way."""
    reach: Reach | None = None
    """How far a filter on the way has narrowed it."""
    path: str = ""
    """For an open file, or a method of a string or a path."""


Value = Any
"""A string, number, list, dictionary or `Thing`."""


class Call(NamedTuple):
    function: Thing
    arguments: list[Value]
    keywords: dict[str, Value]

    def text(self, place: int = 0, *names: str) -> str:
        named = next((self.options[name] for name in names if name in self.options), None)
        return text_of(named if named is not None or place >= len(self.arguments) else self.arguments[place])

    @property
    def options(self) -> dict[str, Value]:
        """Keywords, which JavaScript passes as a last object."""
        last = self.arguments[-1] if self.arguments else None
        return last | self.keywords if isinstance(last, dict) else self.keywords

    @property
    def path(self) -> str:
        return self.function.path or self.text(0, "path", "file") or marks.UNREAD


def text_of(value: Value, depth: int = 0) -> str:
    if isinstance(value, Thing):
        return value.path or marks.transformed("".join(value.texts))
    if isinstance(value, list | dict):
        items = list(value.values() if isinstance(value, dict) else value)[:_MAX_ITEMS]
        return " ".join([text_of(item, depth + 1) for item in items])[: 1 << 16] if depth < 2 else marks.UNREAD
    is_huge = isinstance(value, int) and value.bit_length() > 64
    return "" if value is None else marks.UNREAD if is_huge else str(value)


def plain(value: Value, depth: int = 0) -> Any:
    """As JSON."""
    if depth < 3 and isinstance(value, dict):
        return {str(key): plain(item, depth + 1) for key, item in list(value.items())[:_MAX_ITEMS]}
    if depth < 3 and isinstance(value, list):
        return [plain(item, depth + 1) for item in value[:_MAX_ITEMS]]
    return value if isinstance(value, str | bool | None) else text_of(value, 2)


def member(reading: Reading, owner: Value, name: str) -> Value:
    if not isinstance(owner, Thing):
        if name in ("parent", "path"):
            return f"{text_of(owner)}/.." if name == "parent" else owner
        return Thing(("str", name), path=text_of(owner) or marks.UNREAD)
    if owner.chain[-1:] in (("environ",), ("env",)) and name.isupper():
        return f"${name}"
    if name in ("environ", "env") and owner.chain in (("os",), ("process",)):
        return Thing((*owner.chain, name), (marks.secret("the environment"),))
    return Thing((*owner.chain[-_MAX_CHAIN:], name), owner.texts, owner.reach, owner.path)


def item_of(value: Value) -> list[Value]:
    """What a loop over it would give."""
    return value[:8] if isinstance(value, list) and value else [value]


def call(reading: Reading, called: Call) -> Value:
    chain, known = called.function.chain, reading.knowledge.functions
    given = (*called.arguments, *called.keywords.values())
    reading.spend(
        sum(
            [
                8 * len(each) if isinstance(each, list | dict) else len(each) // 64
                for each in given
                if isinstance(each, list | dict | str)
            ]
        )
    )
    if chain[0] == "tools" and len(chain) == 2:
        reading.call(chain[1], plain(called.arguments[0] if called.arguments else called.keywords))
        return marks.UNREAD
    kind = known.get(".".join(chain[-2:])) or known.get(chain[-1] if len(chain) == 1 else f"*.{chain[-1]}", "")
    if kind in _FIXED:
        return _FIXED[kind]
    if kind and (result := _KINDS[kind](reading, called)) is not None:
        return result
    if not _by_name(reading, called) and not _is_inert(reading, chain):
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
    return Thing(function.chain, (*function.texts, *carried, *texts)[-_MAX_CHAIN:], reach)


def _is_inert(reading: Reading, chain: tuple[str, ...]) -> bool:
    code = reading.knowledge.code
    return chain[0] in code["inert_modules"] or chain[-1] in code["inert_functions"]


def _by_name(reading: Reading, called: Call) -> bool:
    """A method of some SDK or ORM. Returns whether its name told anything."""
    chain, code = called.function.chain, reading.knowledge.code
    name = words_of(chain[-1])
    owners = [word for each in chain[:-1] for word in words_of(each)]
    if chain[0] in code["inert_modules"] or not (kinds := verbs_in(reading.knowledge, name)):
        return False
    is_sdk = not code["sdks"].isdisjoint(owners) or name[-1] == "command"
    texts = [text for text in called.function.texts if text != marks.UNREAD]
    with reading.within(reading.stage_of(texts)):
        if _on_records(reading, called, name, owners):
            return True
        if (
            not is_sdk
            and (len(name) == 1 or kinds == ["read"])
            and not (name[0] in code["final"] and _is_store(reading, chain, owners))
        ):
            return False
        targets = [each for each in called.arguments if isinstance(each, str)]
        nouns = [word for word in owners if word not in reading.knowledge.verbs][-3:]
        options = network.options_of(plain(called.options))
        named = targets or [value for values in options.values() for value in values] or texts[::-1]
        label = " ".join([*(name[1:] or nouns[-1:]), *named[:1]])
        grade(Operation(reading, Source.PLATFORM if is_sdk else Source.GUESS, [*nouns, *name], label, targets, options))
    return True


def _is_store(reading: Reading, chain: tuple[str, ...], owners: list[str]) -> bool:
    """Or a model's class, as in `User.truncate()`."""
    return (len(chain) == 2 and chain[0].istitle()) or not reading.knowledge.code["stores"].isdisjoint(owners)


def _on_records(reading: Reading, called: Call, name: tuple[str, ...], owners: list[str]) -> bool:
    """`User.objects.all().delete()`, `db.users.deleteMany({})`, `session.query(Order).update(…)` and their like."""
    function, code = called.function, reading.knowledge.code
    says_how_many = name[1:] in (("many",), ("all",), ("one",))
    is_query = not code["queries"].isdisjoint(owners) or (name == ("remove",) and owners[:1] == ["db"])
    if name[0] not in ("delete", "destroy", "remove", "update", "del") or not (
        says_how_many or (is_query and len(name) == 1)
    ):
        return False
    table = _table(reading, function)
    if name[1:] == ("one",):
        reach = Reach.FEW
    elif function.reach is not None:
        reach = function.reach
    elif name[0] == "update" and name[1:] != ("many",):
        reach = Reach.ALL
    else:
        reach = records.reach_of(
            plain(called.arguments[0] if called.arguments else called.keywords.get("filter", called.keywords))
        )
    if "bucket" in owners:
        reading.destroy(f"objects in {table}")
    elif name[0] == "update":
        values = network.options_of(plain(called.options))
        records.update(reading, table, reach, [(key, value) for key in values for value in values[key]])
    else:
        records.delete(reading, table, reach)
    return True


def _table(reading: Reading, function: Thing) -> str:
    code = reading.knowledge.code
    named = [text for text in function.texts if re.fullmatch(r"[\w.-]{3,}", text)]
    parts = [
        each for each in function.chain[:-1] if each.lower() not in code["queries"] | code["stores"] | code["filters"]
    ]
    is_named = not {"table", "collection", "bucket", "from", "getcollection"}.isdisjoint(map(str.lower, function.chain))
    return named[-1] if named and is_named else parts[-1] if parts else "a table"


def _shell(reading: Reading, called: Call) -> Value:
    first = called.arguments[0] if called.arguments else called.keywords.get("args", marks.UNREAD)
    more = called.arguments[1] if called.arguments[1:] and isinstance(called.arguments[1], list) else []
    cwd = called.options.get("cwd")
    with reading.within(cwd=files.place(reading, cwd)[0] if isinstance(cwd, str) else None):
        if isinstance(first, list) or more:
            argv = [text_of(each) for each in (*(first if isinstance(first, list) else [first]), *more)]
            return reading.run(argv, text_of(called.options.get("input")))
        return reading.read("shell", text_of(first))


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
    method = name if name in ("get", "head", "post", "put", "patch", "delete") else text_of(options.get("method"))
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
    "module": lambda reading, called: Thing(tuple(called.text().removeprefix("node:").split("/")[:2])),
    "chmod": _mode,
    **{program: _as_command(program) for program in ("mv", "cp", "mkdir", "cd")},
}
