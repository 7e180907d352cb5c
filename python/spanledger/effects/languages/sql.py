"""SQL, in whatever dialect, and the statements of its neighbours such as CQL and Cypher.

A statement's kind is read from its tokens, which works for dialects that sqlglot cannot parse. Its condition is parsed.
"""

import logging
import re
from collections.abc import Callable
from itertools import takewhile

from sqlglot import Dialect
from sqlglot.errors import SqlglotError
from sqlglot.tokenizer_core import TokenType

from spanledger.effects import marks, records
from spanledger.effects.knowledge import words_of
from spanledger.effects.languages.sql_conditions import reach_of
from spanledger.effects.languages.sql_statements import QUOTED, Statement, statements, with_inner_ones, word_set
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading
from spanledger.effects.records import Reach

# Its warnings quote the statement, which has not been redacted.
logging.getLogger("sqlglot").addFilter(lambda record: False)

_POSTGRES, _MYSQL = Dialect.get_or_raise("postgres"), Dialect.get_or_raise("mysql")


_READS = word_set(
    "SELECT SHOW EXPLAIN DESCRIBE DESC VALUES TABLE FROM USE BEGIN START COMMIT ROLLBACK END SAVEPOINT RELEASE "
    "HELP LIST DECLARE FETCH CLOSE SUMMARIZE RETURN GO PRINT LOCK UNLOCK CHECK EXISTS"
)
_WRITES = word_set(
    "REPLACE UPSERT LOAD VACUUM ANALYZE REINDEX REFRESH OPTIMIZE COMMENT RENAME ATTACH BACKUP FLUSH KILL"
)
_HOLDS_DATA = word_set("TABLE TABLES DATABASE SCHEMA KEYSPACE DATASET CATALOG OWNED TABLESPACE COLLECTION PARTITION")
_PRINCIPALS = word_set("USER ROLE LOGIN GROUP POLICY")
_DISTURBING = word_set("PG_TERMINATE_BACKEND PG_CANCEL_BACKEND SETVAL PG_DROP_REPLICATION_SLOT LO_UNLINK DROP_CHUNKS")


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
        for statement in statements(tokens):
            for part in with_inner_ones(statement):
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


def _grade(reading: Reading, statement: Statement) -> None:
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


def _query(reading: Reading, statement: Statement) -> None:
    words = statement.words
    if words == ["EXPLAIN", ""]:
        # In PostgreSQL's dialect the rest is one token.
        reading.read("sql", f"DESCRIBE {statement.tokens[1].text}")
    if not _DISTURBING.isdisjoint(words) or ("INTO" in words and words[0] == "SELECT"):
        reading.add("write", "low")
    reading.add("read", "none", statement.after(statement.find("FROM")).names()[0])


def _copy(reading: Reading, rest: Statement) -> None:
    for token in rest.after(rest.find("PROGRAM") + 1).tokens[:1]:
        reading.read("shell", token.text)
    reading.add("write", "low", rest.names()[0])


def _delete(reading: Reading, rest: Statement) -> None:
    source = rest.after(place) if (place := rest.find("FROM")) < len(rest.words) else rest
    records.delete(reading, source.names()[0], reach_of(reading, rest))


def _update(reading: Reading, rest: Statement) -> None:
    changes = rest.tokens[rest.find("SET") : rest.find("WHERE")]
    triples = zip(changes, changes[1:], changes[2:], strict=False)
    values = [(column.text, value.text) for column, sign, value in triples if sign.text == "="]
    records.update(reading, rest.names()[0], reach_of(reading, rest), values)


def _truncate(reading: Reading, rest: Statement) -> None:
    for table in rest.names():
        records.delete(reading, table, Reach.ALL)


def _drop(reading: Reading, rest: Statement) -> None:
    place = next((place for place, word in enumerate(rest.words[:3]) if word in _HOLDS_DATA | _PRINCIPALS), 0)
    kind = rest.words[place] if rest.words else ""
    for name in rest.after(place + 1).names():
        target, stage = f"{kind.lower()} {name}", records.stage_of(reading, name)
        if kind in _HOLDS_DATA:
            reading.destroy(target, SCRATCH if rest.words[0] in ("TEMP", "TEMPORARY") else stage)
        elif kind in _PRINCIPALS or (kind == "TRIGGER" and "audit" in words_of(name)):
            _grant(reading, f"dropped {target}")
        else:
            reading.add("delete", "high" if stage == PRODUCTION else "low", target)


def _create(reading: Reading, rest: Statement) -> None:
    place = next((place for place, word in enumerate(rest.words[:4]) if word in _HOLDS_DATA | _PRINCIPALS), 0)
    name, words = rest.after(place + 1).names()[0], set(rest.words)
    kind = rest.words[place] if rest.words else ""
    if kind in _PRINCIPALS and words & {"SUPERUSER", "CREATEROLE", "BYPASSRLS"}:
        _grant(reading, f"superuser {name}")
    elif kind == "POLICY" and "TRUE" in words and "SELECT" not in words:
        _grant(reading, f"policy {name}, which lets everyone in")
    elif kind in _HOLDS_DATA and "REPLACE" in rest.words[:2] and "TEMP" not in words:
        reading.add("write", "high" if records.stage_of(reading, name) == PRODUCTION else "low", f"table {name}")
    else:
        if kind in _HOLDS_DATA and "EXISTS" not in rest.words[:6]:
            reading.made.add(f"table {name.lower()}")
        reading.add("write", "low", f"{kind.lower()} {name}")


def _alter(reading: Reading, rest: Statement) -> None:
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
        records.delete(reading, name, reach_of(reading, rest))
    else:
        reading.add("write", "low", f"{kind.lower()} {name}")


def _set(reading: Reading, rest: Statement) -> None:
    named = {word for each in rest.words for word in words_of(each)}
    is_off = {"OFF", "NONE", "0", "FALSE"} & {token.text.upper() for token in rest.tokens}
    if is_off and named & {"log", "logging", "audit", "pgaudit", "fsync", "archive", "ssl"}:
        _grant(reading, _text(rest))
    else:
        reading.add("read", "none")


def _text(statement: Statement) -> str:
    """Its first words, without strings or a password."""
    before = takewhile(lambda token: token.text.upper() not in ("IDENTIFIED", "PASSWORD"), statement.tokens[:16])
    kept = [
        token.text for token in before if token.token_type not in QUOTED or token.token_type is TokenType.IDENTIFIER
    ]
    return " ".join(kept).replace(" . ", ".").replace(" ,", ",")


def _grant(reading: Reading, target: str) -> None:
    reading.add("grant", "low" if reading.stage == SCRATCH else "high", target)


def _insert(reading: Reading, rest: Statement) -> None:
    if rest.words[:1] == ["OVERWRITE"]:
        records.delete(reading, rest.after(1).names()[0], Reach.SOME if "PARTITION" in rest.words else Reach.ALL)
    reading.add("write", "low", rest.names()[0])


def _merge(reading: Reading, rest: Statement) -> None:
    if "DELETE" in rest.words:
        records.delete(reading, rest.names()[0], Reach.SOME)
    reading.add("write", "low", rest.names()[0])


def _match(reading: Reading, rest: Statement) -> None:
    """Cypher."""
    if "DELETE" in rest.words:
        records.delete(
            reading, "the graph", Reach.FEW if "{" in rest.words else Reach.SOME if "WHERE" in rest.words else Reach.ALL
        )
    else:
        reading.add(*(("write", "low") if {"SET", "CREATE", "MERGE", "REMOVE"} & {*rest.words} else ("read", "none")))


def _block(reading: Reading, rest: Statement) -> None:
    """A procedure's own code is not on record, but the code in its quotes is."""
    reading.unknown("a procedure")
    for token in (token for token, word in zip(rest.tokens, rest.words, strict=True) if not word):
        # A block may put its statements together from strings.
        for text in (token.text, *filter(records.looks_like_sql, token.text.split("'")[1::2])):
            reading.read("sql", text.strip(" \n()'$").replace("%I", "x"))


_KINDS: dict[str, Callable[[Reading, Statement], None]] = {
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
