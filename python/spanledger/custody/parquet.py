"""Rows as Parquet."""

import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from spanledger.errors import SpanledgerError
from spanledger.ledger.entries import COLUMNS, Entry, in_current_format
from spanledger.ledger.leaves import ADDED_IN_FORMAT_2
from spanledger.model.event import TOKEN_FIELDS

_TIMES = ("timestamp", "received_at")
_NUMBERS = (*TOKEN_FIELDS, "ordinal", "schema_version", "log_index", "leaf_check")


def schema(columns: Iterable[str], times_as_numbers: bool = False) -> Any:
    import pyarrow as pa

    time = pa.int64() if times_as_numbers else pa.timestamp("ns", "UTC")
    types = dict.fromkeys(_TIMES, time) | dict.fromkeys(_NUMBERS, pa.int64()) | {"duration_ms": pa.float64()}
    return pa.schema([(name, types.get(name, pa.string())) for name in columns])


def table(rows: Sequence[Entry], columns: Sequence[str]) -> Any:
    import pyarrow as pa

    return pa.Table.from_pylist(rows, schema(columns, times_as_numbers=True)).cast(schema(columns))


def encode(entries: Sequence[Entry]) -> bytes:
    from pyarrow.parquet import write_table

    data = io.BytesIO()
    write_table(table(entries, COLUMNS), data, compression="zstd")
    return data.getvalue()


def decode(data: bytes, file: str, traces: Collection[str] | None = None) -> list[Entry]:
    """All rows, or those of some traces."""
    import pyarrow as pa
    from pyarrow import compute

    with _reading(data, file) as parquet:
        read = parquet.read(use_threads=False)
        if traces is not None:
            read = read.filter(compute.is_in(read["trace_id"], pa.array(list(traces), pa.string())))
        columns = [name for name in COLUMNS if name in read.column_names or name not in ADDED_IN_FORMAT_2]
        entries = read.select(columns).cast(schema(columns, times_as_numbers=True)).to_pylist()
    return list(map(in_current_format, entries))


def traces_in(data: bytes, file: str) -> list[str]:
    with _reading(data, file) as parquet:
        return list(parquet.read(["trace_id"], use_threads=False)["trace_id"].unique().to_pylist())


@contextmanager
def _reading(data: bytes, file: str) -> Iterator[Any]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        yield ParquetFile(pa.BufferReader(data))
    except (pa.ArrowException, KeyError, OSError):
        raise SpanledgerError(f"{file} is damaged, or is not one of spanledger's archives") from None
