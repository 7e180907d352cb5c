"""Sessions of any length, as log records: a coding agent's real one again and again, or a script's plain events."""

import gzip
from dataclasses import replace
from itertools import count

from spanledger.conventions.normalise import Normaliser
from spanledger.model.ids import trace_id_for
from spanledger.model.telemetry import LogRecord, Source
from spanledger.otlp import decode
from spanledger.text.times import SECOND
from spanledger_sdk.redaction import Policy, Scrubber
from tests.support.clients import exports
from tests.support.otlp import nanos

_SESSION_KEYS = ("session.id", "conversation.id", "thread_id")
_OWN_KEYS = ("prompt.id", "prompt_id", "tool_use_id", "call_id", "request_id", "gen_ai.response.id", "agent_id")
_APART = 60 * SECOND


def turns_of(client):
    """Without end. Each holds all the log records of the captured session, a minute later, and with ids of its own."""
    files = exports(f"{client}-terminal", "log")
    records = [
        each for file in files for each in decode(gzip.decompress(file.read_bytes()), "logs", ".json" in file.name)
    ]
    records.sort(key=lambda record: record.time)
    named = [record.attributes[key] for record in records for key in _SESSION_KEYS if key in record.attributes]
    session = max(set(named), key=named.count)

    def copy(record, number):
        own = (key for key in (*_OWN_KEYS, *_SESSION_KEYS) if record.attributes.get(key) not in (None, "", session))
        return replace(
            record,
            trace_id=record.trace_id and trace_id_for(f"{record.trace_id} {number}"),
            time=record.time + number * _APART,
            attributes=record.attributes | {key: f"{record.attributes[key]}-{number}" for key in own},
        )

    return ([copy(record, number) for record in records] for number in count())


def plain_turns():
    """With a session and no trace, so that all are one run."""
    source = Source({"service.name": "script"}, "", {})

    def call(number, step, tool):
        told = {"session_id": "s1", "tool_name": tool, "status": "success", "tool_call_id": f"call-{number}-{step}"}
        told |= {"parameters": f'{{"id": "{number}-{step}"}}', "result": f'{{"rows": {number + step}}}'}
        attributes = {f"agent.{key}": value for key, value in told.items()}
        time = nanos(0) + number * _APART + step * SECOND
        return LogRecord(source, "", "", "agent.tool_call", time, attributes, None, 9, 0, False)

    tools = ["get_order", "search_docs", "lookup_customer"] * 16 + ["delete_records"]
    return ([call(number, step, tool) for step, tool in enumerate(tools)] for number in count())


def first_risky_call(turn):
    """Its place among the records."""
    normaliser = Normaliser(Scrubber(Policy(), b"any key"))
    risky = (any(x.event_type == "tool_call" and x.risk == "high" for x in normaliser.events([each])) for each in turn)
    return next(place for place, is_risky in enumerate(risky) if is_risky)
