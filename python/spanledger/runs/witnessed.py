"""Joins what the guard sealed to the calls that followed. Its word goes before whatever the agent says of a call."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from spanledger.model.event import Flag
from spanledger.model.witness import Act, Notes
from spanledger.runs.approvals import session_of
from spanledger.runs.calls import UNIQUE_ID_LENGTH
from spanledger.runs.changes import changes, surely_the_same
from spanledger.runs.deduplication import same_tool
from spanledger.runs.model import Step
from spanledger.text.times import SECOND
from spanledger_sdk.attributes import MADE_UP_CALL_ID
from spanledger_sdk.redaction.markers import REDACTED

NEAR = 3600 * SECOND
"""With neither a trace nor a session to go by, a call is within this time of its request."""
_SLACK = SECOND
"""Between two clocks that were not compared."""
_REFUSAL_HOLDS = 12 * 3600 * SECOND
"""For the same call under another id. The guard remembers a refusal for longer, and seals it if it lifts one."""
_LOOK_BACK = 256
_IN_TELEMETRY = {"Bash": ("exec_command", "shell", "shell_command", "local_shell", "unified_exec", "write_stdin")}
"""By a tool's name in Codex's hook."""
_UNNAMED = ("mcp_tool",)


@dataclass(eq=False)
class _Request:
    first: Step
    """The ask, or an answer that had none."""
    answer: Step | None = None
    is_used: bool = False

    @cached_property
    def notes(self) -> Notes:
        return Notes.of(self.first.fact)

    @property
    def word(self) -> Step:
        return self.answer or self.first

    def precedes(self, step: Step, call: Step) -> bool:
        """By the server's clock, which no sender sets, and by the agent's, as a span may be held back.

        A span that began before the ask holds the wait for its answer. One that began after it must follow the answer.
        """
        sealed, made = step.fact, call.fact
        is_received_later = sealed.received_at <= made.received_at + _SLACK * (sealed.log_id != made.log_id)
        asked_at = self._for_the_agent(self.first.fact.timestamp) + 2 * _SLACK * (self.notes.clock_behind_ms is None)
        began_later = made.origin == "span" and made.timestamp > asked_at and not made.has(Flag.CODING_AGENT)
        ran_at = made.timestamp if began_later else made.end
        return is_received_later and (made.has(Flag.UNTIMED) or self._for_the_agent(sealed.timestamp) <= ran_at)

    def has_lapsed(self, call: Step) -> bool:
        expires_at = Notes.of(self.word.fact).expires_at if self.word.fact.status == "success" else 0
        return bool(expires_at) and call.fact.timestamp > self._for_the_agent(expires_at) + 2 * _SLACK

    def _for_the_agent(self, time: int) -> int:
        behind = self.notes.clock_behind_ms
        return time - (_SLACK if behind is None else round(behind * 1e6))


@dataclass
class _Index:
    by_call_id: dict[str, list[_Request]] = field(default_factory=dict)
    by_tool: dict[str, list[_Request]] = field(default_factory=dict)

    def add(self, request: _Request) -> None:
        self.by_call_id.setdefault(request.first.fact.tool_call_id, []).append(request)
        self.by_tool.setdefault(request.first.fact.tool_name, []).append(request)


def join_witnessed(
    sealed: Sequence[Step], calls: Sequence[Step], claimed: Sequence[Step], steps: Iterable[Step]
) -> None:
    """`sealed` are the guard's approvals, `claimed` the agents' own, and `steps` all. Each is by time."""
    requests, index, added = _requests(sealed), _Index(), 0
    reports: dict[Step, list[Step]] = {call: [] for call in calls}
    for step in steps:
        if step.fact.event_type == "tool_call":
            reports.get(step.primary, []).append(step)
    for call in calls:
        while added < len(requests) and requests[added].first.fact.timestamp <= call.fact.end + NEAR:
            index.add(requests[added])
            added += 1
        if request := _request_for(call, {each.event.tool_call_id for each in (call, *reports[call])}, index):
            _join(request, call)
    for request in requests:
        if request.answer not in (None, request.first) and request.first.call is None:
            request.first.fold_into(request.word)
    _fold_claims(claimed, requests)


def _requests(sealed: Sequence[Step]) -> list[_Request]:
    """Of two answers the first counts. Two receivers may each seal one ask, or one expiry."""
    found: dict[str, _Request] = {}
    for step in sorted(sealed, key=lambda step: step.fact.name != Act.ASK):
        request = found.setdefault(step.fact.span_id, _Request(step))
        if step.fact.name != Act.ASK and request.answer is None:
            request.answer = step
            step.complete_from(request.first, "parameters", "fingerprint")
            if step is not request.first and (warnings := request.first.fact.rationale.partition(". ")[2]):
                # The ask is not shown, and a call that never ran may raise no finding.
                step.change(rationale=f"{step.fact.rationale} {warnings}".strip())
        elif step is not request.first:
            step.fold_into(request.word)
    return sorted(found.values(), key=lambda request: request.first.fact.timestamp)


def _request_for(call: Step, ids: set[str], index: _Index) -> _Request | None:
    """The latest with its id; or else one for the same tool and arguments, where either has no id to go by."""

    def is_open(request: _Request) -> bool:
        is_there = not request.is_used and _is_in_scope(request.first, call)
        return is_there and request.precedes(request.first, call) and not request.has_lapsed(call)

    named = [each for call_id in ids - {""} for each in index.by_call_id.get(call_id, [])[-_LOOK_BACK:]]
    if found := [each for each in named if is_open(each) and _may_be_for(each, call)]:
        return max(
            found,
            key=lambda x: (not changes(x.first.event, call.event), x.answer is not None, x.first.fact.timestamp),
        )
    of_its_tool = index.by_tool.get(call.event.tool_name, [])[-_LOOK_BACK:]
    open_ = list(filter(is_open, of_its_tool))
    if call.ran and not _has_arguments(call) and not _is_known_by_name(call, open_):
        return None
    found = [each for each in open_ if _is_alike(each, call, has_id="" not in ids)]
    # The same call may be asked for twice at once, and get two answers.
    return max(
        found,
        key=lambda each: (
            (each.word.fact.status == "success") == call.ran and each.precedes(each.word, call),
            each.word.call is None,
            each.first.fact.timestamp,
        ),
        default=None,
    )


def _is_in_scope(ask: Step, call: Step) -> bool:
    """Whoever answers a request that names no tenant may answer for any."""
    if ask.fact.tenant_id not in ("", call.context.tenant_id) and (call.context.tenant_id or _is_apart(ask, call)):
        return False
    users = {ask.fact.user_id, call.context.user_id} - {""}
    if len(users) > 1 and not any(REDACTED in each for each in users):
        return False
    if not _is_apart(ask, call):
        return True
    if session_of(ask) and session_of(call):
        return ask.context.session_id == call.context.session_id
    is_near = abs(ask.fact.timestamp - call.fact.timestamp) <= NEAR
    return ask.fact.has(Flag.LOOSE) and is_near and ask.fact.tool_call_id == call.event.tool_call_id


def _is_apart(ask: Step, call: Step) -> bool:
    return ask.fact.trace_id != call.fact.trace_id


def _has_arguments(call: Step) -> bool:
    """Or had, before they were erased."""
    return bool(call.event.parameters or call.event.fingerprint) or call.event.has(Flag.ERASED)


def _is_known_by_name(call: Step, requests: Sequence[_Request]) -> bool:
    """With no id and no arguments, it can be a granted call only if its name made it risky and none was refused."""
    unsettled = (each.word.fact.status != "success" and each.word.call is None for each in requests)
    return call.event.risk == "high" and not any(unsettled)


def _may_be_for(request: _Request, call: Step) -> bool:
    """It has the call's id. A short one, like `call_1`, comes again."""
    ask, tool = request.first, call.event.tool_name
    # Codex puts a tool's namespace before its name, with nothing between.
    is_renamed = ask.fact.has(Flag.CODING_AGENT) and (
        tool in _IN_TELEMETRY.get(ask.fact.tool_name, _UNNAMED) or ask.fact.tool_name.endswith(tool)
    )
    if not (is_renamed or same_tool(ask.fact.tool_name, tool)):
        return False
    if len(ask.fact.tool_call_id) >= UNIQUE_ID_LENGTH or not _is_apart(ask, call):
        return True
    if session_of(ask) and session_of(call):
        word = request.word.fact
        return word.status == "success" or call.fact.timestamp - word.timestamp <= _REFUSAL_HOLDS
    return ask.fact.agent_id in ("", call.context.agent_id) and not changes(ask.event, call.event)


def _is_alike(request: _Request, call: Step, has_id: bool) -> bool:
    ask, word = request.first, request.word
    if word.fact.status != "success" and call.ran:
        is_recent = call.fact.timestamp - word.fact.timestamp <= _REFUSAL_HOLDS
        return is_recent and surely_the_same(ask.event, call.event)
    return (not has_id or ask.fact.tool_call_id.startswith(MADE_UP_CALL_ID)) and not changes(ask.event, call.event)


def _join(request: _Request, call: Step) -> None:
    word = request.word if request.precedes(request.word, call) else request.first
    request.is_used = word.fact.status == "success"
    word.call = word.call or call
    own = call.approval.event if call.approval else None
    # The agent's own refusal still counts, and a person at a client knows more than a setting here.
    goes_first = own and (
        own.status == "rejected" or (own.approver_kind == "person" and word.fact.name == Act.ALLOWANCE)
    )
    if not (goes_first and request.is_used):
        call.approval = word


def _fold_claims(claimed: Sequence[Step], requests: Sequence[_Request]) -> None:
    """A client reports its hook's answer as a setting's. That is the guard's answer again."""
    answers = [request.answer for request in requests if request.answer is not None]
    by_call = {answer.call: answer for answer in answers if answer.call is not None}
    refusals = [answer for answer in answers if answer.fact.status == "rejected"]
    by_id = {(each.context.tenant_id, each.context.session_id, each.fact.tool_call_id): each for each in refusals}
    for claim in claimed:
        event, context = claim.event, claim.context
        answer = by_call.get(claim.call) if claim.call else None
        if answer is None and event.status == "rejected" and claim.fact.has(Flag.CODING_AGENT):
            quoted = (each for each in refusals[-_LOOK_BACK:] if each.fact.span_id in event.rationale)
            answer = by_id.get((context.tenant_id, context.session_id, event.tool_call_id)) or next(quoted, None)
        if answer is None or answer.fact.status != event.status or event.has(Flag.STANDING):
            continue
        is_a_persons = event.approver_kind == "person" or (event.approver and event.approver_kind != "setting")
        if not is_a_persons or event.approver == answer.fact.approver:
            claim.fold_into(answer)
