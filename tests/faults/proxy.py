"""Stands between a receiver and ClickHouse, and breaks the connection of an INSERT of events."""

import http.client
import threading
from contextlib import closing
from http.server import ThreadingHTTPServer

from tests.stack import clickhouse_front


class Proxy(ThreadingHTTPServer):
    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.target = f"http://127.0.0.1:{self.server_port}", port
        self.faults, self.late, self.broken = [], None, 0
        """Each of the next INSERTs takes one: `reply lost`, or `late` to be delivered just before the one after."""
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def forward(self, path, body, headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.target, timeout=60)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.getheaders(), response.read()


class Handler(clickhouse_front.Handler):
    def do_POST(self):  # noqa: N802
        proxy, fault = self.server, ""
        headers = {name: value for name, value in self.headers.items() if name.lower() != "transfer-encoding"}
        sent = self.path, self.read_body(), headers
        if "insert_deduplication_token" in self.path:
            if proxy.late:
                assert proxy.forward(*proxy.late)[0] == 200
                proxy.late = None
            fault = proxy.faults.pop() if proxy.faults else ""
        if fault == "late":
            proxy.late = sent
        else:
            status, headers, body = proxy.forward(*sent)
        if fault:
            proxy.broken += 1
            self.close_connection = True
            return
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
