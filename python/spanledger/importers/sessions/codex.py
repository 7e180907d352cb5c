"""`~/.codex/sessions/Y/M/D/rollout-*.jsonl`: the items that went to the model, and the client's events between them."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from spanledger.conventions.codex import HEADLESS, WITH_A_PERSON, spawned_session
from spanledger.conventions.coding_agents import SETTING, count, spawned
from spanledger.conventions.messages import Message, read_messages
from spanledger.conventions.tool_parts import ToolRequest
from spanledger.errors import SpanledgerError
from spanledger.importers.sessions.codex_calls import Calls
from spanledger.importers.sessions.session import UNKNOWN_TYPE, Answer, Session, approval_of, beside, events_of, joined
from spanledger.model.event import Event, Flag
from spanledger.model.ids import trace_id_for
from spanledger.text.jsonio import Json, as_object, as_text, first

_TOKENS = {
    "input_tokens": "input_tokens",
    "output_tokens": "output_tokens",
    "cache_read_tokens": "cached_input_tokens",
    "cache_write_tokens": "cache_write_input_tokens",
    "reasoning_tokens": "reasoning_output_tokens",
}
_LINES = ("session_meta", "response_item", "event_msg", "turn_context")
_THE_CLIENTS = re.compile(
    r"\s*(?:# AGENTS\.md instructions|<([a-z]+_[a-z_]+|skill|permissions instructions)>.*</\1>\s*$)", re.S
)
_UUID_7 = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-7")


class Codex(Session):
    service = "codex_cli_rs"

    def __init__(self) -> None:
        super().__init__()
        self._model = self._policy = self._turn = ""
        self._is_sub_agent = self._is_prompted = self._is_copied = self._has_records = False
        self._total: object = None
        self._answers: list[Answer] = []
        self._open: Answer | None = None
        self._usages: list[tuple[Event, Json]] = []
        self._calls = Calls()

    @staticmethod
    def recognises(line: Json) -> bool:
        is_oldest = {"id", "timestamp", "instructions"} <= line.keys() <= {"id", "timestamp", "instructions", "git"}
        return (
            is_oldest
            or {"session", "items"} == line.keys()
            or (line.get("type") in _LINES and isinstance(line.get("payload"), dict))
        )

    def owns(self, line: Json) -> bool:
        return self.recognises(line) or bool(line.keys() & {"type", "record_type"})

    def read(self, line: Json) -> Iterator[Event]:
        if "session" in line and "items" in line:
            yield from (event for each in (line["session"], *line["items"]) for event in self.read(each))
            return
        kind, payload = as_text(line.get("type")), as_object(line.get("payload"))
        if "payload" not in line:
            kind, payload = "response_item" if kind else "session_meta" if "id" in line else "", line
        self.tick(line.get("timestamp"))
        name = as_text(payload.get("type")) if kind == "event_msg" else kind
        if name in ("task_started", "turn_started"):
            yield from self._begin(as_text(payload.get("turn_id")))
        elif name == "session_meta":
            yield from self._read_meta(payload)
        elif self._is_copied:
            self._total = as_object(payload.get("info")).get("total_token_usage") or self._total
        elif name == "response_item":
            yield from self._read_item(payload)
        elif name in ("task_complete", "turn_complete", "turn_aborted"):
            yield from self._end_of_turn()
            status = "unknown" if name == "turn_aborted" else "failure" if payload.get("error") else "success"
            yield self.event("agent_finish", self._turn, status=status)
            self._turn = ""
        elif name == "turn_context":
            self._model, self._policy = as_text(payload.get("model")), as_text(payload.get("approval_policy"))
        elif name in ("token_usage_record", "token_count"):
            self._read_usage(payload, is_record=name == "token_usage_record")
        elif kind == "event_msg":
            self._calls.note(payload, self.event("tool_call", ""))

    def _read_meta(self, meta: Json) -> Iterator[Event]:
        """A fork repeats its parent's after its own."""
        if self.session_id:
            return
        self.session_id, originator = as_text(meta.get("id")), meta.get("originator")
        self.service = HEADLESS if originator == HEADLESS else self.service
        self.flags = {Flag.INTERACTIVE} if originator in WITH_A_PERSON else set()
        spawn = as_object(as_object(as_object(meta.get("source")).get("subagent")).get("thread_spawn"))
        if parent := as_text(meta.get("parent_thread_id") or spawn.get("parent_thread_id")):
            self._is_sub_agent = True
            name = as_text(first(spawn | meta, "agent_path", "agent_role")).removeprefix("/root/")
            start = self.event("agent_start", self.session_id, agent_id=name)
            spawned(start, self.session_id, parent)
            yield start

    def _begin(self, turn: str) -> Iterator[Event]:
        yield from self._end_of_turn()
        self._turn, self._is_prompted = turn or str(self.time), False
        self._is_copied = self._is_older(turn)
        self.trace_id = "" if self._is_sub_agent else trace_id_for(f"codex {turn or self.session_id + self._turn}")

    def _is_older(self, turn: str) -> bool:
        """Ids begin with the time. A turn from before the session began is a copy from the session that it forked."""
        return all(map(_UUID_7.match, (turn, self.session_id))) and turn[:13] < self.session_id[:13]

    def _read_item(self, item: Json) -> Iterator[Event]:
        kind = as_text(item.get("type"))
        if kind == "agent_message" or item.get("role") in ("user", "developer", "system"):
            self._open = None
            if item.get("role") == "user":
                yield from self._read_prompt(item)
            return
        if kind not in ("message", "reasoning") and not kind.endswith(("_call", "_output")):
            if "call_id" in item:
                raise SpanledgerError(UNKNOWN_TYPE)
            return
        for message in read_messages(item, "assistant"):
            if message.text or message.requests or kind == "reasoning":
                self._add_to_answer(message)
            for response in message.responses:
                self._calls.answer(response, self.event("tool_call", response.call_id))
                self._open = self._open if message.requests else None

    def _read_prompt(self, item: Json) -> Iterator[Event]:
        parts = item["content"] if isinstance(item.get("content"), list) else [item.get("content")]
        own = [part for part in parts if not _THE_CLIENTS.match(as_text(as_object(part).get("text", part)))]
        if not (text := joined(*(message.text for message in read_messages({"role": "user", "content": own}, "user")))):
            return
        if not self._turn or (self._is_prompted and self._turn.isdecimal()):
            # Older versions do not mark a turn's start.
            yield from self._begin("")
        yield self.event("prompt_assembly" if self._is_prompted else "agent_start", str(self.time), parameters=text)
        self._is_prompted = True

    def _add_to_answer(self, message: Message) -> None:
        if self._open is None:
            self._open = Answer(self.event("model_call", f"{self._turn} {len(self._answers)}"))
            self._answers.append(self._open)
        call = self._open.call
        call.result, call.rationale = joined(call.result, message.text), joined(call.rationale, message.reasoning)
        self._open.requests += message.requests
        for request in message.requests:
            self._calls.ask(request)

    def _read_usage(self, payload: Json, is_record: bool) -> None:
        """A count is sent again with each change of the rate limits, and newer versions have a record as well."""
        info = as_object(payload.get("info"))
        self._has_records |= is_record
        is_new = not self._has_records and info.get("total_token_usage") not in (None, self._total)
        usage = as_object(payload.get("usage") if is_record else info.get("last_token_usage"))
        self._total = info.get("total_token_usage") or self._total
        if is_record or (is_new and usage.get("input_tokens")):
            response_id = as_text(payload.get("response_id"))
            self._usages.append((self.event("model_call", f"usage {self.time}", response_id=response_id), usage))
        if is_record:
            if self._open is None:
                self._answers.append(Answer(self._usages[-1][0]))
            self._open = None

    def _end_of_turn(self) -> Iterator[Event]:
        """Usage comes before or after its answer, by version, and a command's exit code may come long after both."""
        made: dict[str, list[ToolRequest]] = {}
        for request, call in self._calls.settled():
            made.setdefault(request.call_id, []).append(ToolRequest(call.tool_call_id, call.tool_name, call.parameters))
            yield from self._with_what_it_implies(call)
        for place, (answer, counted) in enumerate(zip_longest(self._answers, self._usages)):
            answer = answer or Answer(counted[0])
            call, (told, usage) = answer.call, counted or (answer.call, {})
            call.model, call.response_id = self._model, told.response_id or f"{self.session_id} {self._turn} {place}"
            for name, theirs in _TOKENS.items():
                setattr(call, name, count(usage.get(theirs)))
            answer.requests = [each for request in answer.requests for each in made.get(request.call_id, [request])]
            yield from events_of(answer)
        self._answers, self._usages, self._open, self._calls = [], [], None, Calls()

    def _with_what_it_implies(self, call: Event) -> Iterator[Event]:
        if call.event_type == "tool_call" and self._policy == "never":
            yield approval_of(call, approver_kind=SETTING, approver="approval_policy never")
        yield call
        if session := spawned_session(call):
            start = beside(call, "agent_start", session)
            spawned(start, session, self.session_id)
            yield start

    def close(self) -> Iterator[Event]:
        return self._end_of_turn()
