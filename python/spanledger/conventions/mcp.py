"""OpenTelemetry's conventions for the Model Context Protocol. A call has a span at the client and at the server."""

from spanledger.conventions.draft import Convention, Draft

_CALL = "tools/call"


def read(draft: Draft) -> None:
    event, method = draft.event, draft.attributes.get("mcp.method.name")
    if event.origin != "span":
        return
    if method == _CALL:
        draft.classify("tool_call")
        draft.fill("tool_name", "gen_ai.tool.name", "mcp.tool.name")
        draft.offer("tool_name", event.name.partition(_CALL)[2].strip())
        draft.offer("parameters", draft.take_prefixed("mcp.request.argument.") or None)
    elif method == "resources/read":
        draft.classify("context_observation")
        draft.fill("parameters", "mcp.resource.uri")
    else:
        draft.classify("span")


CONVENTION = Convention(fields={}, read=read, keys=("mcp.method.name",))
