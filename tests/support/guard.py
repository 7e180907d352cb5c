"""Asks a guard as an agent would, and answers as a person would."""

import json
import time

from spanledger.guard.calls import Asker
from spanledger.model.guard import AnswerRequest, ApprovalFilter, Question, StopRequest
from tests.support.otlp import START, trace_id
from tests.support.program import wait_for

ROWS = {"table": "customers"}
DELETION = {"tool": "delete_records", "arguments": ROWS, "call_id": "c1", "session": "s", "trace_id": trace_id()}
IN_SESSION = {"agent.session_id": "s"}


def now(ms=0):
    """For the `at` of a span."""
    return (time.time_ns() - START) / 1e6 + ms


def ask(store, token=None, **changed):
    return store.guard.ask(Question(**DELETION | changed), token or Asker())


def decision(store, **changed):
    return ask(store, **changed)["decision"]


def shell(command):
    return {"tool": "Bash", "arguments": {"command": command}}


def answer(store, asked, grants=True, by="ann", **request):
    return store.answer(asked["approval_id"], grants, AnswerRequest(**request), Asker(by))


def stop(store, **request):
    return store.stop(StopRequest(by="on-call", **request))


def waiting(store):
    return store.approvals(ApprovalFilter())["items"]


def held(store):
    """The one request that waits, once there is one."""
    [request] = wait_for(lambda: waiting(store))
    return request


def post(sender, path, body=None, token=""):
    """The status and the answer."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    response = sender.http(f"/api/v1/{path}", json.dumps(body or {}), "application/json", **headers)
    return response.status, json.loads(response.data)


def ask_over_http(sender, token="", **changed):
    status, told = post(sender, "guard", DELETION | changed, token)
    assert status == 200, told
    return told


def sealed(store):
    """The names of the guard's events, in order."""
    return [row["name"] for row in store.select("SELECT name FROM events WHERE origin = 'guard' ORDER BY timestamp")]
