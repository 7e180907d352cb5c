"""Who said what in the input of an agent or a model, as a person would read it."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from spanledger.model.event import Flag
from spanledger.text.jsonio import as_text, parsed
from spanledger_sdk.redaction import markers

Source = Literal["user", "system", "given"]
"""What is `given` came from a tool or the framework, and must not be shown as the user's words."""
_REQUEST_KEYS = ("task", "input", "request", "query", "question", "prompt", "message", "user_input", "args")
_REMINDER_STARTS, _REMINDER_ENDS = "<system-reminder>", "</system-reminder>"
_CLIENTS_OWN = re.compile(
    r"\s*<(?:task-notification|system-reminder|local-command-std(?:out|err)|environment_context)>"
)
_RELAYED_RESULT = re.compile(
    r"(?im)^[ \t]*+(?:(?:observation|tool (?:result|output|response))s?\b.{0,40}:|<(?:tool|function)_re(?:sult|sponse))"
)
"""How a result starts where a framework gives it to the model within the user's message."""


def is_a_template(event_type: str, flags: str) -> bool:
    """What a framework fills a prompt with may be tools' results. The model call tells who said what."""
    return event_type == "prompt_assembly" and not (Flag.CODING_AGENT in flags or Flag.FRAGMENT in flags)


def parts_of(event_type: str, flags: str, parameters: str, may_relay: bool = False) -> Iterator[tuple[Source, str]]:
    """`may_relay`: a tool's result may start in the middle of a user's message."""
    if is_a_template(event_type, flags) or Flag.DESCRIBED in flags or markers.SHAPE in parameters[:40]:
        return
    value = parsed(parameters)
    if not (isinstance(value, list) and any(isinstance(each, dict) and "role" in each for each in value)):
        value = [{"role": "user", "content": _request_in(value) or parameters}]
    for message in value:
        role, text = (message.get("role"), message.get("content")) if isinstance(message, dict) else ("", message)
        if role != "assistant":
            text = as_text(text)
            whose: Source = "system" if role == "system" else "given"
            parts = [(whose, text)]
            if role == "user":
                before, own, after = around_the_users_words(text, may_relay)
                parts = [("given", before), ("user", own), ("given", after)]
            yield from ((source, part.strip()) for source, part in parts if part.strip())


def around_the_users_words(text: str, may_relay: bool) -> tuple[str, str, str]:
    """A user's message as what a client put before their words, those words, and what it or a framework put after.

    A reminder may quote a file that holds a closing tag, so only the last one ends it.
    """
    start = 0
    if text.lstrip().startswith(_REMINDER_STARTS) and _REMINDER_ENDS in text:
        start = text.rindex(_REMINDER_ENDS) + len(_REMINDER_ENDS)
    rest = text[start:]
    other = _CLIENTS_OWN.match(rest) or (_RELAYED_RESULT.search if may_relay else _RELAYED_RESULT.match)(rest)
    end = other.start() if other else len(rest.partition(_REMINDER_STARTS)[0])
    return text[:start], rest[:end], rest[end:]


def request_of(event_type: str, flags: str, parameters: str) -> str:
    return next((text for source, text in parts_of(event_type, flags, parameters) if source == "user"), "")


def _request_in(value: Any) -> str:
    """Of an agent's arguments, the one that is its task."""
    for found in (value.get(key) for key in _REQUEST_KEYS) if isinstance(value, dict) else ():
        text = found[0] if isinstance(found, list) and len(found) == 1 else found
        if isinstance(text, str) and text.strip():
            return text
    return ""
