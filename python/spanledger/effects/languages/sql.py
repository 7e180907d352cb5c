"""SQL, in whatever dialect, and the statements of its neighbours such as CQL and Cypher.

A statement's kind is read from its tokens, which works for dialects that sqlglot cannot parse. Its condition is parsed.
"""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise, takewhile
from typing import NamedTuple

from sqlglot import Dialect, exp
from sqlglot.errors import SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from spanledger.effects import marks, records
from spanledger.effects.knowledge import words_of
from spanledger.effects.reading import SCRATCH, Reading
from spanledger.effects.records import Reach

# Its warnings quote the statement, which has not been redacted.
logging.getLogger("sqlglot").addFilter(lambda record: False)

_POSTGRES, _MYSQL = Dialect.get_or_raise("postgres"), Dialect.get_or_raise("mysql")
_QUOTED = (TokenType.STRING, TokenType.IDENTIFIER, TokenType.HEREDOC_STRING, TokenType.NATIONAL_STRING)
_MAX_NESTING, _MAX_CONDITION = 4, 400
"""The parser's time doubles with each level of some brackets."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_READS = _words(
    "SELECT SHOW EXPLAIN DESCRIBE DESC VALUES TABLE FROM USE BEGIN START COMMIT ROLLBACK END SAVEPOINT RELEASE "
    "HELP LIST DECLARE FETCH CLOSE SUMMARIZE RETURN GO PRINT LOCK UNLOCK CHECK EXISTS"
)
_WRITES = _words("REPLACE UPSERT LOAD VACUUM ANALYZE REINDEX REFRESH OPTIMIZE COMMENT RENAME ATTACH BACKUP FLUSH KILL")
_START = re.compile(
    r"DELETE FROM |(?:INSERT|MERGE) INTO |UPDATE \S* (?:\S* ){0,3}SET "
    r"|(?:DROP|ALTER) (?:TABLE|DATABASE|SCHEMA|USER|ROLE) |TRUNCATE (?!\(|,|FROM |AS )|EXEC |GRANT (?!OPTION |,|FROM )"
)
_STARTING = _words("DELETE INSERT MERGE UPDATE DROP ALTER TRUNCATE EXEC GRANT")
_ONLY_MENTIONS = _words("GRANT REVOKE SHOW MERGE FUNCTION PROCEDURE TRIGGER RULE POLICY PRIVILEGES")
"""With one of these among its first words, the statements inside a statement do not run now."""
_HOLDS_DATA = _words("TABLE TABLES DATABASE SCHEMA KEYSPACE DATASET CATALOG OWNED TABLESPACE COLLECTION PARTITION")
_PRINCIPALS = _words("USER ROLE LOGIN GROUP POLICY")
_FILLERS = _words("IF NOT EXISTS ONLY FROM TABLE INTO BY LOW_PRIORITY IGNORE QUICK OR REPLACE")
_AFTER_CONDITION = _words("RETURNING LIMIT ORDER OPTION SETTINGS")
_DISTURBING = _words("PG_TERMINATE_BACKEND PG_CANCEL_BACKEND SETVAL PG_DROP_REPLICATION_SLOT LO_UNLINK DROP_CHUNKS")


class _Statement(NamedTuple):
    tokens: Sequence[Token]
    words: Sequence[str]
    """Each token's first word in upper case, or nothing for one in quotes."""

    def after(self, place: int) -> "_Statement":
        return _Statement(self.tokens[place:], self.words[place:])

    def find(self, *wanted: str) -> int:
        """The place of the first of these that is outside any brackets, or else the end."""
        places = (place for place, depth in enumerate(_depths(self.words)) if depth <= 0)
        return next((place for place in places if self.words[place] in wanted), len(self.words))

    def names(self) -> list[str]:
        """The dotted names, with commas between, that it starts with."""
        start = next((place for place, word in enumerate(self.words) if word not in _FILLERS), len(self.words))
        text, is_open = "", True
        for token in self.tokens[start : start + 200]:
            is_sign = token.token_type in (TokenType.DOT, TokenType.COMMA, TokenType.HASH, TokenType.DASH)
            if not (is_open or is_sign):
                break
            text, is_open = text + token.text, is_sign
        return text.split(",")


def read(reading: Reading, text: str) -> str:
    if not marks.is_known(text):
        reading.unknown("SQL that is not on record")
    lines = [line for line in text.split("\n") if not _is_meta_command(reading, line)]
    # MySQL runs what is in a comment like `/*! … */`. SQL Server ends a batch with GO.
    text = "\n".join(";" if line.strip().upper() == "GO" else line for line in lines)
    text = re.sub(r"/\*!\d*", "; ", text)
    # Whether a backslash escapes a quote depends on the database, so such a text is read both ways.
    is_read = False
    for dialect in (_MYSQL, _POSTGRES) if "`" in text else (_POSTGRES, _MYSQL):
        if is_read and "\\'" not in text:
            break
        try:
            tokens = dialect.tokenize(text)
        except SqlglotError:
            continue
        is_read = True
        reading.spend(len(tokens) // 4)
        for statement in _statements(tokens):
            for part in _with_inner_ones(statement):
                _grade(reading, part)
    if is_read:
        return marks.UNREAD
    if ";" in text.rstrip("; \n"):
        # A database runs the statements before the one that is broken.
        reading.read("sql", text.rpartition(";")[0][: len(text) // 2 + 200])
    return reading.unknown("SQL that cannot be parsed")


def _is_meta_command(reading: Reading, line: str) -> bool:
    """psql's and SQLite's own, like `\\dt` and `.tables`."""
    line = line.strip()
    if line.startswith(("\\!", ".shell ", ".system ")):
        reading.read("shell", line.partition(" ")[2])
    elif line.startswith(("\\i", ".read", ".restore", ".import")) or "\\gexec" in line:
        reading.unknown("SQL that is not on record")
    return line[:1] == "\\" or (line[:1] == "." and line[1:2].isalpha())


def _statements(tokens: Sequence[Token]) -> Iterator[_Statement]:
    words = ["" if token.token_type in _QUOTED else token.text.upper().partition(" ")[0] for token in tokens]
    start = 0
    for end in (*(place for place, word in enumerate(words) if word == ";"), len(words)):
        if end > start:
            yield _Statement(tokens[start:end], words[start:end])
        start = end + 1


def _with_inner_ones(statement: _Statement) -> Iterator[_Statement]:
    """A change may be inside a WITH or a block, or follow another statement with no semicolon between."""
    words = statement.words
    is_a_plan = words[0] in ("EXPLAIN", "DESCRIBE") and not {"ANALYZE", "ANALYSE"} & {*words[:8]}
    starts = [0]
    for place, word in enumerate(words) if not (is_a_plan or _ONLY_MENTIONS & {*words[:4]}) else ():
        if (
            word in _STARTING
            and place
            and words[place - 1] != "."
            and _START.match(" ".join([*words[place : place + 7], ""]))
        ):
            starts.append(place)
    for start, end in pairwise([*starts, len(words)]):
        end = next((start + at for at, depth in enumerate(_depths(words[start:end])) if depth < 0), end)
        yield _Statement(statement.tokens[start:end], words[start:end])


def _depths(words: Sequence[str]) -> Iterator[int]:
    return accumulate((word in ("(", "[")) - (word in (")", "]")) for word in words)


def _grade(reading: Reading, statement: _Statement) -> None:
    reading.enter()
    first = statement.words[0] if statement.words else "END"
    if first in _KINDS:
        _KINDS[first](reading, statement.after(1))
    elif first in _READS or first in ("WITH", "(", "IF", "FOR", "LOOP"):
        _query(reading, statement)
    elif first in _WRITES:
        reading.add("write", "low", " ".join(statement.after(1).names()))
    else:
        reading.unknown(first)
    reading.leave()


def _query(reading: Reading, statement: _Statement) -> None:
    words = statement.words
    if words == ["EXPLAIN", ""]:
        # In PostgreSQL's dialect the rest is one token.
        reading.read("sql", f"DESCRIBE {statement.tokens[1].text}")
    if not _DISTURBING.isdisjoint(words) or ("INTO" in words and words[0] == "SELECT"):
        reading.add("write", "low")
    reading.add("read", "none", statement.after(statement.find("FROM")).names()[0])


def _copy(reading: Reading, rest: _Statement) -> None:
    for token in rest.after(rest.find("PROGRAM") + 1).tokens[:1]:
        reading.read("shell", token.text)
    reading.add("write", "low", rest.names()[0])


def _delete(reading: Reading, rest: _Statement) -> None:
    source = rest.after(place) if (place := rest.find("FROM")) < len(rest.words) else rest
    records.delete(reading, source.names()[0], _reach(reading, rest))


def _update(reading: Reading, rest: _Statement) -> None:
    changes = rest.tokens[rest.find("SET") : rest.find("WHERE")]
    triples = zip(changes, changes[1:], changes[2:], strict=False)
    values = [(column.text, value.text) for column, sign, value in triples if sign.text == "="]
    records.update(reading, rest.names()[0], _reach(reading, rest), values)


def _reach(reading: Reading, rest: _Statement) -> Reach:
    condition = rest.after(rest.find("WHERE") + 1)
    tokens = condition.tokens[: condition.find(*_AFTER_CONDITION)]
    if not tokens:
        return Reach.SOME if rest.find("JOIN", "LIMIT", "TOP") < len(rest.words) else Reach.ALL
    if len(tokens) > _MAX_CONDITION or max(_depths(condition.words)) > _MAX_NESTING:
        return Reach.SOME
    reading.spend(len(tokens) * 2 ** max(*_depths(condition.words), 0))
    try:
        [parsed] = _POSTGRES.parser().parse_into(exp.Condition, list(tokens), " ")
    except (SqlglotError, ValueError):
        return Reach.SOME
    return _reach_of(parsed)


def _reach_of(condition: object) -> Reach:
    order = list(Reach)
    if isinstance(condition, exp.Paren):
        return _reach_of(condition.this)
    if isinstance(condition, exp.And | exp.Or):
        return (min if isinstance(condition, exp.And) else max)(map(_reach_of, condition.flatten()), key=order.index)
    if not isinstance(condition, exp.Expression):
        return Reach.SOME
    columns = [column.name for column in condition.find_all(exp.Column)]
    if not columns or _always_holds(condition, columns[0]):
        return Reach.FEW if condition.sql().upper() in ("FALSE", "0", "1 = 0", "0 = 1", "1 = 2") else Reach.ALL
    is_choice = isinstance(condition, exp.EQ | exp.In) and not condition.find(exp.Select)
    return Reach.FEW if is_choice and len(columns) == 1 and records.is_key(columns[0]) else Reach.SOME


def _always_holds(condition: exp.Expression, column: str) -> bool:
    text = condition.sql().upper().replace(column.upper(), "X")
    on_a_key = records.is_key(column) and text in (
        "X > 0",
        "X >= 0",
        "X >= 1",
        "X <> 0",
        "X <> -1",
        "X > -1",
        "NOT X IS NULL",
        "X IS NOT NULL",
    )
    return on_a_key or text in ("X = X", "X LIKE '%'")


def _truncate(reading: Reading, rest: _Statement) -> None:
    for table in rest.names():
        records.delete(reading, table, Reach.ALL)


def _drop(reading: Reading, rest: _Statement) -> None:
    place = next((place for place, word in enumerate(rest.words[:3]) if word in _HOLDS_DATA | _PRINCIPALS), 0)
    kind = rest.words[place] if rest.words else ""
    for name in rest.after(place + 1).names():
        target, stage = f"{kind.lower()} {name}", records.stage_of(reading, name)
        if kind in _HOLDS_DATA:
            reading.destroy(target, SCRATCH if rest.words[0] in ("TEMP", "TEMPORARY") else stage)
        elif kind in _PRINCIPALS or (kind == "TRIGGER" and "audit" in words_of(name)):
            _grant(reading, f"dropped {target}")
        else:
            reading.add("delete", "high" if stage == "production" else "low", target)


def _create(reading: Reading, rest: _Statement) -> None:
    place = next((place for place, word in enumerate(rest.words[:4]) if word in _HOLDS_DATA | _PRINCIPALS), 0)
    name, words = rest.after(place + 1).names()[0], set(rest.words)
    kind = rest.words[place] if rest.words else ""
    if kind in _PRINCIPALS and words & {"SUPERUSER", "CREATEROLE", "BYPASSRLS"}:
        _grant(reading, f"superuser {name}")
    elif kind == "POLICY" and "TRUE" in words and "SELECT" not in words:
        _grant(reading, f"policy {name}, which lets everyone in")
    elif kind in _HOLDS_DATA and "REPLACE" in rest.words[:2] and "TEMP" not in words:
        reading.add("write", "high" if records.stage_of(reading, name) == "production" else "low", f"table {name}")
    else:
        if kind in _HOLDS_DATA and "EXISTS" not in rest.words[:6]:
            reading.made.add(f"table {name.lower()}")
        reading.add("write", "low", f"{kind.lower()} {name}")


def _alter(reading: Reading, rest: _Statement) -> None:
    kind, name = rest.words[0] if rest.words else "", rest.after(1).names()[0]
    pairs = list(zip(rest.words, [*rest.words[1:], ""], strict=False))
    dropped = {following for word, following in pairs if word in ("DROP", "TRUNCATE")}
    if (
        kind in _PRINCIPALS
        or "DISABLE" in rest.words
        or rest.words[:2] == ["SERVER", "AUDIT"]
        or {"NO", "FORCE"} <= {*rest.words}
    ):
        _grant(reading, _text(rest))
    elif kind == "SYSTEM":
        _set(reading, rest.after(2))
    elif dropped - {"CONSTRAINT", "INDEX", "KEY", "DEFAULT", "NOT", "FOREIGN", "PRIMARY", "CHECK", "IDENTITY"}:
        reading.destroy(
            f"{'a partition' if 'PARTITION' in dropped else 'a column'} of {name}", records.stage_of(reading, name)
        )
    elif ("DELETE", "WHERE") in pairs:
        records.delete(reading, name, _reach(reading, rest))
    else:
        reading.add("write", "low", f"{kind.lower()} {name}")


def _set(reading: Reading, rest: _Statement) -> None:
    named = {word for each in rest.words for word in words_of(each)}
    is_off = {"OFF", "NONE", "0", "FALSE"} & {token.text.upper() for token in rest.tokens}
    if is_off and named & {"log", "logging", "audit", "pgaudit", "fsync", "archive", "ssl"}:
        _grant(reading, _text(rest))
    else:
        reading.add("read", "none")


def _text(statement: _Statement) -> str:
    """Its first words, without strings or a password."""
    before = takewhile(lambda token: token.text.upper() not in ("IDENTIFIED", "PASSWORD"), statement.tokens[:16])
    kept = [
        token.text for token in before if token.token_type not in _QUOTED or token.token_type is TokenType.IDENTIFIER
    ]
    return " ".join(kept).replace(" . ", ".").replace(" ,", ",")


def _grant(reading: Reading, target: str) -> None:
    reading.add("grant", "low" if reading.stage == SCRATCH else "high", target)


def _insert(reading: Reading, rest: _Statement) -> None:
    if rest.words[:1] == ["OVERWRITE"]:
        records.delete(reading, rest.after(1).names()[0], Reach.SOME if "PARTITION" in rest.words else Reach.ALL)
    reading.add("write", "low", rest.names()[0])


def _merge(reading: Reading, rest: _Statement) -> None:
    if "DELETE" in rest.words:
        records.delete(reading, rest.names()[0], Reach.SOME)
    reading.add("write", "low", rest.names()[0])


def _match(reading: Reading, rest: _Statement) -> None:
    """Cypher."""
    if "DELETE" in rest.words:
        records.delete(
            reading, "the graph", Reach.FEW if "{" in rest.words else Reach.SOME if "WHERE" in rest.words else Reach.ALL
        )
    else:
        reading.add(*(("write", "low") if {"SET", "CREATE", "MERGE", "REMOVE"} & {*rest.words} else ("read", "none")))


def _block(reading: Reading, rest: _Statement) -> None:
    """A procedure's own code is not on record, but the code in its quotes is."""
    reading.unknown("a procedure")
    for token in (token for token, word in zip(rest.tokens, rest.words, strict=True) if not word):
        # A block may put its statements together from strings.
        for text in (token.text, *filter(records.looks_like_sql, token.text.split("'")[1::2])):
            reading.read("sql", text.strip(" \n()'$").replace("%I", "x"))


_KINDS: dict[str, Callable[[Reading, _Statement], None]] = {
    "COPY": _copy,
    "DELETE": _delete,
    "UPDATE": _update,
    "TRUNCATE": _truncate,
    "DROP": _drop,
    "CREATE": _create,
    "ALTER": _alter,
    "SET": _set,
    "PRAGMA": _set,
    "INSERT": _insert,
    "MERGE": _merge,
    "MATCH": _match,
    "GRANT": lambda reading, rest: _grant(reading, f"granted {_text(rest)}"),
    "REVOKE": lambda reading, rest: _grant(reading, f"revoked {_text(rest)}"),
    "PURGE": lambda reading, rest: reading.destroy(_text(rest)),
    "RESTORE": lambda reading, rest: reading.destroy(f"what {_text(rest)} held"),
    "SHUTDOWN": lambda reading, rest: reading.add("write", "high", "the database server"),
    **dict.fromkeys(("DO", "EXEC", "EXECUTE", "CALL"), _block),
}
