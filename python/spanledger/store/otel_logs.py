"""The table that the Collector's ClickHouse exporter fills. It is made here, so that the Collector can start alone."""

from spanledger.store import schema
from spanledger.store.database import Database

# An exporter that starts while ClickHouse is down never writes this column, so the Collector also sets the attribute.
_NAME_FROM = "LogAttributes['event.name']"
_ATTRIBUTES = "Map(LowCardinality(String), String)"
_TABLE = f"""
CREATE TABLE IF NOT EXISTS otel_logs (
    Timestamp DateTime64(9) CODEC(Delta, ZSTD(1)),
    TraceId String,
    SpanId String,
    TraceFlags UInt8,
    SeverityText LowCardinality(String),
    SeverityNumber UInt8,
    ServiceName LowCardinality(String),
    Body String,
    ResourceSchemaUrl LowCardinality(String),
    ResourceAttributes {_ATTRIBUTES},
    ScopeSchemaUrl LowCardinality(String),
    ScopeName String,
    ScopeVersion LowCardinality(String),
    ScopeAttributes {_ATTRIBUTES},
    LogAttributes {_ATTRIBUTES},
    EventName String DEFAULT {_NAME_FROM},
    INDEX by_trace TraceId TYPE bloom_filter(0.001) GRANULARITY 1
) ENGINE = MergeTree
PARTITION BY toDate(Timestamp)
ORDER BY (toStartOfFiveMinutes(Timestamp), ServiceName, Timestamp)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    ttl_only_drop_parts = 1
"""


def define(database: Database, keep_seconds: int) -> None:
    """Make it, or bring up to date one that an exporter made. With 0 seconds its records are kept for ever."""
    schema.run(database, [_TABLE])
    [[made]] = database.rows(
        "SELECT create_table_query FROM system.tables WHERE database = currentDatabase() AND name = 'otel_logs'"
    )
    if _NAME_FROM not in made:
        database.mutate("otel_logs", f"MODIFY COLUMN EventName DEFAULT {_NAME_FROM}")
    # A DateTime ends in 2106, and a sum past that would wrap around to a time that has passed.
    expiry = f"TTL toDateTime(least(toUnixTimestamp64Second(Timestamp) + {keep_seconds}, 4294967295))"
    if keep_seconds and expiry not in made:
        database.mutate("otel_logs", f"MODIFY {expiry}")
    elif not keep_seconds and " TTL " in made:
        database.mutate("otel_logs", "REMOVE TTL")
