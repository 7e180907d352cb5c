"""Who said what in the input of an agent or a model, as a person would read it."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from spanledger.model.event import Flag
from spanledger.runs.conversation import RELAYED_RESULT
from spanledger.text.jsonio import as_text, parsed
from spanledger_sdk.redaction import markers

Source = Literal["user", "system", "given"]
"""What is `given` came from a tool or the framework, and must not be shown as the user's words."""
_REQUEST_KEYS = ("task", "input", "request", "query", "question", "prompt", "message", "user_input", "args")
_REMINDER_STARTS, _REMINDER_ENDS = "<system-reminder>", "</system-reminder>"
_CLIENTS_OWN = re.compile(
    r"\s*<(?:task-notification|system-reminder|local-command-std(?:out|err)|environment_context)>"
)


def parts_of(event_type: str, flags: str, parameters: str, may_relay: bool = False) -> Iterator[tuple[Source, str]]:
    """`may_relay`: a tool's result may start in the middle of a user's message."""
    if event_type == "prompt_assembly" and not (Flag.CODING_AGENT in flags or Flag.FRAGMENT in flags):
        return
    if Flag.DESCRIBED in flags or markers.SHAPE in parameters[:40]:
        return
    value = parsed(parameters)
    if not (isinstance(value, list) and any(isinstance(each, dict) and "role" in each for each in value)):
        value = [{"role": "user", "content": _request_in(value) or parameters}]
    for message in value:
        role, text = (message.get("role"), message.get("content")) if isinstance(message, dict) else ("", message)
        if role != "assistant":
            text = as_text(text)
            whose: Source = "system" if role == "system" else "given"
            parts = _of_a_user(text, may_relay) if role == "user" else [(whose, text)]
            yield from ((source, part.strip()) for source, part in parts if part.strip())


def _of_a_user(text: str, may_relay: bool) -> list[tuple[Source, str]]:
    """A reminder may quote a file that holds a closing tag, so only the last one ends it."""
    start = 0
    if text.lstrip().startswith(_REMINDER_STARTS) and _REMINDER_ENDS in text:
        start = text.rindex(_REMINDER_ENDS) + len(_REMINDER_ENDS)
    rest = text[start:]
    other = _CLIENTS_OWN.match(rest) or (RELAYED_RESULT.search if may_relay else RELAYED_RESULT.match)(rest)
    end = other.start() if other else len(rest.partition(_REMINDER_STARTS)[0])
    return [("given", text[:start]), ("user", rest[:end]), ("given", rest[end:])]


def request_of(event_type: str, flags: str, parameters: str) -> str:
    return next((text for source, text in parts_of(event_type, flags, parameters) if source == "user"), "")


def _request_in(value: Any) -> str:
    """Of an agent's arguments, the one that is its task."""
    for found in (value.get(key) for key in _REQUEST_KEYS) if isinstance(value, dict) else ():
        text = found[0] if isinstance(found, list) and len(found) == 1 else found
        if isinstance(text, str) and text.strip():
            return text
    return ""
