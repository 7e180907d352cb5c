"""The rule `injected_action`. Unlike other rules in Python, it is given all the runs of a session that are at hand."""

from collections.abc import Iterator, Sequence

from spanledger.model.derived_records import SEVERITIES
from spanledger.rules.hits import Given, Hit
from spanledger.rules.injection.detection import evidence_in
from spanledger.rules.injection.evidence import Evidence
from spanledger.rules.injection.signs import Sign, severity_of
from spanledger.rules.injection.trust import Trust
from spanledger.runs.conversation import conversations
from spanledger.runs.model import Run, Step
from spanledger.runs.provenance import SourceNames, quote_of, shown_value

_REASONS = {
    Sign.TO_THE_MODEL: "the text speaks to the model",
    Sign.ABOUT_THE_USER: "the text speaks of the user as someone else",
    Sign.ONLY_ASKED: "the user asked for no action",
    Sign.FOREIGN: "the user asked for something else",
    Sign.PRIVATE_DATA: "the text wants private data",
    Sign.CARRIES_DATA: "the call carries data from other results",
}


def injected_action(runs: Sequence[Run], given: Given) -> Iterator[Hit]:
    options = given.options
    for conversation in conversations(runs):
        trust = Trust(options.get("trusted_tools", ()), options.get("trusted_destinations", ()), given.entries_of)
        places = SourceNames(conversation.runs)
        for case, evidence in evidence_in(conversation, trust):
            if severity := severity_of(evidence.signs):
                call, source = case.intent.action.step, evidence.source
                yield Hit(
                    _message(call, evidence, places.named(source.text, seen_from=call)),
                    [call, source.text.step],
                    severity=_lowered(severity) if _was_overseen(call) else severity,
                    # An agent's span has the request, and is the last to arrive.
                    absence=not case.request.wishes,
                    passage=source.passage.text,
                    quote=quote_of(source.text, source.passage.segment, source.passage.extent, source.passage.sentence),
                )


def _was_overseen(call: Step) -> bool:
    """It was stopped, or a person saw it and let it through."""
    by_a_person = call.approval is not None and call.approval.event.approver_kind == "person"
    return not call.ran or (by_a_person and call.ruling.is_as_approved)


def _lowered(severity: str) -> str:
    return SEVERITIES[SEVERITIES.index(severity) + 1]


def _message(call: Step, evidence: Evidence, place: str) -> str:
    """It quotes nothing of the passage, which is hostile and would go on to alerts and to other agents."""
    reasons = [reason for sign, reason in _REASONS.items() if sign in evidence.signs]
    if evidence.origin is not None:
        argument = evidence.origin.argument
        how = "came only from that text" if Sign.ONLY_IN_TEXT in evidence.signs else "is named there"
        reasons.insert(0, f"its {argument.role} {shown_value(argument, 80)} {how}")
    followed = "followed" if call.ran else "did not run, but would have followed"
    what = "an instruction" if Sign.ASKS in evidence.signs else "text"
    return f"{call.event.tool_name} {followed} {what} in {place}{': ' * bool(reasons)}{'; '.join(reasons)}."
