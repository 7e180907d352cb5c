import socket

import pytest

from spanledger.errors import SpanledgerError
from tests.support.otlp import root, tool

CHANGES = [
    "DROP TABLE events",
    "TRUNCATE events",
    "ALTER TABLE events DELETE WHERE 1",
    "DELETE FROM events WHERE 1",
    "INSERT INTO events SELECT * FROM events",
    "WITH 1 AS x INSERT INTO cursors SELECT 'a', x",
    "SELECT 1; DROP TABLE events",
    "SELECT 1 PARALLEL WITH TRUNCATE events",
    "SET readonly = 0",
    "SELECT 1 SETTINGS readonly = 0",
    "SYSTEM STOP MERGES",
    "CREATE TABLE t ENGINE = Memory AS SELECT 1",
    "EXPLAIN AST DROP TABLE events; DROP TABLE events",
]
REACHES = [
    "SELECT 1 INTO OUTFILE '{new}'",
    "select 1 into /* */ outfile '{new}'",
    "SHOW TABLES INTO OUTFILE '{new}'",
    "INSERT INTO FUNCTION file('{new}', CSV) SELECT 1",
    "BACKUP TABLE events TO File('{new}')",
    "SELECT * FROM file('{old}', LineAsString)",
    "SELECT file('{old}')",
    "SELECT `fi\\x6ce`('{old}')",
    "SELECT \"file\"/**/('{old}')",
    "SELECT * APPLY file FROM (SELECT '{old}')",
    "SELECT arrayMap(file, ['{old}'])",
    "SELECT * FROM format(JSONEachRow, 'x String DEFAULT file(''{old}'')', '{{}}')",
    "SELECT * FROM `{old}`",
    "SELECT * FROM default.`{old}`",
    "DESCRIBE file('{old}')",
    "SELECT * FROM url('http://127.0.0.1:{port}/', LineAsString)",
    "SELECT * FROM default.`http://127.0.0.1:{port}/a.csv`",
    "SELECT 1 WHERE 1 IN url('http://127.0.0.1:{port}/', CSV, 'x UInt8')",
    "SELECT * FROM s3('http://127.0.0.1:{port}/b/k.csv', NOSIGN)",
    "SELECT * FROM remote('127.0.0.1:{port}', system.one)",
    "SELECT * FROM executable('cat', CSV, 'x String')",
    "SELECT * FROM Python(store)",
]


def test_sql_cannot_change_data(store):
    store.send(root(), tool("t"))
    before = store.everything()
    for query in CHANGES:
        with pytest.raises(SpanledgerError):
            store.query(query)
    assert store.everything() == before


def test_sql_cannot_reach_a_file_or_a_url(store, tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("planted\n")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        for query in REACHES:
            with pytest.raises(SpanledgerError) as caught:
                store.query(query.format(old=old, new=new, port=listener.getsockname()[1]))
            assert "planted" not in str(caught.value)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert not new.exists()


@pytest.fixture(scope="module")
def one_call(open_shared_store):
    store = open_shared_store()
    store.send(root(), tool("file", {"url": "a"}))
    return store


@pytest.mark.parametrize(
    ("query", "first"),
    [
        ("select count() from agent_audit_log where tool_name = 'file';", 1),
        ("-- calls\nWITH t AS (SELECT tool_name FROM events) SELECT max(tool_name) FROM t -- done", "file"),
        ("SELECT 'INTO OUTFILE url(' AS said", "INTO OUTFILE url("),
        ("SELECT JSONExtractString(parameters, 'url') AS url FROM events WHERE url != ''", "a"),
        ("(SELECT 1) UNION ALL (SELECT 1)", 1),
        ("SELECT 9007199254740993 FROM numbers(1)", 9007199254740993),
        ("SELECT toDateTime(0, 'UTC')", "1970-01-01T00:00:00Z"),
        ("SELECT '{a:String} 100%'", "{a:String} 100%"),
        ("describe runs", "trace_id"),
        ("show tables like 'runs'", "runs"),
    ],
)
def test_ordinary_queries_run(one_call, query, first):
    assert one_call.query(query)["rows"][0][0] == first


def test_a_mistake_or_too_many_rows_is_explained(store):
    with pytest.raises(SpanledgerError, match="no_such_column"):
        store.query("SELECT no_such_column FROM events")
    with pytest.raises(SpanledgerError, match="Limit for result exceeded"):
        store.query("SELECT * FROM numbers(1000000)")
