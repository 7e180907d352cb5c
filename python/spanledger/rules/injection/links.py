"""Keys by which a call finds the runs of its session whose passages may have led to it, and they the call."""

from spanledger.model.derived_records import ACTS, ASKS, Link
from spanledger.rules.injection.intents import Intent
from spanledger.rules.injection.matching import offered_in, wanted_by
from spanledger.runs.conversation import actions_of, session_key, texts_of
from spanledger.runs.links import key
from spanledger.runs.model import Run


def call_links(run: Run) -> list[Link]:
    if not (run.is_listed and (session := session_key(run))):
        return []
    wanted = {each for action in actions_of(run) for each in wanted_by(Intent(action))}
    return [Link(ACTS, key(session, word), run.trace_id) for word in wanted]


def passage_links(run: Run) -> list[Link]:
    if not (run.is_listed and (session := session_key(run))):
        return []
    offered = {each for text in texts_of(run) for each in offered_in(text)}
    return [Link(ASKS, key(session, word), run.trace_id) for word in offered]
