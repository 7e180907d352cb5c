"""Who a request is from."""

from fastapi import Request

from spanledger.web.guard import Guard


def guard_of(request: Request) -> Guard:
    state = request.app.state
    return Guard(state.workspace, state.tokens.holder(request.headers.get("authorization", "")))
