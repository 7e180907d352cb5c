"""The pre-tool hook by which a coding agent asks the guard, as its settings have it."""

import re
import shlex
import sys
from typing import Any, NamedTuple

from spanledger.errors import SpanledgerError
from spanledger.text.jsonio import Json, as_object
from spanledger_sdk.guard_client import Guard

_TIME_OUT_SECONDS = 360
"""A client runs the tool when its hook times out, so the hook gives up well before this."""
_FORMS = {
    "claude-code": ("PreToolUse", "*", 1),
    "codex": ("PreToolUse", "*", 1),
    "gemini-cli": ("BeforeTool", ".*", 1000),
}
"""The event, the matcher for all tools, and the units of a time-out in a second."""
_BLOCK = "{ echo 'spanledger: the call is blocked.' >&2; exit 2; }"
"""Of all the ways in which a hook can fail, only the status 2 with some text keeps the tool from running."""
GAPS = {
    "claude-code": "A project's own settings can switch hooks off, and Claude Code is then not guarded there.",
    "codex": "Codex skips the hook, and so is not guarded, until you trust it in Codex's terminal.",
    "gemini-cli": "Gemini CLI skips the hook, and so is not guarded, in any folder that you have not trusted.",
}
_OURS = re.compile(r"spanledger'? hook (?:claude-code|codex|gemini-cli)\b")


class Hook(NamedTuple):
    event: str
    entry: Json

    def merge_into(self, document: Json) -> bool:
        """It replaces an earlier one of ours, and leaves the user's others. Returns whether that is a change."""
        if switch := _switched_off(document):
            raise SpanledgerError(
                f"`{switch}` in the client's settings switches the hook off: remove it, and try again"
            )
        hooks = document.setdefault("hooks", {})
        entries = hooks.setdefault(self.event, []) if isinstance(hooks, dict) else None
        if not isinstance(entries, list):
            raise ValueError(f"`hooks.{self.event}` is not a list")
        others = [rest for entry in entries if (rest := _without_ours(entry)) is not None]
        if self.entry in entries and others == [entry for entry in entries if entry != self.entry]:
            return False
        hooks[self.event] = [*others, self.entry]
        return True


def hook_for(name: str, url: str, token: str, fail_open: bool, insecure: bool) -> Hook:
    try:
        Guard(url, token=token, insecure=insecure)
    except ValueError as error:
        raise SpanledgerError(str(error).replace("`insecure`", "--insecure")) from None
    # With -P, no file in the agent's own folder can stand in for a module.
    words = [sys.executable, "-P", "-m", "spanledger", "hook", name, "--url", url]
    words += ["--fail-open"] * fail_open + ["--insecure"] * insecure
    command = f"SPANLEDGER_TOKEN={shlex.quote(token)} " * bool(token) + f"{shlex.join(words)} || {_BLOCK}"
    event, matcher, unit = _FORMS[name]
    hooks = [{"type": "command", "command": command, "timeout": _TIME_OUT_SECONDS * unit}]
    if name == "gemini-cli":
        # Or it shows the whole command on the screen, with the token.
        hooks[0]["name"] = "spanledger"
    return Hook(event, {"matcher": matcher, "hooks": hooks})


def _switched_off(document: Json) -> str:
    """The key, in Claude Code's or Gemini CLI's settings, that would keep our hook from running."""
    config = as_object(document.get("hooksConfig"))
    switches = {
        "disableAllHooks": document.get("disableAllHooks") is True,
        "hooksConfig.enabled": config.get("enabled") is False,
        "hooksConfig.disabled": isinstance(config.get("disabled"), list) and "spanledger" in config["disabled"],
    }
    return next((key for key, is_off in switches.items() if is_off), "")


def _without_ours(entry: Any) -> Any:
    """None if nothing else is in it."""
    if not isinstance(entry, dict) or not isinstance(hooks := entry.get("hooks"), list):
        return entry
    rest = [each for each in hooks if not (isinstance(each, dict) and _OURS.search(str(each.get("command"))))]
    return entry | {"hooks": rest} if rest or not hooks else None
