"""`~/.gemini/tmp/*/chats/session-*.jsonl`, and the `.json` of older versions, which has all messages in one object."""

from collections.abc import Iterator

from spanledger.conventions.coding_agents import add_reasoning_tokens, count, spawned
from spanledger.conventions.gemini_cli import is_context, read_outcome
from spanledger.conventions.messages import read_messages
from spanledger.conventions.tool_parts import ToolRequest
from spanledger.errors import SpanledgerError
from spanledger.importers.sessions.session import UNKNOWN_TYPE, Answer, Session, beside, events_of, joined
from spanledger.model.event import Event, Flag
from spanledger.model.ids import trace_id_for
from spanledger.text.jsonio import Json, as_object, as_text

_TOKENS = {
    "input_tokens": "input",
    "output_tokens": "output",
    "cache_read_tokens": "cached",
    "reasoning_tokens": "thoughts",
}
_ENDED = ("success", "error", "cancelled")


class GeminiCli(Session):
    service = "gemini-cli"

    def __init__(self) -> None:
        super().__init__()
        self._messages: dict[str, Json] = {}
        self._calls: dict[str, dict[str, Json]] = {}

    @staticmethod
    def recognises(line: Json) -> bool:
        return "sessionId" in line and "projectHash" in line

    def owns(self, line: Json) -> bool:
        return self.recognises(line) or {"id", "type"} <= line.keys() or any(key.startswith("$") for key in line)

    def read(self, line: Json) -> Iterator[Event]:
        """A message is written again as it grows. What is later rewound or summarised away happened all the same."""
        if self.recognises(line):
            if line["sessionId"] != self.session_id:
                yield from self.close()
            self.session_id = as_text(line["sessionId"])
            self.flags = {Flag.LOOSE} if line.get("kind") == "subagent" else set()
        for message in (line | as_object(line.get("$set"))).get("messages") or [line] * ("type" in line):
            if message.get("toolCalls") and message.get("type") != "gemini":
                raise SpanledgerError(UNKNOWN_TYPE)
            key = as_text(message["id"])
            self._messages[key] = self._messages.get(key, {}) | {name: each for name, each in message.items() if each}
            calls = self._calls.setdefault(key, {})
            for call in message.get("toolCalls") or ():
                if calls.get(as_text(call.get("id")), {}).get("status") not in _ENDED:
                    calls[as_text(call.get("id"))] = call

    def close(self) -> Iterator[Event]:
        messages, calls, self._messages, self._calls = self._messages, self._calls, {}, {}
        for key, message in messages.items():
            self.tick(message.get("timestamp"))
            content = message.get("content")
            parts = [part for part in (content if isinstance(content, list) else [content]) if not is_context(part)]
            [said] = read_messages({"role": "user", "parts": parts}, "user")
            if message["type"] == "user" and said.text and not said.responses:
                self.trace_id = trace_id_for(f"gemini {key}")
                yield self.event("agent_start", key, parameters=said.text)
            elif message["type"] == "gemini":
                yield from events_of(self._answer(key, message, said.text, list(calls[key].values())))
                for call in (call for call in calls[key].values() if call.get("status") in _ENDED):
                    yield from self._call(call, message)

    def _answer(self, key: str, message: Json, text: str, calls: list[Json]) -> Answer:
        call = self.event("model_call", key, provider="google", model=as_text(message.get("model")), result=text)
        thoughts = map(as_object, message.get("thoughts") or ())
        call.rationale = joined(*(each.get(name) for each in thoughts for name in ("subject", "description")))
        for name, theirs in _TOKENS.items():
            setattr(call, name, count(as_object(message.get("tokens")).get(theirs)))
        add_reasoning_tokens(call)
        return Answer(call, [ToolRequest(*(as_text(each.get(x)) for x in ("id", "name", "args"))) for each in calls])

    def _call(self, told: Json, message: Json) -> Iterator[Event]:
        self.tick(told.get("timestamp") or message.get("timestamp"))
        call_id = as_text(told.get("id"))
        call = self.event("tool_call", call_id, tool_call_id=call_id, tool_name=as_text(told.get("name")))
        call.parameters = as_text(told.get("args"))
        read_outcome(call, told["status"], told.get("result"))
        yield call
        if session := as_text(told.get("agentId")):
            name = as_text(as_object(told.get("args")).get("agent_name")) or call.tool_name
            self.tick(message.get("timestamp"))
            start = beside(call, "agent_start", session, timestamp=self.time, agent_id=name)
            spawned(start, session, self.session_id)
            yield start
