"""Stands between a receiver and ClickHouse, and breaks the connection of an INSERT of events."""

import http.client
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.program import PATIENCE


class Proxy(ThreadingHTTPServer):
    """Each INSERT takes one of `faults`: `reply lost`, or `late` to be delivered just before the one after it."""

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), Handler)
        start, _, port = url.rpartition(":")
        self.url, self.target = f"{start}:{self.server_port}", int(port)
        self.faults, self.late, self.last_broken = [], None, (None, "")
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def forward(self, path, body, headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.target, timeout=PATIENCE)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.getheaders(), response.read()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        proxy, fault = self.server, ""
        headers = {name: value for name, value in self.headers.items() if name.lower() != "transfer-encoding"}
        sent = self.path, self.read_body(), headers
        if "insert_deduplication_token" in self.path:
            # The driver tries once more by itself, and that must fail too.
            if sent[1] == proxy.last_broken[0]:
                fault = proxy.last_broken[1]
            else:
                if proxy.late:
                    assert proxy.forward(*proxy.late)[0] == 200
                proxy.late, fault = None, proxy.faults.pop() if proxy.faults else ""
        if fault == "late":
            proxy.late = sent
        else:
            status, headers, body = proxy.forward(*sent)
        if fault:
            proxy.last_broken = sent[1], fault
            self.close_connection = True
            return
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("transfer-encoding", "content-length"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def read_body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)
