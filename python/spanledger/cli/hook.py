"""A coding agent's pre-tool hook. Every client runs the tool when its hook crashes, so any failure here denies."""

import json
import os
import signal
import sys

from spanledger.app import lock_file
from spanledger_sdk.attributes import MADE_UP_CALL_ID
from spanledger_sdk.guard_client import Guard, Json, refusal_text

WITHIN_SECONDS = 300
_CLIENTS = ("claude-code", "codex", "gemini-cli")
_BLOCK = 2
"""The exit status by which all three refuse a call, and tell the model what is on standard error."""
_SPARE_SECONDS = 30
_WITH_A_VALUE, _SWITCHES = ("--url", "--data", "--within"), ("--fail-open", "--insecure")


class _InterruptedError(Exception):
    pass


def run_if_plain(words: list[str]) -> int | None:
    """None for words that take the whole command line to read, or to explain."""
    given, names, rest = {}, [], iter(words)
    for word in rest:
        if word in _WITH_A_VALUE or word in _SWITCHES:
            given[word] = next(rest, "") if word in _WITH_A_VALUE else "on"
        else:
            names.append(word)
    within = given.get("--within", str(WITHIN_SECONDS))
    is_plain = len(names) == 1 and names[0] in _CLIENTS and all(given.values())
    if not (is_plain and within.isdecimal() and len(within) < 5 and int(within)):
        return None
    url = given.get("--url") or os.environ.get("SPANLEDGER_URL", "")
    data = given.get("--data") or os.environ.get("SPANLEDGER_DATA", "")
    return run_hook(names[0], url, data, int(within), "--fail-open" in given, "--insecure" in given)


def run_hook(client: str, url: str, data: str, within: float, fail_open: bool, insecure: bool) -> int:
    try:
        for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, _interrupt)
        signal.alarm(round(within) + _SPARE_SECONDS)
        if client not in _CLIENTS:
            raise ValueError(f"a client is one of {', '.join(_CLIENTS)}")
        question, token = _question(client, sys.stdin.buffer.read()), os.environ.get("SPANLEDGER_TOKEN")
        if not url:
            _, url, owners = lock_file.holder(data or lock_file.default_folder())
            token = token or owners
        guard = Guard(url, token=token, fail_open=fail_open, insecure=insecure, within=within)
        answer = guard.decide(question)
        print(json.dumps(_for_the_client(client, question["tool"], answer)), flush=True)
        signal.alarm(0)
    except Exception as error:
        reason = str(error).replace("`insecure`", "--insecure") or type(error).__name__
        print(f"spanledger: the guard could not be asked, so the call is refused: {reason}", file=sys.stderr)
        return _BLOCK
    return 0


def _interrupt(number: int, frame: object) -> None:
    raise _InterruptedError("no answer came in time" if number == signal.SIGALRM else "the hook was told to stop")


def _question(client: str, raw: bytes) -> Json:
    try:
        told = json.loads(raw)
    except ValueError:
        told = None
    if not isinstance(told, dict) or not isinstance(told.get("tool_name"), str) or "tool_input" not in told:
        raise ValueError("standard input is not a JSON object with tool_name and tool_input")
    return {
        "client": client,
        "tool": told["tool_name"],
        "arguments": told["tool_input"],
        # Gemini CLI tells its hook no id.
        "call_id": told.get("tool_use_id") or MADE_UP_CALL_ID + os.urandom(12).hex(),
        "session": told.get("session_id"),
        "folder": folder if isinstance(folder := told.get("cwd"), str) else None,
    }


def _for_the_client(client: str, tool: str, answer: Json) -> Json:
    """An empty object leaves the call to the client's own checks. Claude Code's `allow` would skip those."""
    if answer["decision"] == "deny":
        decision, reason = "deny", refusal_text(tool, answer)
    elif client == "claude-code" and answer.get("seen_by"):
        decision, reason = "allow", answer["reason"]
    else:
        return {"systemMessage": f"{tool} runs unjudged. {answer['reason']}"} if answer.get("is_unjudged") else {}
    if client == "gemini-cli":
        return {"decision": decision, "reason": reason}
    told = {"hookEventName": "PreToolUse", "permissionDecision": decision, "permissionDecisionReason": reason}
    return {"hookSpecificOutput": told}
