"""The audit log in other formats, a page at a time."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from spanledger.custody import parquet
from spanledger.model.authorisation import may_name_approver
from spanledger.model.event import CONTEXT_FIELDS, FIELDS, Event, Flag
from spanledger.model.filters import EventFilter
from spanledger.model.requests import ExportFormat
from spanledger.model.rows import EVENT_COLUMNS, EventRow, Page
from spanledger.otlp.encode import encode
from spanledger.store.where_clause import MAX_PAGE
from spanledger.text.jsonio import Json, dumps, parsed
from spanledger.text.times import parse_iso

Pages = Iterable[list[EventRow]]
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_PARAMETER_KEYS = {"agent_start": "goal", "policy_check": "policy", "context_observation": "source"}
_AS_THEY_ARE = (
    *CONTEXT_FIELDS,
    "tool_call_id",
    "fingerprint",
    "result",
    "rationale",
    "error_type",
    "error_message",
    "model",
    "input_tokens",
    "output_tokens",
)


def export(
    fetch: Callable[[EventFilter], Page[EventRow]], wanted: EventFilter, format_: ExportFormat
) -> Iterator[bytes]:
    """Oldest first. A bad request is refused before the first byte."""
    wanted = replace(wanted, limit=MAX_PAGE, cursor="", oldest_first=True)

    def pages(page: Page[EventRow]) -> Pages:
        yield page["items"]
        while page["next_cursor"]:
            page = fetch(replace(wanted, cursor=page["next_cursor"]))
            yield page["items"]

    return _WRITERS[format_](pages(fetch(wanted)))


def _jsonl(pages: Iterable[Iterable[Mapping[str, object]]]) -> Iterator[bytes]:
    return ("".join(dumps(row) + "\n" for row in rows).encode() for rows in pages)


def _csv(pages: Pages) -> Iterator[bytes]:
    """With the byte-order mark by which spreadsheets know UTF-8."""
    yield f"\ufeff{','.join(EVENT_COLUMNS)}\r\n".encode()
    for rows in pages:
        text = io.StringIO()
        csv.writer(text).writerows(map(as_cell, row.values()) for row in rows)
        yield text.getvalue().encode()


def as_cell(value: object) -> object:
    """A would-be formula gets a quote before it."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" \n").startswith(_FORMULA) else value


def _parquet(pages: Pages) -> Iterator[bytes]:
    from pyarrow.parquet import ParquetWriter

    sink = io.BytesIO()
    with ParquetWriter(sink, parquet.schema(EVENT_COLUMNS), compression="zstd") as writer:
        for rows in pages:
            writer.write_table(parquet.table(list(map(_with_numeric_times, rows)), EVENT_COLUMNS))
            yield sink.getvalue()
            sink.seek(0)
            sink.truncate()
    yield sink.getvalue()


def _otlp(pages: Pages) -> Iterator[bytes]:
    """Protobuf requests end to end are one request."""
    for rows in pages:
        events = (Event(*map(_with_numeric_times(_as_told(row)).__getitem__, FIELDS)) for row in rows)
        yield encode(events, with_digests=True).SerializeToString()


def _run_trace(pages: Pages) -> Iterator[bytes]:
    return _jsonl([_run_trace_line(_as_told(row)) for row in rows if row["trace_id"]] for rows in pages)


def _run_trace_line(row: EventRow) -> Json:
    kind, status, is_approval = row["event_type"], row["status"], row["event_type"] == "approval"
    line: Json = {
        "run_id": row["trace_id"],
        "type": "human_approval" if is_approval else kind,
        "timestamp": row["timestamp"],
        _PARAMETER_KEYS.get(kind, "args"): parsed(row["parameters"]),
        "tool": row["tool_name"],
        "latency_ms": row["duration_ms"],
    }
    if status in ("success", "failure") or (is_approval and status == "rejected"):
        line["approved" if is_approval else "success"] = status == "success"
    else:
        line["status"] = status
    line |= {name: row.get(name) for name in _AS_THEY_ARE}
    line |= {"approver": row["approver"], "approver_kind": row["approver_kind"]}
    if Flag.STANDING in row["flags"]:
        line["standing"] = True
    return {key: value for key, value in line.items() if value not in ("", None)}


def _as_told(row: EventRow) -> EventRow:
    """For the formats that have no `authorisation`."""
    return row if may_name_approver(row) else {**row, "approver": "", "approver_kind": ""}


def _with_numeric_times(row: EventRow) -> Json:
    return {
        **row,
        "timestamp": parse_iso(row["timestamp"]),
        "received_at": parse_iso(row["received_at"]) if row["received_at"] else 0,
    }


_WRITERS: dict[ExportFormat, Callable[[Pages], Iterator[bytes]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "parquet": _parquet,
    "otlp": _otlp,
    "run-trace": _run_trace,
}
