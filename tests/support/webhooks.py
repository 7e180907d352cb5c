"""A webhook's other end, on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.program import PATIENCE


class Hook(ThreadingHTTPServer):
    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.status, self.refused, self.received = status, 0, []
        self.retry_after = ""
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()

    def messages(self):
        return [json.loads(body) for _, _, body in self.received]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, hook = self.rfile.read(int(self.headers["Content-Length"])), self.server
        hook.answering.wait(PATIENCE)
        status = hook.status
        if status == 200:
            hook.received.append((time.time(), self.headers, body))
        hook.refused += status != 200
        self.send_response(status)
        if hook.retry_after:
            self.send_header("Retry-After", hook.retry_after)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass
