"""Runs a person's own SQL, which may read the database and nothing else.

`readonly` is not enough in the embedded engine: under it `INTO OUTFILE` still writes a file, and the scalar
function `file` still reads one. So ClickHouse first parses the query and prints it back in its one spelling, and
what runs is that spelling, once its words have been checked.
"""

import re
from pathlib import Path

from spanledger.errors import SpanledgerError
from spanledger.model.results import Table
from spanledger.store.database import Database, StoreError, store_errors
from spanledger.text import jsonio

MAX_ROWS = 100_000
_LIMITS = {
    "max_execution_time": 30,
    "max_memory_usage": 1 << 30,
    "max_result_rows": MAX_ROWS,
    "max_result_bytes": 256 << 20,
    "output_format_json_quote_64bit_integers": 0,
    "date_time_output_format": "iso",
}
_STATEMENTS = ("SELECT", "WITH", "SHOW", "DESCRIBE", "EXPLAIN", "EXISTS")
_CLAUSES = {
    "OUTFILE": "INTO OUTFILE is not allowed; redirect the output instead",
    "SETTINGS": "SETTINGS is not allowed",
    "FORMAT": "leave out FORMAT; --json gives JSON",
}
_HARMLESS_TABLE_FUNCTIONS = frozenset(("numbers", "numbers_mt", "zeros", "generateseries", "generate_series", "view"))
_REACHING_OUT = re.compile(
    r"file|filesystem\w+|catboostEvaluate|getClientHTTPHeader|generateSerialID|hasColumnInTable|ai[A-Z]\w+|AI[A-Z][a-z]\w+"
)
"""Scalar functions that touch files or the network. They can be named without brackets, as in `APPLY file`."""
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*+'|`((?:[^`\\]|\\.)*+)`(\s*\()?|(\w+)(\s*\()?""", re.DOTALL)


def examples() -> dict[str, str]:
    """By title. A wheel has them beside this file, and a checkout in `clickhouse/`."""
    packed = Path(__file__).with_name("examples")
    folder = packed if packed.is_dir() else Path(__file__).parents[3] / "clickhouse" / "queries"
    texts = (file.read_text(encoding="utf-8").partition("\n") for file in sorted(folder.glob("*.sql")))
    return {title.removeprefix("-- "): sql.replace("audit_logs.", "").strip() for title, _, sql in texts}


def run_read_only(database: Database, sql: str) -> Table:
    try:
        checked = _checked(database, sql)
        with store_errors(), database.connect() as client:
            client.database = database.name
            # A server's user may be read-only already: at level 1 it can set nothing, and at 2 all but `readonly`.
            level = client.server_settings["readonly"].value
            for name, value in {"0": _LIMITS | {"readonly": 1}, "2": _LIMITS}.get(level, {}).items():
                client.set_client_setting(name, value)
            output = client.raw_query(checked, fmt="JSONCompactEachRowWithNames")
    except StoreError as error:
        if error.code is None:
            raise
        raise SpanledgerError(str(error)) from None
    columns, *rows = [jsonio.loads(line.decode(errors="replace")) for line in output.splitlines()] or [[]]
    return Table(columns=columns, rows=rows)


def _checked(database: Database, sql: str) -> str:
    rows = database.rows(
        "SELECT formatQuerySingleLine({sql:String}), (SELECT groupArray(lower(name)) FROM system.table_functions)",
        {"sql": sql.encode(errors="replace").decode()},
    )
    spelt: str = rows[0][0]
    table_functions = set(rows[0][1]) - _HARMLESS_TABLE_FUNCTIONS
    if not spelt.lstrip("(").startswith(_STATEMENTS):
        raise SpanledgerError(f"sql is read-only: a query starts with one of {', '.join(_STATEMENTS)}")
    for token in _TOKEN.finditer(spelt):
        word, called = token[1] or token[3] or "", token[2] or token[4]
        if token[3] in _CLAUSES:
            raise SpanledgerError(_CLAUSES[word])
        if token[3] in ("INSERT", "PARALLEL"):
            raise SpanledgerError("sql is read-only, and takes one query")
        if _REACHING_OUT.fullmatch(word) or (called and word.lower() in table_functions):
            raise SpanledgerError(f"{word} is not allowed: sql reads the database, not files, URLs or programs")
    return spelt
