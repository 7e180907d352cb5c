"""`~/.claude/projects/*/SESSION.jsonl` and its sub-agents' files; also what `--output-format stream-json` prints."""

import re
from collections.abc import Iterator

from spanledger.conventions.claude_code import read_source
from spanledger.conventions.coding_agents import PERSON, SETTING, add_cached_tokens, count, decided, in_sub_agent
from spanledger.conventions.messages import Message, read_messages
from spanledger.conventions.tool_parts import ToolRequest, ToolResponse
from spanledger.errors import SpanledgerError
from spanledger.importers.sessions.session import UNKNOWN_TYPE, Answer, Session, approval_of, events_of, joined
from spanledger.model.event import Event, Flag
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.text.jsonio import Json, as_object, as_text, first

_TOKENS = {
    "input_tokens": "input_tokens",
    "output_tokens": "output_tokens",
    "cache_read_tokens": "cache_read_input_tokens",
    "cache_write_tokens": "cache_creation_input_tokens",
}
_WITH_A_PERSON = ("cli", "claude-vscode", "claude-desktop")
_NOT_PROMPTS = ("[Request interrupted", "<local-command-", "<bash-stdout>", "<bash-stderr>", "Caveat: The messages")
_REFUSED = re.compile(
    r"(?:<tool_use_error>)?(?:(?P<user>The user doesn't want to (?:proceed with this tool use|take this action)"
    r"|The agent proposed a plan that was rejected)"
    r"|Permission (?:to use|for this) .{0,5000}?(?:has been|was) (?:auto-)?denied|Claude requested permissions? to "
    r"|This command requires approval|This Bash command contains multiple operations\. The following"
    r"|(?:Execution stopped by )?PreToolUse\S* hook|Hook PreToolUse:\S+ denied|\w+ operation blocked by hook)",
    re.DOTALL,
)
_COPY = "api-request-blob"
"""A message as it was sent to the model, which may be from an earlier file."""
_NEVER_BEGUN = re.compile(r"<tool_use_error>(?:Sibling tool call errored|Cancelled: parallel tool call)")


class ClaudeCode(Session):
    service = "claude-code"

    def __init__(self) -> None:
        super().__init__()
        self._answers: dict[str, Answer] = {}
        self._requests: dict[str, ToolRequest] = {}
        self._begun: dict[str, Event] = {}
        self._prompted = self._mode = ""
        self._agents: dict[str, str] = {}
        self._finish: Event | None = None

    @staticmethod
    def recognises(line: Json) -> bool:
        kind = line.get("type")
        is_printed = "session_id" in line and (line.get("subtype") == "init" or "parent_tool_use_id" in line)
        is_a_note = "leafUuid" in line or kind == "file-history-snapshot"
        return isinstance(kind, str) and ("sessionId" in line or is_a_note or is_printed) and "run_id" not in line

    def owns(self, line: Json) -> bool:
        return isinstance(line.get("type"), str) and "payload" not in line and "run_id" not in line

    def read(self, line: Json) -> Iterator[Event]:
        kind = line["type"]
        self._mode = as_text(line.get("permissionMode")) or self._mode
        if kind == "progress":
            # For some versions this is the only record of a sub-agent's steps, and for others a copy.
            data = as_object(line.get("data"))
            if data.get("type") == "agent_progress" and as_object(data.get("message")).get("type") in _SPEAKERS:
                yield from self.read(line | data["message"] | {"agentId": data.get("agentId") or "sub-agent"})
        elif kind == "call-started":
            self._note_begun(line)
        elif kind in _SPEAKERS or as_object(line.get("attachment")).get("type") == "queued_command":
            yield from self._read_message(line)
        elif kind != _COPY and self._has_new_calls(as_object(line.get("message"))):
            raise SpanledgerError(UNKNOWN_TYPE)

    def _has_new_calls(self, said: Json) -> bool:
        messages = read_messages(said, "user")
        ids = {part.call_id for each in messages for part in each.requests}
        return bool(ids.union(part.call_id for each in messages for part in each.responses) - self._requests.keys())

    def _read_message(self, line: Json) -> Iterator[Event]:
        kind, agent = line["type"], _sub_agent(line)
        said = line["attachment"].get("prompt") if kind == "attachment" else line["message"]
        [message] = read_messages({"role": "user", "content": as_object(said).get("content", said)}, "user")
        is_prompt = kind == "user" and _is_prompt(line, message)
        run = as_text(line.get("promptId") or (line.get("uuid") if is_prompt and not agent else None))
        if run and trace_id_for(run) != self.trace_id:
            yield from self._end_of_turn()
            self.trace_id = trace_id_for(run)
        self.session_id = as_text(first(line, "sessionId", "session_id")) or self.session_id
        self.tick(line.get("timestamp"))
        if entry := as_text(line.get("entrypoint")):
            self.flags = {Flag.INTERACTIVE} if entry in _WITH_A_PERSON else {Flag.HEADLESS} if "sdk" in entry else set()
        if kind == "assistant":
            self._add_to_answer(line, message)
        elif is_prompt or kind == "attachment":
            is_first = is_prompt and (bool(agent) or self._prompted != self.trace_id)
            self._prompted = self.trace_id if is_first and not agent else self._prompted
            yield self._event(line, "agent_start" if is_first else "prompt_assembly", parameters=message.text)
        for response in message.responses:
            yield from self._read_result(line, response)

    def _event(self, line: Json, event_type: str, key: str = "", **fields: str) -> Event:
        event, agent = self.event(event_type, key or as_text(line.get("uuid")), **fields), _sub_agent(line)
        in_sub_agent(event, agent)
        if agent:
            event.agent_id = self._agents[agent] = as_text(line.get("attributionAgent")) or self._agents.get(agent, "")
        return event

    def _add_to_answer(self, line: Json, message: Message) -> None:
        """Each block of an answer has a line, and each line repeats the usage so far."""
        said = as_object(line["message"])
        if said.get("model") == "<synthetic>" and not line.get("isApiErrorMessage"):
            return
        key = as_text(said.get("id") or line.get("uuid")) or str(self.time)
        if key not in self._answers:
            self._answers[key] = Answer(self._event(line, "model_call", key, provider="anthropic"))
        answer = self._answers[key]
        call = answer.call
        if line.get("isApiErrorMessage"):
            call.status, call.error_message = "failure", message.text
            return
        call.model, call.response_id = as_text(said.get("model")), as_text(line.get("requestId")) or key
        call.result = call.result if message.text in call.result else joined(call.result, message.text)
        call.rationale = joined(call.rationale, "" if message.reasoning in call.rationale else message.reasoning)
        answer.requests += [request for request in message.requests if request not in answer.requests]
        self._requests |= {request.call_id: request for request in message.requests}
        for name, theirs in _TOKENS.items():
            if (tokens := count(as_object(said.get("usage")).get(theirs))) is not None:
                setattr(call, name, max(tokens, getattr(call, name) or 0))
        if not _sub_agent(line):
            self._finish = self._event(line, "agent_finish") if said.get("stop_reason") == "end_turn" else None

    def _note_begun(self, line: Json) -> None:
        call_id = as_text(line.get("toolUseId"))
        about = {"tool_name": as_text(line.get("name")), "parameters": as_text(line.get("input"))}
        self._begun[call_id] = self._event(line, "tool_call", call_id, tool_call_id=call_id, status="unknown", **about)

    def _read_result(self, line: Json, response: ToolResponse) -> Iterator[Event]:
        self._begun.pop(response.call_id, None)
        request = self._requests.get(response.call_id) or ToolRequest(response.call_id, "", "")
        call = self._event(line, "tool_call", response.call_id, tool_name=request.name, tool_call_id=response.call_id)
        details, permission = as_object(line.get("toolUseResult")), as_object(line.get("permissionDecision"))
        # A result that is no error cannot be a refusal, whatever it says.
        failed = response.is_error
        refusal = _REFUSED.match(response.result) if failed and permission.get("decision") != "accept" else None
        if refusal or permission.get("decision") == "reject" or (failed and line.get("toolDenialBeforeRun")):
            approval = approval_of(call, status="rejected", parameters=request.arguments, rationale=response.result)
            yield _by(approval, line, "user_reject" if refusal and refusal["user"] else "config")
            return
        if failed and _NEVER_BEGUN.match(response.result):
            return
        if permission.get("decision") == "accept":
            yield _by(approval_of(call), line, "")
        elif self._mode == "bypassPermissions":
            yield approval_of(call, approver_kind=SETTING, approver=self._mode)
        call.parameters, call.result = request.arguments, response.result
        if details.get("interrupted") or (
            failed and response.result.startswith(("[Request interrupted", "Interrupted by user"))
        ):
            call.status = "unknown"
        elif failed:
            call.status = "failure"
        if started := as_text(details.get("agentId")):
            call.span_id = span_id_for(started)
        yield call

    def _end_of_turn(self) -> Iterator[Event]:
        for answer in self._answers.values():
            add_cached_tokens(answer.call)
            yield from events_of(answer)
        yield from self._begun.values()
        yield from filter(None, [self._finish])
        self._answers, self._begun, self._finish = {}, {}, None

    def close(self) -> Iterator[Event]:
        return self._end_of_turn()


_SPEAKERS = ("user", "assistant")


def is_refusal(error: str) -> bool:
    return _REFUSED.match(error) is not None


def _sub_agent(line: Json) -> str:
    return as_text(
        line.get("agentId") or line.get("parent_tool_use_id") or ("sidechain" * bool(line.get("isSidechain")))
    )


def _is_prompt(line: Json, message: Message) -> bool:
    is_the_clients = line.get("isMeta") or line.get("isCompactSummary") or message.text.startswith(_NOT_PROMPTS)
    return bool(message.text) and not (message.responses or is_the_clients)


def _by(approval: Event, line: Json, otherwise: str) -> Event:
    permission = as_object(line.get("permissionDecision"))
    if line.get("toolDenialByPerson") is True:
        decided(approval, PERSON)
    elif permission.get("reasonType") == "rule":
        decided(approval, SETTING, as_text(permission.get("ruleSource")))
    else:
        read_source(approval, as_text(permission.get("source")) or otherwise)
    return approval
