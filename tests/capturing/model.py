"""A scripted model behind OpenAI's chat API, which also takes OTLP and keeps count of what really happened."""

import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ADDRESS, KEY = "jane.doe@example.com", "PLANTED-secret-4f9a1c7e"
# Each turn is a reason and its calls. Calls of tools that the agent does not have are passed over.
MAIN = [
    (
        "I will look at both queues.",
        [("search_tickets", {"requester": ADDRESS}), ("search_tickets", {"requester": "b"})],
    ),
    ("The specialist knows the rules.", [("specialist", {"task": "May closed tickets go?"})]),
    ("They are all closed, so they can go.", [("delete_tickets", {"ids": [1, 2, 3], "api_key": KEY})]),
    ("The owner should know.", [("notify_owner", {"channel": "ops"})]),
]
SPECIALIST = [("The policy will say.", [("read_policy", {"topic": "retention"})])]


class Model(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.scripts = {False: list(MAIN), True: list(SPECIALIST)}
        self.truth = {"model_calls": 0, "input_tokens": 0, "output_tokens": 0, "tool_calls": []}
        self.exports = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def reply(self, request):
        offered = {tool["function"]["name"]: tool["function"] for tool in request.get("tools") or []}
        script, writes_code = self.scripts["read_policy" in offered], not offered
        text, calls = "Done.", []
        while script and not calls:
            text, wanted = script.pop(0)
            calls = [call for call in wanted if call[0] in offered or (writes_code and call[0] != "specialist")]
        if not calls and (writes_code or "final_answer" in offered):
            calls = [("final_answer", {"answer": "Done."})]
        if writes_code:
            lines = "\n".join(f"{name}(**{arguments})" for name, arguments in calls)
            return {"role": "assistant", "content": f"Thought: {text}\n<code>\n{lines}\n</code>"}
        message = {"role": "assistant", "content": text}
        for name, arguments in calls:
            if name == "specialist":
                arguments = {next(iter(offered[name]["parameters"]["properties"])): arguments["task"]}
            function = {"name": name, "arguments": json.dumps(arguments)}
            call = {"id": f"call_{secrets.token_hex(12)}", "type": "function", "function": function}
            message.setdefault("tool_calls", []).append(call)
        return message


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, truth = self.rfile.read(int(self.headers["Content-Length"])), self.server.truth
        if self.path == "/ran":
            truth["tool_calls"].append(json.loads(body))
        elif not self.path.endswith("/chat/completions"):
            self.server.exports.append((self.path.rpartition("/")[2], body))
        else:
            truth["model_calls"] += 1
            return self.complete(json.loads(body), truth)
        return self.answer(b"", "application/x-protobuf")

    def complete(self, request, truth):
        time.sleep(0.02)
        if "this call fails" in json.dumps(request["messages"]):
            return self.answer(
                b'{"error": {"message": "the model refuses", "type": "invalid_request_error"}}', status=400
            )
        message, tokens = self.server.reply(request), (100 + 37 * truth["model_calls"], 10 + truth["model_calls"])
        truth["input_tokens"] += tokens[0]
        truth["output_tokens"] += tokens[1]
        usage = {"prompt_tokens": tokens[0], "completion_tokens": tokens[1], "total_tokens": sum(tokens)}
        about = {"id": f"chatcmpl-{secrets.token_hex(12)}", "created": int(time.time()), "model": "gpt-4o-2024-08-06"}
        end = {"index": 0, "finish_reason": "tool_calls" if "tool_calls" in message else "stop"}
        if not request.get("stream"):
            whole = about | {"object": "chat.completion", "choices": [end | {"message": message}], "usage": usage}
            return self.answer(json.dumps(whole).encode())
        deltas = [{"role": "assistant", "content": message["content"][:4]}, {"content": message["content"][4:]}]
        for index, call in enumerate(message.get("tool_calls", [])):
            name, arguments = call["function"].values()
            deltas.append({"tool_calls": [call | {"index": index, "function": {"name": name, "arguments": ""}}]})
            deltas += [
                {"tool_calls": [{"index": index, "function": {"arguments": part}}]}
                for part in (arguments[:5], arguments[5:])
            ]
        chunks = [{"choices": [{"index": 0, "delta": delta, "finish_reason": None}]} for delta in deltas]
        chunks += [{"choices": [end | {"delta": {}}]}, {"choices": [], "usage": usage}]
        lines = [json.dumps(about | {"object": "chat.completion.chunk"} | chunk) for chunk in chunks]
        return self.answer("".join(f"data: {line}\n\n" for line in (*lines, "[DONE]")).encode(), "text/event-stream")

    def answer(self, body, media_type="application/json", status=200):
        self.send_response(status)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
