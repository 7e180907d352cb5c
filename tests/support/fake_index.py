"""Enough of a search cluster to fail on demand, and an OTLP endpoint. `tests/stack` has the real ones."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest, ExportLogsServiceResponse


class FakeIndex(ThreadingHTTPServer):
    """`status` answers every request, `item_status` gives that of a document, and `on_bulk` runs before a reply."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.indexes, self.template, self.actions, self.records, self.requests = {}, None, [], [], []
        self.status, self.retry_after, self.max_bytes, self.rejects = 200, "", 1 << 30, 0
        self.may_delete, self.too_large = True, 413
        self.item_status, self.on_bulk = lambda document: 201, lambda: 200
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def documents(self, kind="logs"):
        found = [pair for name, index in list(self.indexes.items()) if f"-{kind}-" in name for pair in index.items()]
        assert len(dict(found)) == len(found)
        return dict(found)

    def bulk(self, body):
        lines = map(json.loads, body.splitlines())
        for line in lines:
            [(action, place)] = line.items()
            self.actions.append((action, place["_id"]))
            if action == "delete":
                yield {
                    action: {"status": 200 if self.indexes.get(place["_index"], {}).pop(place["_id"], None) else 404}
                }
            elif (status := self.item_status(document := next(lines))) < 300:
                self.indexes.setdefault(place["_index"], {})[place["_id"]] = document
                yield {action: {"status": status}}
            else:
                reason = f"failed to parse. Preview of field's value: '{document.get('result')}'"
                yield {action: {"status": status, "error": {"type": "some_exception", "reason": reason}}}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        index, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        index.requests.append((self.path, self.headers))
        if index.status != 200 or len(body) > index.max_bytes:
            status, answer = index.too_large if index.status == 200 else index.status, {}
        else:
            status, answer = self.answer(index, self.path.partition("?")[0], body)
        answer = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        if index.retry_after:
            self.send_header("Retry-After", index.retry_after)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_PUT = do_DELETE = do_POST  # noqa: N815

    def answer(self, index, path, body):
        if path == "/v1/logs":
            index.records += ExportLogsServiceRequest.FromString(body).resource_logs[0].scope_logs[0].log_records
            told = {"rejected_log_records": index.rejects, "error_message": "too old"} if index.rejects else None
            return 200, ExportLogsServiceResponse(partial_success=told).SerializeToString()
        if path == "/_bulk":
            items = list(index.bulk(body))
            return index.on_bulk(), {"items": items}
        if path.startswith("/_index_template/"):
            index.template = json.loads(body) if body else index.template
            return 200 if index.template else 404, {"index_templates": [{"index_template": index.template}]}
        if path.endswith("/_stats/docs"):
            counts = {name: {"primaries": {"docs": {"count": len(each)}}} for name, each in index.indexes.items()}
            return 200, {"indices": counts}
        if self.command == "DELETE":
            if not index.may_delete:
                return 403, {}
            del index.indexes[path[1:]]
        return 200, {name: {} for name in index.indexes}

    def log_message(self, *_):
        pass
