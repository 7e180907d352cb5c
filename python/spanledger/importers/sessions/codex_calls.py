"""The tool calls of one turn of Codex. Where the model wrote a script, they are the calls that the script made."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from spanledger.conventions.codex import SCRIPT_TOOLS, read_outcome, script_refusal
from spanledger.conventions.coding_agents import exited
from spanledger.conventions.tool_parts import ToolRequest, ToolResponse, result_text
from spanledger.importers.sessions.session import joined
from spanledger.model.event import Event, Flag
from spanledger.model.ids import span_id_for
from spanledger.text.jsonio import Json, as_object, as_text, dumps, first, parsed

_OLDER_EVENTS = {
    "exec_command_end": "CommandExecution",
    "patch_apply_end": "FileChange",
    "mcp_tool_call_end": "McpToolCall",
}
_STATUSES = {"completed": "success", "failed": "failure", "declined": "rejected"}
_CALL = re.compile(r"\btools\.(\w+)\(\s*")
_BARE_KEY = re.compile(r'("(?:[^"\\]|\\.)*+")|\b([A-Za-z_]\w*+)(?=\s*:)')
_MAX_LITERALS = 200
_DECODER = json.JSONDecoder(strict=False)


@dataclass
class _Asked:
    request: ToolRequest
    output: Event | None = None
    inner: list[tuple[Json, Event]] = field(default_factory=list)


class Calls:
    def __init__(self) -> None:
        self._asked: dict[str, _Asked] = {}
        self._items: dict[str, tuple[Json, Event]] = {}
        self._script: _Asked | None = None

    def ask(self, request: ToolRequest) -> None:
        self._asked[request.call_id] = asked = _Asked(request)
        self._script = asked if _is_a_script(request) else self._script

    def answer(self, response: ToolResponse, blank: Event) -> None:
        blank.result, blank.status = response.result, response.status if response.name else "unknown"
        self._asked.setdefault(response.call_id, _Asked(ToolRequest(response.call_id, "", ""))).output = blank

    def note(self, event: Json, blank: Event) -> None:
        """What the client itself recorded of how a call ended."""
        item = as_object(event.get("item")) if event.get("type") == "item_completed" else {}
        if older := _OLDER_EVENTS.get(as_text(event.get("type"))):
            item = event | as_object(event.get("invocation")) | {"type": older, "id": event.get("call_id")}
        if (call_id := as_text(item.get("id"))) in self._asked:
            self._items[call_id] = item, blank
        elif self._script is not None and item.get("type") in _OLDER_EVENTS.values():
            # A command that outlives its script ends while a later one runs.
            command = dumps(_command_of(item))
            scripts = (each for each in reversed(self._asked.values()) if _is_a_script(each.request))
            waiting = (each for each in scripts if command in each.request.arguments and not each.inner)
            (next(waiting, self._script) if item.get("command") else self._script).inner.append((item, blank))

    def settled(self) -> Iterator[tuple[ToolRequest, Event]]:
        """Each call that ran or was refused, with the model's request that led to it."""
        for call_id, asked in self._asked.items():
            request, (item, noted) = asked.request, self._items.get(call_id, ({}, None))
            if _is_a_script(request):
                yield from ((request, call) for call in _of_script(asked))
            elif (call := asked.output or noted) and not (request.name == SCRIPT_TOOLS[1] and self._script):
                _name(call, call_id, request.name, request.arguments)
                call.status = call.status if asked.output else "unknown"
                read_outcome(call, may_be_refused=item.get("status") != "completed")
                yield request, _as_noted(call, item)


def _is_a_script(request: ToolRequest) -> bool:
    return request.name == SCRIPT_TOOLS[0] and not isinstance(parsed(request.arguments), dict)


def _name(call: Event, call_id: str, tool: str, arguments: str) -> None:
    call.tool_call_id, call.tool_name, call.parameters = call_id, tool, arguments
    call.span_id = span_id_for(f"tool_call {call_id}")


def _as_noted(call: Event, item: Json) -> Event:
    if not item or call.event_type == "approval":
        return call
    result = as_object(item.get("result"))
    failed = item.get("success") is False or "Err" in result or as_object(result.get("Ok", result)).get("isError")
    call.status = "failure" if failed else _STATUSES.get(as_text(item.get("status", "completed")), "unknown")
    if call.status == "rejected":
        call.event_type, call.rationale, call.result = "approval", call.result, ""
        call.flag(Flag.MAYBE_PERSON)
    else:
        exited(call, item.get("exit_code"))
    return call


def _of_script(script: _Asked) -> Iterator[Event]:
    written, output = list(_literal_calls(script.request.arguments)), script.output
    refusal = script_refusal(output.result) if output else None
    calls = [_inner(item, blank, written) for item, blank in script.inner]
    # A command that was refused has an item with no exit code, or none at all.
    unrun = [call for call, (item, _) in zip(calls, script.inner, strict=True) if _has_no_outcome(item)]
    if output is not None and ((refusal and not unrun) or not calls):
        call = replace(output, status="unknown")
        tool, arguments = written[0] if len(written) == 1 else (script.request.name, script.request.arguments)
        _name(call, script.request.call_id, tool, arguments)
        # The file does not have the id under which the client logged it.
        call.tool_call_id = call.tool_call_id if tool == script.request.name else ""
        if not refusal:
            call.flag(Flag.INFERRED)
        calls.append(call)
        unrun = [call]
    if refusal:
        unrun[-1].result = refusal.string[refusal.start() :]
        read_outcome(unrun[-1], may_be_refused=True)
    yield from calls


def _has_no_outcome(item: Json) -> bool:
    return item.get("status") != "completed" and item.get("exit_code") is None


def _inner(item: Json, call: Event, written: list[tuple[str, str]]) -> Event:
    """Its arguments are taken from `written`, where the script spelt them out."""
    if item["type"] == "CommandExecution":
        command = _command_of(item)
        tool, arguments = "exec_command", dumps({"cmd": command})
        same = [each for each in written if as_object(parsed(each[1])).get("cmd") == command]
    elif item["type"] == "FileChange":
        tool, arguments = "apply_patch", _patch(as_object(item.get("changes")))
        same = [each for each in written if each[0] == tool]
        same = same if len(same) == 1 and same[0][1].count("\n*** ") >= arguments.count("\n*** ") else []
    else:
        tool, arguments = as_text(item.get("tool")), as_text(item.get("arguments"))
        same = [each for each in written if each[0] == tool and parsed(each[1]) == item.get("arguments")]
    if same:
        written.remove(same[0])
    _name(call, as_text(item.get("id")), tool, same[0][1] if same else arguments)
    call.result = as_text(first(item, "aggregated_output", "stdout")) or result_text(
        as_object(item.get("result")).get("content")
    )
    return _as_noted(call, item)


def _command_of(item: Json) -> str:
    command = item.get("command")
    return as_text(command[-1] if isinstance(command, list) and command else command)


def _patch(changes: Json) -> str:
    files = (
        joined(f"*** {as_text(change.get('type')).capitalize()} File: {path}", first(change, "unified_diff", "content"))
        for path, change in zip(changes, map(as_object, changes.values()), strict=True)
    )
    return joined("*** Begin Patch", *(each.rstrip("\n") for each in files), "*** End Patch")


def _literal_calls(script: str) -> Iterator[tuple[str, str]]:
    """The tool and the arguments of each call whose arguments are spelt out."""
    for found, _ in zip(_CALL.finditer(script), range(_MAX_LITERALS), strict=False):
        if (value := _literal(script[found.end() : found.end() + (1 << 16)])) is not None:
            yield found[1].rpartition("__")[2], as_text(value)


def _literal(text: str) -> Any:
    for is_retried in (False, True):
        spelt = _BARE_KEY.sub(lambda found: found[1] or f'"{found[2]}"', text[:8192]) if is_retried else text
        try:
            value, end = _DECODER.raw_decode(spelt)
        except (ValueError, RecursionError):
            continue
        return value if spelt[end:].lstrip().startswith(")") else None
    return None
