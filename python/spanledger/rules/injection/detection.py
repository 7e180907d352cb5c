"""Follows a conversation, and gives the best evidence of injection for each of its calls."""

from collections.abc import Iterator

from spanledger.provenance.documents import Segment
from spanledger.rules.injection.evidence import Case, Evidence
from spanledger.rules.injection.intents import Intent
from spanledger.rules.injection.matching import Passages, offered_in, wanted_by
from spanledger.rules.injection.requests import Request
from spanledger.rules.injection.trust import Trust
from spanledger.runs.conversation import Action, Conversation, Text
from spanledger.runs.origins import Memory


def evidence_in(conversation: Conversation, trust: Trust) -> Iterator[tuple[Case, Evidence]]:
    background = {run.trace_id for run in conversation.runs if run.is_background}
    intents = {each: Intent(each) for each in conversation.actions if each.step.fact.trace_id not in background}
    wanted = {key for intent in intents.values() for key in wanted_by(intent)}
    texts = (turn for turn in conversation.turns if isinstance(turn, Text))
    # Most conversations end here.
    if not wanted or all(wanted.isdisjoint(offered_in(text, wanted)) for text in texts):
        return
    memory, passages, request = Memory(intents, trust.has_source), Passages(wanted), Request()
    first_read: dict[str, Segment] = {}
    actions = {action.step: action for action in conversation.actions}
    for turn in conversation.turns:
        if isinstance(turn, Action):
            if turn not in intents:
                continue
            origins = memory.origins(turn)
            for origin in origins:
                origin.is_vouched_for |= trust.has_destination(origin.argument)
            case = Case(intents[turn], origins, request, first_read, actions)
            found = filter(None, map(case.weigh, passages.sharing_a_key(case.intent)))
            if best := max(found, key=lambda each: each.weight, default=None):
                yield case, best
            continue
        memory.read(turn)
        if turn.speaker in ("user", "system"):
            request.read(turn)
            if turn.agrees and memory.last_answer:
                request.read(memory.last_answer)
        if turn.speaker != "tool":
            continue
        for segment, terms in zip(turn.segments, turn.terms, strict=False):
            first_read.update((term, segment) for term in set(terms) if term not in first_read)
        if not trust.has_source(turn):
            passages.read(turn)
