"""What the conventions of Claude Code, Codex and Gemini CLI share."""

from typing import Any

from spanledger.conventions.draft import Draft, as_number
from spanledger.model.event import Event, Flag
from spanledger.model.ids import span_id_for
from spanledger.text.jsonio import as_text

PERSON, SETTING = "person", "setting"
RETRIED = "retried"
"""The error of an attempt that is known only from the count of attempts."""


def in_sub_agent(event: Event, agent: Any) -> None:
    """A span shows this by its place in the trace. Anything else gets the sub-agent's id as its parent."""
    if event.origin != "span" and (text := as_text(agent)):
        event.parent_span_id = span_id_for(text)


def spawned(event: Event, session: str, by_session: str) -> None:
    """Makes it the start of a sub-agent that has a session of its own."""
    event.session_id, event.parent_span_id = session, span_id_for(by_session)
    event.flag(Flag.SPAWNED)
    event.flag(Flag.LOOSE)


def decided(approval: Event, kind: str, setting: str = "", person: Any = None) -> None:
    approval.approver_kind = kind
    approval.approver = setting if kind == SETTING else as_text(person) if kind == PERSON else ""


def exited(event: Event, code: Any) -> None:
    """The clients call a command that ran a success, whatever its exit code."""
    if isinstance(code, int | str) and as_text(code).lstrip("-").isdecimal():
        if as_text(code).strip("-0"):
            event.status, event.error_type = "failure", event.error_type or f"exit code {as_text(code)[:12]}"
        elif event.status in ("", "unknown"):
            event.status = "success"


def add_cached_tokens(event: Event) -> None:
    """Anthropic's count of input tokens leaves them out."""
    if event.input_tokens is not None:
        event.input_tokens += (event.cache_read_tokens or 0) + (event.cache_write_tokens or 0)


def add_reasoning_tokens(event: Event) -> None:
    """Google's count of output tokens leaves them out."""
    if event.output_tokens is not None:
        event.output_tokens += event.reasoning_tokens or 0


def fill_all(draft: Draft, keys: dict[str, str]) -> None:
    for field, key in keys.items():
        draft.fill(field, key)


def count(value: Any) -> int | None:
    number = as_number(value)
    return None if number is None else int(number)
