-- The facts. One INSERT has one received_at, so it makes one part, which is stored whole or not at all.
-- Merged parts are synced too, so the old ones can go in seconds, and erased text does not linger in them.
-- The deduplication window is for an INSERT that is sent twice, or that comes after it was given up.
CREATE TABLE IF NOT EXISTS events (
    audit_event_id UUID,
    timestamp DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    trace_id String,
    span_id String,
    parent_span_id String,
    agent_id LowCardinality(String),
    session_id String,
    tenant_id LowCardinality(String),
    event_type LowCardinality(String),
    status LowCardinality(String),
    tool_name LowCardinality(String),
    tool_call_id String,
    parameters String,
    result String,
    rationale String,
    approver String,
    approver_kind LowCardinality(String),
    error_type LowCardinality(String),
    error_message String,
    duration_ms Nullable(Float64),
    provider LowCardinality(String),
    model LowCardinality(String),
    response_id String,
    input_tokens Nullable(UInt64),
    output_tokens Nullable(UInt64),
    cache_read_tokens Nullable(UInt64),
    cache_write_tokens Nullable(UInt64),
    reasoning_tokens Nullable(UInt64),
    name String,
    user_id String,
    agent_version LowCardinality(String),
    fingerprint String,
    flags LowCardinality(String),
    metadata String,
    resource String,
    service_name LowCardinality(String),
    scope LowCardinality(String),
    origin LowCardinality(String),
    ordinal UInt32,
    schema_version UInt16,
    log_id LowCardinality(String),
    log_index UInt64 CODEC(Delta, ZSTD(1)),
    salt String,
    leaf_check UInt32,
    checkpoint String,
    frontier String,
    content_digest String,
    INDEX by_trace trace_id TYPE bloom_filter(0.001) GRANULARITY 1,
    INDEX by_time timestamp TYPE minmax GRANULARITY 1
) ENGINE = MergeTree
PARTITION BY toDate(received_at)
ORDER BY (log_id, log_index)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    old_parts_lifetime = 2, cleanup_delay_period = 1, max_cleanup_delay_period = 2, cleanup_delay_period_random_add = 0,
    merge_selector_base = 10, index_granularity = 2048, non_replicated_deduplication_window = 100;

-- The other tables are derived from the facts. In each, the row with the highest version counts.

-- How a fact reads within its run, for the few that do not read as they are stored. By action:
-- 'hide' it, 'replace' it by this row, or 'annotate' it with this row's context and approval. '' takes that back.
CREATE TABLE IF NOT EXISTS amendments (
    audit_event_id UUID,
    timestamp DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    trace_id String,
    span_id String,
    parent_span_id String,
    agent_id LowCardinality(String),
    session_id String,
    tenant_id LowCardinality(String),
    event_type LowCardinality(String),
    status LowCardinality(String),
    tool_name LowCardinality(String),
    tool_call_id String,
    parameters String,
    result String,
    rationale String,
    approver String,
    approver_kind LowCardinality(String),
    error_type LowCardinality(String),
    error_message String,
    duration_ms Nullable(Float64),
    provider LowCardinality(String),
    model LowCardinality(String),
    response_id String,
    input_tokens Nullable(UInt64),
    output_tokens Nullable(UInt64),
    cache_read_tokens Nullable(UInt64),
    cache_write_tokens Nullable(UInt64),
    reasoning_tokens Nullable(UInt64),
    name String,
    user_id String,
    agent_version LowCardinality(String),
    fingerprint String,
    flags LowCardinality(String),
    metadata String,
    resource String,
    service_name LowCardinality(String),
    scope LowCardinality(String),
    origin LowCardinality(String),
    ordinal UInt32,
    schema_version UInt16,
    log_id LowCardinality(String),
    log_index UInt64 CODEC(Delta, ZSTD(1)),
    approval LowCardinality(String),
    action LowCardinality(String),
    checksum UInt64,
    version UInt64
) ENGINE = ReplacingMergeTree(version)
ORDER BY (trace_id, log_id, log_index)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    old_parts_lifetime = 2, cleanup_delay_period = 1, max_cleanup_delay_period = 2, cleanup_delay_period_random_add = 0,
    index_granularity = 1024;

CREATE TABLE IF NOT EXISTS run_summaries (
    trace_id String,
    started_at DateTime64(9, 'UTC'),
    duration_ms Nullable(Float64),
    name String,
    agent_id LowCardinality(String),
    session_id String,
    tenant_id LowCardinality(String),
    user_id String,
    outcome LowCardinality(String),
    events UInt32,
    tool_calls UInt32,
    failed_tool_calls UInt32,
    approvals UInt32,
    model_calls UInt32,
    input_tokens Nullable(UInt64),
    output_tokens Nullable(UInt64),
    cost_usd Nullable(Float64),
    unpriced_calls UInt32,
    complete Bool,
    gaps Array(LowCardinality(String)),
    received_at DateTime64(9, 'UTC'),
    usage Array(Tuple(
        first_call_ns Int64, first_event_id String, agent_id String, tenant_id String, model String, model_calls UInt32,
        input_tokens Nullable(UInt64), output_tokens Nullable(UInt64), cache_read_tokens Nullable(UInt64),
        cache_write_tokens Nullable(UInt64), reasoning_tokens Nullable(UInt64),
        cost_usd Nullable(Float64), unpriced_calls UInt32
    )),
    calls Array(Tuple(
        time_ns Int64, event_id String, agent_id String, tool_name String, before String, status String,
        duration_ms Nullable(Float64), approved Bool
    )),
    version UInt64,
    trace_hash UInt32 MATERIALIZED xxHash32(trace_id) CODEC(NONE)
) ENGINE = ReplacingMergeTree(version)
ORDER BY trace_id
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    old_parts_lifetime = 2, cleanup_delay_period = 1, max_cleanup_delay_period = 2, cleanup_delay_period_random_add = 0,
    merge_selector_base = 10, index_granularity = 256;

-- Keys by which traces that bear on each other are found.
CREATE TABLE IF NOT EXISTS run_links (
    side LowCardinality(String),
    key UInt64,
    trace_id String
) ENGINE = ReplacingMergeTree
ORDER BY (side, key, trace_id)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    old_parts_lifetime = 2, cleanup_delay_period = 1, max_cleanup_delay_period = 2, cleanup_delay_period_random_add = 0,
    merge_selector_base = 10;

CREATE TABLE IF NOT EXISTS findings (
    finding_id String,
    rule LowCardinality(String),
    severity LowCardinality(String),
    state LowCardinality(String),
    timestamp DateTime64(9, 'UTC'),
    trace_id String,
    agent_id LowCardinality(String),
    session_id String,
    tenant_id LowCardinality(String),
    tool_name LowCardinality(String),
    message String,
    evidence_ids Array(String),
    detected_at DateTime64(9, 'UTC'),
    opened_at DateTime64(9, 'UTC'),
    due_at DateTime64(9, 'UTC'),
    version UInt64
) ENGINE = ReplacingMergeTree(version)
ORDER BY finding_id
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    old_parts_lifetime = 2, cleanup_delay_period = 1, max_cleanup_delay_period = 2, cleanup_delay_period_random_add = 0;

-- What operators last marked a finding as, copied from their sealed events.
CREATE TABLE IF NOT EXISTS marks (
    finding_id String,
    mark LowCardinality(String),
    marked_by String,
    reason String,
    marked_at DateTime64(9, 'UTC')
) ENGINE = ReplacingMergeTree(marked_at)
ORDER BY finding_id
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;

-- What has been sent where, so that a restart neither forgets nor repeats it.
CREATE TABLE IF NOT EXISTS deliveries (
    destination LowCardinality(String),
    item String,
    delivered_at DateTime64(9, 'UTC') DEFAULT now64(9)
) ENGINE = ReplacingMergeTree
ORDER BY (destination, item)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;

-- How far each log has been analysed.
CREATE TABLE IF NOT EXISTS cursors (
    log_id String,
    next_index UInt64
) ENGINE = ReplacingMergeTree(next_index)
ORDER BY log_id;

CREATE OR REPLACE VIEW runs AS
SELECT * EXCEPT (usage, calls, version) FROM run_summaries FINAL;

-- The parts of `usage` are named one by one, or all of them would be read.
CREATE OR REPLACE VIEW model_usage AS
SELECT
    fromUnixTimestamp64Nano(u_time, 'UTC') AS timestamp, trace_id, u_agent AS agent_id, session_id,
    u_tenant AS tenant_id, u_model AS model, u_calls AS model_calls, u_input AS input_tokens, u_output AS output_tokens,
    u_read AS cache_read_tokens, u_written AS cache_write_tokens, u_reasoning AS reasoning_tokens,
    u_cost AS cost_usd, u_unpriced AS unpriced_calls
FROM run_summaries FINAL
ARRAY JOIN
    usage.first_call_ns AS u_time, usage.agent_id AS u_agent, usage.tenant_id AS u_tenant, usage.model AS u_model,
    usage.model_calls AS u_calls, usage.input_tokens AS u_input, usage.output_tokens AS u_output,
    usage.cache_read_tokens AS u_read, usage.cache_write_tokens AS u_written, usage.reasoning_tokens AS u_reasoning,
    usage.cost_usd AS u_cost, usage.unpriced_calls AS u_unpriced;

CREATE OR REPLACE VIEW agent_audit_anomalies AS
SELECT
    f.finding_id AS finding_id, rule, severity,
    if(f.state != 'withdrawn' AND mark NOT IN ('', 'open'), mark, f.state) AS state,
    timestamp, trace_id, agent_id, session_id, tenant_id, tool_name, message, evidence_ids,
    detected_at, opened_at, due_at, marked_by, reason
FROM findings AS f FINAL
LEFT JOIN (SELECT * FROM marks FINAL) AS m ON m.finding_id = f.finding_id
WHERE f.state NOT IN ('watching', 'gone');

CREATE OR REPLACE VIEW agent_audit_log AS
SELECT
    audit_event_id, timestamp, received_at, e.trace_id AS trace_id, span_id, parent_span_id,
    multiIf(a.action != '', a.agent_id, e.agent_id != '', e.agent_id, r.agent_id) AS agent_id,
    multiIf(a.action != '', a.session_id, e.session_id != '', e.session_id, r.session_id) AS session_id,
    multiIf(a.action != '', a.tenant_id, e.tenant_id != '', e.tenant_id, r.tenant_id) AS tenant_id,
    event_type, status, tool_name, tool_call_id, parameters, result, rationale,
    multiIf(a.action != '', a.approval, e.event_type = 'approval',
        transform(e.status, ['success', 'rejected', 'pending_approval'], ['granted', 'rejected', 'pending'], ''), '') AS approval,
    if(a.action != '', a.approver, e.approver) AS approver,
    if(a.action != '', a.approver_kind, e.approver_kind) AS approver_kind,
    error_type, error_message, duration_ms, provider, model, response_id, input_tokens, output_tokens,
    cache_read_tokens, cache_write_tokens, reasoning_tokens, name,
    multiIf(a.action != '', a.user_id, e.user_id != '', e.user_id, r.user_id) AS user_id,
    agent_version, fingerprint,
    if(content_digest = '', e.flags, trimLeft(concat(e.flags, ',erased'), ',')) AS flags,
    metadata, resource, service_name, scope, origin, ordinal, schema_version,
    e.log_id AS log_id, e.log_index AS log_index
FROM events AS e
LEFT JOIN (
    SELECT trace_id, agent_id, session_id, tenant_id, user_id FROM run_summaries FINAL
) AS r ON r.trace_id = e.trace_id
LEFT JOIN (
    SELECT trace_id, log_id, log_index, action, agent_id, session_id, tenant_id, user_id, approval, approver, approver_kind
    FROM amendments FINAL
) AS a ON a.trace_id = e.trace_id AND a.log_id = e.log_id AND a.log_index = e.log_index
WHERE a.action NOT IN ('hide', 'replace')
UNION ALL
SELECT
    audit_event_id, timestamp, received_at, trace_id, span_id, parent_span_id, agent_id, session_id, tenant_id,
    event_type, status, tool_name, tool_call_id, parameters, result, rationale, approval, approver, approver_kind,
    error_type, error_message, duration_ms, provider, model, response_id, input_tokens, output_tokens,
    cache_read_tokens, cache_write_tokens, reasoning_tokens, name, user_id, agent_version, fingerprint, flags,
    metadata, resource, service_name, scope, origin, ordinal, schema_version, log_id, log_index
FROM amendments FINAL
WHERE action = 'replace';

-- Computed when read, so that neither a merge nor a resend nor a late span can leave it wrong.
CREATE OR REPLACE VIEW agent_event_stats_hourly AS
SELECT
    toStartOfHour(timestamp) AS hour, agent_id, tenant_id, event_type, tool_name, status,
    count() AS events,
    avg(duration_ms) AS avg_duration_ms,
    quantileTDigest(0.5)(duration_ms) AS p50_duration_ms,
    quantileTDigest(0.95)(duration_ms) AS p95_duration_ms,
    quantileTDigest(0.99)(duration_ms) AS p99_duration_ms
FROM agent_audit_log
GROUP BY hour, agent_id, tenant_id, event_type, tool_name, status;
