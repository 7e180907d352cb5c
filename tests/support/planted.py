"""Requests with an address and a key in every field that can hold text."""

import json

from tests.support.otlp import approval, event, pairs, record, request, root, span, tool

ADDRESS, KEY = "planted.person@example.com", "PLANTED-4f9a1c7e"
_BOTH = {"note": f"for {ADDRESS}", "api_key": KEY}
_SOURCE = {"resource": _BOTH, "scope": {"name": ADDRESS, "version": ADDRESS, "attributes": pairs(_BOTH)}}


def planted_spans(trace):
    nested = {
        "map": {"deep": [_BOTH], ADDRESS: 1},
        "text": json.dumps({"inner": json.dumps(_BOTH)}),
        ADDRESS: 1,
        "raw": f"token={KEY}".encode(),
        "argv": ["mysql", f"-p{KEY}"],
        "http.request.header.authorization": [f"Basic {KEY}"],
        "db.password": KEY,
        "n": 4111111111111111,
        "name": "DB_PASSWORD",
        "value": KEY,
    }
    link = {"trace_id": b"1" * 16, "span_id": b"1" * 8, "attributes": pairs(_BOTH), "trace_state": f"a={ADDRESS}"}
    fields = {"links": [link], "events": [event(ADDRESS, _BOTH)], "trace_state": f"a={ADDRESS}"}
    made = request(span(f"mail {ADDRESS}", nested, trace=trace, error=str(_BOTH), **fields), **_SOURCE)
    made.resource_spans[0].schema_url = made.resource_spans[0].scope_spans[0].schema_url = f"?token={KEY}"
    return made


def planted_logs(trace):
    bodies = (_BOTH, f"to {ADDRESS}", f"token={KEY}".encode())
    return request(
        *(record(ADDRESS, _BOTH, body=body, trace=trace, severity_text=ADDRESS) for body in bodies), **_SOURCE
    )


def with_masked_ids(first):
    """By signal. Ann's standing approval covers her second run, and not Bob's."""
    sessions = [{"agent.session_id": f"{name}@example.com"} for name in ("ann", "ann", "bob")]
    in_metadata = {"openinference.span.kind": "CHAIN", "metadata": json.dumps({"user_id": "eve@example.com"})}
    spans = [
        *(root(session, trace=first + n, at=n * 5000) for n, session in enumerate(sessions)),
        approval("drop_db", trace=first, attributes={"agent.approval_standing": True}),
        *(tool("drop_db", {"password": KEY}, trace=first + n, at=n * 5000 + 100) for n in (1, 2)),
        span("graph", in_metadata, trace=first + 3),
    ]
    decided = {"tool_name": "Bash", "decision": "accept", "source": "user_temporary", "user.email": "lead@example.com"}
    logs = [
        record("claude_code.tool_decision", decided, trace=first + 4),
        *(record("agent.warning", session, trace=0) for session in sessions[1:]),
    ]
    return [("traces", request(*spans)), ("logs", request(*logs))]
