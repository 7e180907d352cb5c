"""Tells the format of each JSON document by its content."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from spanledger.errors import SpanledgerError
from spanledger.importers import audit_events, jaeger, run_traces, span_dumps, transcripts
from spanledger.importers.json_splitter import Document
from spanledger.model.event import Event
from spanledger.model.telemetry import Rejected, Telemetry
from spanledger.otlp import json as otlp_json
from spanledger.text.jsonio import Json

_Reader = Callable[[Json], Iterable[Telemetry | Event]]
_UNKNOWN = (
    "this is in no known format: not OTLP traces or logs, a Jaeger or Tempo export, a span dump, "
    "an audit event (event_type), a line of a run trace (run_id and type) or a chat transcript (messages)"
)


def read_documents(documents: Iterable[Document]) -> Iterator[tuple[int, Telemetry | Event]]:
    """Each item with the line on which its document starts."""
    formats: list[tuple[str, Callable[[Json], bool], _Reader]] = [
        ("a Jaeger export", jaeger.recognises, jaeger.read),
        ("a span dump", span_dumps.recognises, span_dumps.read),
        ("a line of a run trace", run_traces.recognises, run_traces.RunTraces().read),
        ("an audit event", audit_events.recognises, audit_events.read),
        ("a chat transcript", transcripts.recognises, transcripts.read),
    ]
    for document in _with_messages_gathered(documents):
        name, value = "an OTLP request", document.value
        try:
            if document.error or not isinstance(value, dict):
                raise SpanledgerError(document.error or _UNKNOWN)
            # Jaeger's and Tempo's APIs each wrap the request.
            wrapped = (each for each in (value, value.get("result"), value.get("trace")) if isinstance(each, dict))
            if request := next(filter(otlp_json.is_request, wrapped), None):
                items: Iterable[Telemetry | Event] = otlp_json.read(request)
            elif document.broken_text:
                raise SpanledgerError("this is not UTF-8; save the file as UTF-8 and import it again")
            elif found := next((each for each in formats if each[1](value)), None):
                name, items = found[0], found[2](value)
            else:
                raise SpanledgerError(_UNKNOWN)
            yield from ((document.line, item) for item in items)
        except SpanledgerError as error:
            yield document.line, Rejected(str(error))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            yield document.line, Rejected(f"this looks like {name}, but a field is missing or of the wrong type")


def _with_messages_gathered(documents: Iterable[Document]) -> Iterator[Document]:
    """Messages that stand together, in one array or on lines that follow each other, are one transcript."""
    for (is_message, _), group in groupby(documents, lambda each: (_is_bare_message(each), each.array)):
        if is_message:
            messages = list(group)
            broken = next((each for each in messages if each.broken_text), messages[0])
            yield Document(broken.line, {"messages": [each.value for each in messages]}, broken_text=broken.broken_text)
            continue
        for document in group:
            if isinstance(document.value, list) and any(map(transcripts.is_message, document.value)):
                document.value = {"messages": document.value}
            yield document


def _is_bare_message(document: Document) -> bool:
    value = document.value
    return transcripts.is_message(value) and not value.keys() & {"run_id", "event_type", "messages", "traj"}
