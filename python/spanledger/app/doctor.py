"""Why what an agent sent may not show: it was refused, not understood, or sent without its content."""

import time
from collections.abc import Callable, Iterator

from spanledger.model.diagnosis import Diagnosis, Problem, Sender
from spanledger.receiver.refusals import Refusals
from spanledger.store import senders
from spanledger.store.database import Database
from spanledger.store.senders import NotUnderstood, Sent
from spanledger.text.times import parse_moment, to_iso

LATELY = "24h"
_GENAI_SWITCH = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=true"
_SWITCHES = {
    "claude-code": "Run `spanledger connect claude-code`, which sets OTEL_LOG_TOOL_DETAILS and OTEL_LOG_USER_PROMPTS.",
    "codex": "Run `spanledger connect codex`, which sets `log_user_prompt` and a log exporter.",
    "gemini-cli": "Run `spanledger connect gemini-cli`, which sets `logPrompts`.",
    "openinference": "Unset OPENINFERENCE_HIDE_INPUTS and OPENINFERENCE_HIDE_OUTPUTS.",
    "opentelemetry.instrumentation.openai_v2": f"Set {_GENAI_SWITCH}, and export logs.",
    "opentelemetry.instrumentation": f"Set TRACELOOP_TRACE_CONTENT=true, or {_GENAI_SWITCH}.",
    "pydantic-ai": "Instrument with `include_content=True`.",
    "agent_framework": "Call `enable_instrumentation(enable_sensitive_data=True)`.",
    "org.springframework": "Set spring.ai.tools.observations.include-content=true. It puts no messages on spans.",
}
"""By the start of a service's or a scope's name."""
_ANY_SWITCH = "Switch on content capture in its instrumentation; docs/frameworks.md has the lines."
_OUR_SWITCH = "Set `redaction.content: redacted` in the settings, here and in the SDK."


def diagnose(
    since: str, tenant: str, database: Database, refusals: Refusals | None, behind: Callable[[int], list[Problem]]
) -> Diagnosis:
    """`tenant` is as it is stored. `behind` gives the background work that is not being done, as of a time."""
    start = parse_moment(since or LATELY, time.time_ns())
    sent = senders.sent_since(database, start, tenant)
    refused = refusals.since(start) if refusals and not tenant else []
    unread = map(_unrecognised, senders.not_understood(database, start, tenant))
    return Diagnosis(
        since=to_iso(start),
        senders=[
            Sender(
                service_name=name,
                scopes=scopes,
                events=events,
                model_calls=models,
                tool_calls=tools,
                last_seen=to_iso(last),
            )
            for name, scopes, events, models, tools, last, *_ in sent
        ],
        problems=[
            *(() if tenant else behind(start)),
            *refused,
            *unread,
            *(problem for each in sent for problem in _without_content(each)),
        ],
        knows_refusals=refusals is not None and not tenant,
    )


def _unrecognised(source: NotUnderstood) -> Problem:
    attributes = f"Attributes: {', '.join(source.keys)}." if source.keys else "They have no attributes."
    rules = "".join(f"\n    - {rule}" for rule in source.rules)
    return Problem(
        kind="unrecognised",
        cause="vocabulary",
        source=" / ".join(filter(None, source[:2])) or "an unnamed service",
        count=source.runs,
        last_seen=to_iso(source.last_seen),
        detail=f"Spans such as {', '.join(source.names)} look like an agent's work, and no rule saw them. {attributes}",
        remedy="Say what they are in the settings (`type: span` if they are none of the agent's work). "
        f"It applies to what comes from then on.\nvocabularies:\n  mine:{rules}",
    )


def _without_content(sent: Sent) -> Iterator[Problem]:
    names = (sent.service_name, *sent.scopes)
    switch = next(
        (text for start, text in _SWITCHES.items() if any(name.startswith(start) for name in names)), _ANY_SWITCH
    )
    for cause, count, detail in (
        (
            "arguments",
            sent.without_arguments,
            "Content capture is off: no tool call has arguments, so each is judged by its name alone.",
        ),
        (
            "messages",
            sent.without_words,
            "Content capture is off: no prompt or answer has come, so nothing says why a call was made.",
        ),
    ):
        if count:
            yield Problem(
                kind="no_content",
                cause=cause,
                source=sent.service_name or "an unnamed service",
                count=count,
                last_seen=to_iso(sent.last_seen),
                detail=detail,
                remedy=_OUR_SWITCH if sent.withheld >= count else switch,
            )
