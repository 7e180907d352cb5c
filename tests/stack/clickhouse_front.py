"""ClickHouse's HTTP interface on the chDB engine, for tests only: `python -m tests.stack.clickhouse_front DIR PORT`.

It serves what clickhouse-connect and the Collector's exporter ask for, and ignores users and passwords.
"""

import gzip
import json
import re
import struct
import sys
import tempfile
import threading
from contextlib import contextmanager
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import chdb
import lz4.frame

DECODERS = {"": bytes, "gzip": gzip.decompress, "lz4": lz4.frame.decompress}
NOT_SETTINGS = re.compile(
    r"query|query_id|database|default_format|session_\w+|param_\w+|client_protocol_version|wait_end_of_query|"
    r"send_progress_in_http_headers|http_headers_progress_interval_ms|enable_http_compression"
)
INSERT = re.compile(rb"\s*(INSERT INTO .*?)\s+FORMAT (Native|Parquet)\s?", re.DOTALL)
NUMBERS = {"UInt8": "<B", "UInt32": "<I"}
running = set()
running_lock = threading.Lock()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        options = dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))
        body = DECODERS[self.headers.get("Content-Encoding", "")](self.read_body())
        if self.headers.get_content_type() == "multipart/form-data":
            form = BytesParser().parsebytes(f"Content-Type: {self.headers['Content-Type']}\n\n".encode() + body)
            for part in form.get_payload():
                options[part.get_param("name", header="content-disposition")] = part.get_payload(decode=True).decode()
            body = b""
        try:
            with only_one(options.get("query_id")), chdb.connect(sys.argv[1]) as engine:
                status, answer = 200, self.execute(engine, options, body)
        except Exception as error:
            status, answer = 500, str(error).encode()
        self.send_response(status)
        if status != 200:
            self.send_header(
                "X-ClickHouse-Exception-Code", (re.findall(rb"Code: (\d+)", answer) or [b"1001"])[0].decode()
            )
        self.send_header("X-ClickHouse-Summary", "{}")
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def read_body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def execute(self, engine, options, body):
        if database := options.get("database"):
            engine.query(f"USE `{database}`")
        if settings := [f"{name} = '{value}'" for name, value in options.items() if not NOT_SETTINGS.fullmatch(name)]:
            engine.query(f"SET {', '.join(settings)}")
        sql = options["query"].encode() + b"\n" + body if "query" in options else body
        if insert := INSERT.match(sql):
            with tempfile.NamedTemporaryFile() as data:
                data.write(sql[insert.end() :])
                data.flush()
                engine.query(f"{insert[1].decode()} FROM INFILE '{data.name}' FORMAT {insert[2].decode()}")
            return b""
        parameters = {name[6:]: value for name, value in options.items() if name.startswith("param_")}
        if "clickhouse-go" in self.headers.get("User-Agent", ""):
            return as_block(engine.query(sql.decode(), "JSONCompact").bytes())
        return engine.query(sql.decode(), "TabSeparated", params=parameters).bytes()

    def log_message(self, *_):
        pass


@contextmanager
def only_one(query_id):
    with running_lock:
        if query_id in running:
            raise RuntimeError(f"Code: 216. DB::Exception: Query with id = {query_id} is already running.")
        running.update({query_id} - {None})
    try:
        yield
    finally:
        running.discard(query_id)


def as_block(result):
    """The Go driver wants Native blocks as they are framed over TCP, which the engine cannot write to a buffer."""
    if not result:
        return b""
    table = json.loads(result)
    block = b"\x01\x00\x02\xff\xff\xff\xff\x00" + varint(len(table["meta"])) + varint(len(table["data"]))
    for place, column in enumerate(table["meta"]):
        number = NUMBERS.get(column["type"])
        block += string(column["name"]) + string(column["type"] if number else "String") + b"\x00"
        block += b"".join(struct.pack(number, row[place]) if number else string(row[place]) for row in table["data"])
    return block


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def string(text):
    return varint(len(text.encode())) + text.encode()


if __name__ == "__main__":
    with chdb.connect(sys.argv[1]):
        ThreadingHTTPServer(("127.0.0.1", int(sys.argv[2])), Handler).serve_forever()
