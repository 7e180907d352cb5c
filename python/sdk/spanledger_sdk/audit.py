"""What an agent calls to put its work on record."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Literal, TypeVar, cast, overload

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.sdk.trace import TracerProvider

from spanledger_sdk import attributes as names
from spanledger_sdk import context, mcp_servers, replaying, timeouts, tools
from spanledger_sdk.guarding import Asked, Asking, in_a_thread
from spanledger_sdk.redaction import Policy, Scrubber, digests
from spanledger_sdk.redaction.sidecar import Sidecar
from spanledger_sdk.spans import Attributes, ModelCall, Recording, Run, ToolCall, quietly
from spanledger_sdk.values import Fingerprints, as_text

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Server = TypeVar("_Server")
_WHOLE_ARGUMENTS = 64 << 10
"""The receiver judges a call before it cuts its arguments, and a command's end matters as much as its start."""
_WHOLE_SOURCES = 256 << 10
"""It also notes what is in the middle of a request or a tool's result, as a later call may come from there."""


class MissingTenantError(ValueError):
    """A run was started with no tenant, though the set-up asked for this to be an error."""


class Audit:
    """Made by `setup`. Thread-safe. Content is redacted as it is given, before any exporter can see it."""

    def __init__(
        self,
        provider: TracerProvider,
        policy: Policy,
        key: bytes,
        tenant: str | None = None,
        require_tenant: bool = False,
        asking: Asking | None = None,
    ) -> None:
        self.provider, self._asking = provider, asking
        self._tracer = provider.get_tracer(names.SCOPE)
        self._scrubber, self._fingerprints = Scrubber(policy, key, tagged=True), Fingerprints(key)
        is_default = policy.max_value_bytes == Policy().max_value_bytes
        self._for_arguments, self._for_sources = (
            Scrubber(replace(policy, max_value_bytes=size), key, tagged=True) if is_default else self._scrubber
            for size in (_WHOLE_ARGUMENTS, _WHOLE_SOURCES)
        )
        self._name = functools.lru_cache(1024)(self._scrubber.name)
        self.replay = replaying.Replay.from_environment()
        """None, but for under `spanledger replay`."""
        self._tenant, self._require_tenant = tenant, require_tenant
        # A parent process's run, if it started this one with `environment`.
        self._inherited = context.from_headers(os.environ) if "TRACEPARENT" in os.environ else None

    def run(
        self,
        agent: str,
        *,
        session: object = None,
        tenant: object = None,
        user: object = None,
        version: str | None = None,
        request: object = None,
    ) -> Run:
        """One run of an agent. Every span within it gets its agent, session, tenant and user; so does a nested run."""
        parent = self._parent()
        tenant = tenant if tenant is not None else context.current_run(parent).get(names.TENANT_ID, self._tenant)
        if self._require_tenant and tenant in (None, ""):
            raise MissingTenantError(f"the run of {agent} has no tenant, and the set-up requires one")

        def describe() -> tuple[str, Attributes]:
            given = dict(zip(names.RUN_KEYS, (agent, version, session, tenant, user), strict=True))
            about = {key: self._scrubber.identifier(str(value)) for key, value in given.items() if value is not None}
            about |= {"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": about[names.AGENT_ID]}
            if session is not None:
                about["gen_ai.conversation.id"] = about[names.SESSION_ID]
            return f"invoke_agent {about[names.AGENT_ID]}", about | self._input(
                names.PARAMETERS, request, self._for_sources
            )

        return Run(self._tracer, self._scrubber, describe, parent)

    @overload
    def tool(self, function: _Function, /) -> _Function: ...
    @overload
    def tool(self, /, *, name: str) -> Callable[[_Function], _Function]: ...
    def tool(self, function: Any = None, /, *, name: str | None = None) -> Any:
        """Decorates a sync or async function, whose calls are then on record with their arguments and results.

        With a guard each call asks first, and raises `RefusedError` in place of running if the answer is no.
        """
        if function is None:
            return functools.partial(self.tool, name=name)
        called = name or str(getattr(function, "__name__", "tool"))
        stand_in = functools.partial(self._from_recording, self.replay, called, function) if self.replay else None
        gate = functools.partial(self._gate, called, tools.defaults_of(function)) if self._asking else None
        return tools.wrap(function, functools.partial(self.tool_call, called), stand_in, gate)

    def ask(self, tool: str, arguments: object, *, call_id: str | None = None, why: object = None) -> None:
        """Asks the guard, for a framework's own hook. It returns if the call may run, and raises `RefusedError` if not.

        It waits while a person is asked. With no guard, and in a replay, it does nothing.
        """
        self._pass_the_guard(tool, arguments, call_id=call_id, why=why)

    async def ask_async(self, tool: str, arguments: object, *, call_id: str | None = None, why: object = None) -> None:
        """As `ask`, and the event loop goes on meanwhile."""
        if self._asking:
            await in_a_thread(functools.partial(self._pass_the_guard, tool, arguments, call_id=call_id, why=why))

    def tool_call(self, name: str, arguments: object = None, *, call_id: str | None = None) -> ToolCall:
        """A call of a tool that cannot be decorated. Give its result with `set_result`."""

        def describe() -> tuple[str, Attributes]:
            about = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": self._name(name)}
            if call_id:
                about[names.TOOL_CALL_ID] = self._scrubber.identifier(call_id)
            return f"execute_tool {self._name(name)}", about | self._input(
                "gen_ai.tool.call.arguments", arguments, self._for_arguments
            )

        return ToolCall(self._tracer, self._for_sources, describe, self._parent())

    def model_call(self, model: str, *, provider: str | None = None, messages: object = None) -> ModelCall:
        """A call of a model that no instrumentor covers. Give its answer and tokens with `set_response`."""

        def describe() -> tuple[str, Attributes]:
            about = {"gen_ai.operation.name": "chat", "gen_ai.request.model": self._name(model)}
            if provider:
                about["gen_ai.provider.name"] = self._name(provider)
            return f"chat {self._name(model)}", about | self._input("gen_ai.input.messages", _latest_turn(messages))

        return ModelCall(self._tracer, self._scrubber, describe, self._parent())

    @quietly
    def decision(self, tool: str, parameters: object = None, *, why: object = None, call_id: str | None = None) -> None:
        """The agent has chosen to call a tool."""
        self._emit("decision", {names.TOOL_CALL_ID: call_id}, tool, parameters, why)

    @quietly
    def approval(
        self,
        tool: str,
        parameters: object = None,
        *,
        approved: bool | None,
        approver: str | None = None,
        by: Literal["person", "setting"] = "person",
        why: object = None,
        call_id: str | None = None,
        standing: bool = False,
    ) -> None:
        """The answer to a request for approval; with `approved=None`, the request itself.

        It covers one call, or with `standing` all later calls of the tool in the session.
        """
        status = "pending_approval" if approved is None else "approved" if approved else "rejected"
        about = {names.STATUS: status, names.TOOL_CALL_ID: call_id, names.APPROVAL_STANDING: standing or None}
        about |= {names.APPROVER: approver and self._scrubber.approver(approver), names.APPROVER_KIND: by}
        self._emit("approval", about, tool, parameters, why)

    @quietly
    def policy_check(
        self, rule: str, *, allowed: bool, tool: str | None = None, why: object = None, call_id: str | None = None
    ) -> None:
        about = {names.STATUS: _verdict(allowed), "agent.policy": rule, names.TOOL_CALL_ID: call_id}
        self._emit("policy_check", about, tool, None, why)

    @quietly
    def guardrail_check(self, name: str, *, allowed: bool, point: str = "input", why: object = None) -> None:
        about = {names.STATUS: _verdict(allowed), "agent.guardrail": name, "agent.guard_point": point}
        self._emit("guardrail_check", about, why=why)

    @quietly
    def memory(
        self,
        operation: Literal["create", "search", "update", "upsert", "delete"],
        *,
        store: str | None = None,
        query: object = None,
        records: object = None,
    ) -> None:
        about = {"gen_ai.operation.name": f"{operation}_memory", "gen_ai.memory.store.id": store}
        self._emit("memory_op", about, content={"gen_ai.memory.query.text": query, "gen_ai.memory.records": records})

    @quietly
    def context_observation(self, source: str, content: object = None, *, tokens: int | None = None) -> None:
        """Something entered the model's context. The fingerprint is of the content, to find other runs that saw it."""
        about = {"gen_ai.data_source.id": source, "agent.estimated_tokens": tokens}
        if content is not None:
            about[names.FINGERPRINT] = self.fingerprint(content)
        self._emit("context_observation", about, content={names.RESULT: content})

    @quietly
    def budget_stop(self, budget: str, *, limit: float, used: float) -> None:
        """The agent stopped because it ran out of `budget`, such as tokens, steps or dollars."""
        about = {names.BUDGET_STOP: budget, "agent.budget_limit": limit, "agent.budget_used": used}
        self._emit("policy_violation", about | {names.ERROR_TYPE: "BudgetExceeded"})

    def fingerprint(self, value: object) -> str:
        """What `spanledger search --fingerprint` finds this input by."""
        return self._fingerprints.of_text(as_text(value))

    def mcp_server(self, server: _Server) -> _Server:
        """Puts every tool call that an MCP server serves on record. A guard's refusal is the call's error."""
        if self._asking:
            # This may raise, as a server must not seem guarded and not be.
            mcp_servers.audit_server(self.tool_call, server, self._pass_the_guard)
        else:
            quietly(mcp_servers.audit_server)(self.tool_call, server)
        return server

    def headers(self) -> dict[str, str]:
        """HTTP headers, or an MCP request's `_meta`, that carry this run to a service of your own."""
        return context.to_headers()

    def environment(self) -> dict[str, str]:
        """This process's environment with the run added, for a subprocess. Its `setup` picks the run up."""
        return dict(os.environ) | {name.upper(): value for name, value in self.headers().items()}

    def resume(self, headers: Mapping[str, Any]) -> AbstractContextManager[None]:
        """Go on with the run that `headers` came from. Use it only on callers that you trust to name the tenant."""
        return context.attached(headers)

    def flush(self, timeout: float = 10) -> bool:
        """Waits up to `timeout` seconds for what is recorded to be handed to the exporter."""
        return timeouts.within(timeout, self.provider.force_flush)

    def _gate(
        self, tool: str, defaults: Attributes, arguments: Attributes, is_wanted: Callable[[], bool] = lambda: True
    ) -> str | None:
        if context.take_grant(tool, arguments):
            return None
        return self._pass_the_guard(tool, arguments, is_wanted, defaults=defaults)

    def _pass_the_guard(
        self,
        tool: str,
        arguments: object,
        is_wanted: Callable[[], bool] = lambda: True,
        *,
        call_id: str | None = None,
        why: object = None,
        annotations: Mapping[str, bool] | None = None,
        defaults: Attributes | None = None,
    ) -> str | None:
        """Returns the id for the call's span. A refused call gets its span here. `defaults` are judged too."""
        if self._asking is None:
            return call_id
        judged = defaults | arguments if defaults and isinstance(arguments, dict) else arguments
        masked = self._input(names.PARAMETERS, judged, self._for_arguments).get(names.PARAMETERS, "")
        fingerprint = "" if arguments is None else self.fingerprint(arguments)
        reason = self._scrubber.content(as_text(why)) if why is not None else ""
        stored_id = call_id and digests.plain(self._scrubber.identifier(call_id))
        asked = Asked(tool, judged, masked, fingerprint, stored_id, reason, annotations or {})
        call_id, refusal = self._asking.ask(asked, self._parent(), is_wanted)
        if refusal is not None:
            with self.tool_call(tool, arguments, call_id=call_id) as call:
                call.span.set_attribute(names.STATUS, "rejected")
                call.set_result(str(refusal))
            raise refusal
        return call_id

    def _from_recording(
        self, replay: replaying.Replay, name: str, function: Callable[..., Any], arguments: Attributes, call: ToolCall
    ) -> Any:
        recorded = replay.recording(*map(digests.plain, (self._name(name), self._scrubber.text(as_text(arguments)))))
        call.span.set_attribute(names.REPLAYED, recorded is not None)
        if recorded is None:
            raise replaying.NoRecordingError(f"the recorded run has no call of {name} with these arguments")
        if recorded["asks_itself"]:
            self.approval(name, approved={"granted": True, "rejected": False}.get(recorded["approval"]), by="setting")
        if recorded["status"] in ("failure", "timeout"):
            raise replaying.recorded_error(recorded)
        call.span.set_attribute(names.STATUS, recorded["status"])
        call.set_result(recorded["result"])
        return replaying.recorded_result(recorded["result"], function)

    def _parent(self) -> Context | None:
        outside_any_span = self._inherited is not None and trace.get_current_span() is trace.INVALID_SPAN
        return self._inherited if outside_any_span else None

    def _input(self, key: str, value: object, scrubber: Scrubber | None = None) -> Attributes:
        if value is None:
            return {}
        text = as_text(value)
        return {key: (scrubber or self._scrubber).content(text), names.FINGERPRINT: self._fingerprints.of_text(text)}

    def _emit(
        self,
        event_type: str,
        about: Attributes,
        tool: str | None = None,
        parameters: object = None,
        why: object = None,
        content: Attributes | None = None,
    ) -> None:
        """A span event, on a span of its own that ends at once: a long parent neither delays it nor crowds it out."""
        name, about = names.EVENT_PREFIX + event_type, about | {names.TOOL_NAME: tool}
        attributes = {key: value for key, value in about.items() if value is not None}
        for key, value in attributes.items():
            if isinstance(value, str) and key != names.APPROVER:
                # A call's id must come out as it does on the call's own span.
                attributes[key] = (self._scrubber.identifier if key == names.TOOL_CALL_ID else self._scrubber.name)(
                    value
                )
        for key, value in ((names.RATIONALE, why), *(content or {}).items()):
            if value is not None:
                attributes[key] = self._scrubber.content(as_text(value))
        attributes |= self._input(names.PARAMETERS, parameters)
        with Recording(self._tracer, self._scrubber, lambda: (name, {}), self._parent()) as carrier:
            carrier.span.add_event(name, Sidecar().attributes(attributes))


def _verdict(allowed: bool) -> str:
    return "success" if allowed else "rejected"


def _latest_turn(messages: object) -> object:
    """From the model's last answer on. What came before is on record already, and would crowd this out of a value."""
    if not isinstance(messages, list):
        return messages
    items = cast("Sequence[Any]", messages)
    roles = [each.get("role") if isinstance(each, dict) else getattr(each, "role", None) for each in items]
    return items[len(roles) - 1 - roles[::-1].index("assistant") :] if "assistant" in roles else items
