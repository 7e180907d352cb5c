"""A call that the guard is asked about."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from spanledger.conventions.tool_annotations import with_annotations
from spanledger.errors import ForbiddenError, SpanledgerError
from spanledger.model.event import GUARD, Event, Flag
from spanledger.model.guard import Question
from spanledger.model.ids import trace_id_for
from spanledger.model.verdict import Verdict
from spanledger.model.witness import Notes
from spanledger.receiver.intake import Intake
from spanledger.runs.grading import Grader
from spanledger.text.jsonio import as_object, dumps
from spanledger_sdk.redaction import digests, markers
from spanledger_sdk.redaction.comparison import alike, value_of

AGENT_NAMES = {
    "claude-code": ("claude-code",),
    "codex": ("codex", "codex_exec", "codex_cli_rs"),
    "gemini-cli": ("gemini-cli",),
}
"""By client, with the names that its runs have."""


class Asker(NamedTuple):
    """A token's name, and the tenant that it is tied to."""

    name: str = ""
    tenant: str = ""
    host: str = ""
    """By which it reached the server."""


class Scope(NamedTuple):
    """Ids as they are stored."""

    session: str = ""
    agent: str = ""
    tenant: str = ""
    trace: str = ""


class Parts(NamedTuple):
    grader: Grader
    intake: Callable[[], Intake]
    as_stored: Callable[[str], str]
    digest: Callable[[str, str], str]


@dataclass(eq=False)
class Call:
    """Each thing about it is worked out only when needed, as most calls are allowed at a glance."""

    question: Question
    asker: Asker
    parts: Parts
    received_at: int

    def __post_init__(self) -> None:
        question, as_stored = self.question, self.parts.as_stored
        for name in ("tool", "call_id"):
            if not getattr(question, name).strip():
                raise SpanledgerError(f"{name} is empty")
        if question.client and question.client not in AGENT_NAMES:
            raise SpanledgerError(f"client is one of {', '.join(AGENT_NAMES)}")
        if not all(0 <= each < 1e10 for each in (question.wait, question.within, question.sent_at)):
            raise SpanledgerError("wait, within and sent_at are seconds, from 0 up")
        tenant = as_stored(question.tenant)
        if self.asker.tenant and tenant not in ("", self.asker.tenant):
            raise ForbiddenError("this token is for another tenant")
        trace = trace_id_for(question.trace_id) if question.trace_id.strip("0 ") else ""
        agent = as_stored(question.agent or question.client)
        self.scope = Scope(as_stored(question.session), agent, self.asker.tenant or tenant, trace)
        self.agents = (agent, *AGENT_NAMES.get(question.client, ()))
        given = {} if question.arguments is None else question.arguments
        self.arguments = given if isinstance(given, str) else dumps(given)

    @cached_property
    def _in_its_folder(self) -> Verdict | None:
        """The verdict, if the working folder alone makes the call high-risk, as `~/.ssh` does `rm config`."""
        question, classify = self.question, self.parts.grader.classifier.classify
        given = as_object(self.arguments) if question.folder else {}
        if "command" not in given or classify(question.tool, self.arguments).risk in ("high", "none"):
            return None
        verdict = classify(question.tool, dumps({"cwd": question.folder} | given))
        return verdict if verdict.risk == "high" else None

    @property
    def where_it_runs(self) -> str:
        """For the approver, where the arguments do not show the danger."""
        return f" It would run in {self.question.folder[:300]}." if self._in_its_folder else ""

    @cached_property
    def found(self) -> Verdict:
        """The classifier's, before the settings are laid over it."""
        verdict = self._in_its_folder or self.parts.grader.classifier.classify(self.question.tool, self.arguments)
        hints = self.question.annotations
        return with_annotations(verdict, dumps({"annotations": hints})) if hints else verdict

    @cached_property
    def verdict(self) -> Verdict:
        return self.parts.grader.overrides.over(self.question.tool, self.found)

    @cached_property
    def notes(self) -> Notes:
        question, scope, digest = self.question, self.scope, self.parts.digest
        # A run that is taken up again after a pause has another trace, and the same session.
        place = ascii((scope.tenant, scope.session or scope.trace))
        by_id = digest(place + ascii(question.call_id), "guard call id")
        by_arguments = digest(place + ascii(question.tool) + _exactly(question.arguments), "guard arguments")
        whole = digest(by_id + by_arguments + ascii((scope.agent, question.user)), "guard question")
        if question.client and (command := as_object(question.arguments).get("command")):
            # A coding agent's telemetry may tell no more of a call than its command.
            by_arguments = digest(place + ascii(question.tool) + _exactly(command), "guard command")
        behind = round(self.received_at / 1e6 - question.sent_at * 1e3, 1) if question.sent_at else None
        return Notes(whole, by_id, by_arguments, self.asker.name, clock_behind_ms=behind)

    @cached_property
    def trace_id(self) -> str:
        """Where its run is stored. A tenant's token reaches into no other tenant's trace."""
        trace, tenant = self.scope.trace, self.asker.tenant
        return self.parts.intake().tenancy.home_of(trace, tenant) if trace and tenant else trace

    @cached_property
    def masked(self) -> Event:
        """As the tool call that it would be on record. `metadata` has the user's request and the agent's reason."""
        question, scope = self.question, self.scope
        words = Notes(request=question.request, why=question.why).as_json()
        event = Event(self.received_at, origin=GUARD, service_name="spanledger", event_type="tool_call")
        event.agent_id, event.session_id, event.tenant_id = scope.agent, scope.session, scope.tenant
        event.user_id, event.tool_name, event.tool_call_id = question.user, question.tool, question.call_id
        event.parameters = self.arguments if question.masked_arguments is None else question.masked_arguments
        event.fingerprint = question.fingerprint
        event.metadata = dumps(words) if words else ""
        if question.client:
            event.flag(Flag.CODING_AGENT)
        self.parts.intake().normaliser.sanitise(event, self.found if event.parameters != self.arguments else None)
        return event

    def as_run(self, verdict: Verdict) -> Event:
        """With this verdict, and a target that is masked."""
        is_about_the_same = verdict.effect[:3] == self.masked.effect[:3]
        return replace(self.masked, **verdict._replace(target=self.masked.target * is_about_the_same)._asdict())

    @cached_property
    def is_shown_truly(self) -> bool:
        """Whether the agent's masked copy can be of the arguments that are judged."""
        plain = digests.plain(self.question.masked_arguments or "")
        shown = value_of(plain)
        is_a_shape = isinstance(shown, dict) and shown.keys() == {"shape", "types"} and markers.SHAPE in plain[:40]
        if not plain or is_a_shape or markers.MARKER.fullmatch(plain):
            return True
        return alike(shown, value_of(self.arguments), cut=markers.CUT in plain)


def _exactly(arguments: object) -> str:
    """One spelling for one value, with every digit of its numbers."""
    with suppress(ValueError, RecursionError):
        return json.dumps(value_of(arguments) if isinstance(arguments, str) else arguments, sort_keys=True)
    return ascii(arguments)
