-- What a call does, the digests of masked values, and what is kept of text that was cut.
-- Rows of format 1 stay as they were sealed, with these empty. Analysis gives them an amendment.
ALTER TABLE events
    ADD COLUMN IF NOT EXISTS effect LowCardinality(String),
    ADD COLUMN IF NOT EXISTS risk LowCardinality(String),
    ADD COLUMN IF NOT EXISTS signals LowCardinality(String),
    ADD COLUMN IF NOT EXISTS target String,
    ADD COLUMN IF NOT EXISTS masked_values String,
    ADD COLUMN IF NOT EXISTS cut_away String;

ALTER TABLE amendments
    ADD COLUMN IF NOT EXISTS effect LowCardinality(String),
    ADD COLUMN IF NOT EXISTS risk LowCardinality(String),
    ADD COLUMN IF NOT EXISTS signals LowCardinality(String),
    ADD COLUMN IF NOT EXISTS target String,
    ADD COLUMN IF NOT EXISTS masked_values String,
    ADD COLUMN IF NOT EXISTS cut_away String,
    ADD COLUMN IF NOT EXISTS authorisation LowCardinality(String);

ALTER TABLE findings
    ADD COLUMN IF NOT EXISTS withdrawn_at DateTime64(9, 'UTC'),
    ADD COLUMN IF NOT EXISTS withdrawn_because String,
    ADD COLUMN IF NOT EXISTS target String,
    ADD COLUMN IF NOT EXISTS target_key String;

-- Mutes and the risks that admins give tools are kept as marks too, under ids of their own. `about` is their JSON.
ALTER TABLE marks ADD COLUMN IF NOT EXISTS about String;

-- The events that are both erased and archived, so that a resend does not bring their content back.
CREATE TABLE IF NOT EXISTS tombstones (
    timestamp DateTime64(9, 'UTC'),
    audit_event_id UUID,
    trace_id String,
    tenant_id LowCardinality(String),
    schema_version UInt16
) ENGINE = ReplacingMergeTree
ORDER BY (timestamp, audit_event_id, trace_id)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;

-- What the store began with: a check value of its digest key, and its first settings. Changes are sealed events.
CREATE TABLE IF NOT EXISTS beginnings (
    name String,
    value String,
    noted_at DateTime64(9, 'UTC') DEFAULT now64(9)
) ENGINE = ReplacingMergeTree(noted_at)
ORDER BY name
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;

-- The arrays go with `calls`. `graded_by` is a hash of the settings that graded them, and 0 in format 1.
-- `sources` are the other traces that some of a run's events are stored under. A trace that is no run is `unlisted`.
ALTER TABLE run_summaries
    ADD COLUMN IF NOT EXISTS agent_version LowCardinality(String),
    ADD COLUMN IF NOT EXISTS call_effects Array(LowCardinality(String)),
    ADD COLUMN IF NOT EXISTS call_risks Array(LowCardinality(String)),
    ADD COLUMN IF NOT EXISTS graded_by UInt64,
    ADD COLUMN IF NOT EXISTS sources Array(String),
    ADD COLUMN IF NOT EXISTS unlisted Bool,
    ADD COLUMN IF NOT EXISTS unread Array(Tuple(
        time_ns Int64, event_id String, service_name String, scope String, name String, keys Array(String), rule String
    ));

CREATE OR REPLACE VIEW runs AS
SELECT * EXCEPT (usage, calls, call_effects, call_risks, graded_by, sources, unlisted, unread, version)
FROM run_summaries FINAL WHERE NOT run_summaries.unlisted;

-- The parts of `usage` are named one by one, or all of them would be read.
CREATE OR REPLACE VIEW model_usage AS
SELECT
    fromUnixTimestamp64Nano(u_time, 'UTC') AS timestamp, trace_id, u_agent AS agent_id, session_id,
    u_tenant AS tenant_id, u_model AS model, u_calls AS model_calls, u_input AS input_tokens, u_output AS output_tokens,
    u_read AS cache_read_tokens, u_written AS cache_write_tokens, u_reasoning AS reasoning_tokens,
    u_cost AS cost_usd, u_unpriced AS unpriced_calls, user_id, agent_version
FROM run_summaries FINAL
ARRAY JOIN
    usage.first_call_ns AS u_time, usage.agent_id AS u_agent, usage.tenant_id AS u_tenant, usage.model AS u_model,
    usage.model_calls AS u_calls, usage.input_tokens AS u_input, usage.output_tokens AS u_output,
    usage.cache_read_tokens AS u_read, usage.cache_write_tokens AS u_written, usage.reasoning_tokens AS u_reasoning,
    usage.cost_usd AS u_cost, usage.unpriced_calls AS u_unpriced;

-- The summaries again, in order of time, so that a question about some days reads only those. A run has a row for each
-- day on which it began, called a tool or used a model, with the calls and usage of that day. One with no outcome takes
-- a day back. Days count from 1970. Nothing here is erasable content.
CREATE TABLE IF NOT EXISTS run_days (
    day_number UInt32,
    trace_id String,
    started_at DateTime64(9, 'UTC'),
    duration_ms Nullable(Float64),
    agent_id LowCardinality(String),
    session_id String,
    tenant_id LowCardinality(String),
    agent_version LowCardinality(String),
    outcome LowCardinality(String),
    tool_calls UInt32,
    model_calls UInt32,
    input_tokens Nullable(UInt64),
    output_tokens Nullable(UInt64),
    cost_usd Nullable(Float64),
    unpriced_calls UInt32,
    unlisted Bool,
    call_effects Array(LowCardinality(String)),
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
    written_at DateTime64(9, 'UTC') MATERIALIZED now64(9)
) ENGINE = ReplacingMergeTree(version)
ORDER BY (day_number, trace_id)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    min_rows_to_fsync_after_merge = 1, min_compressed_bytes_to_fsync_after_fetch = 1,
    merge_selector_base = 10, index_granularity = 2048;

-- What `run_days` should hold.
CREATE OR REPLACE VIEW run_summaries_by_day AS
SELECT
    day_number, trace_id, started_at, duration_ms, agent_id, session_id, tenant_id, agent_version, outcome, tool_calls,
    model_calls, input_tokens, output_tokens, cost_usd, unpriced_calls, unlisted, call_effects,
    arrayFilter(each -> intDiv(each.1, 86400000000000) = day_number, s.usage) AS usage,
    arrayFilter(each -> intDiv(each.1, 86400000000000) = day_number, s.calls) AS calls, version
FROM run_summaries AS s FINAL
ARRAY JOIN arrayDistinct(arrayMap(
    time -> toUInt32(intDiv(time, 86400000000000)),
    arrayConcat([toUnixTimestamp64Nano(started_at)], s.usage.first_call_ns, s.calls.time_ns)
)) AS day_number;

INSERT INTO run_days SELECT * FROM run_summaries_by_day;

-- Those that have not been lifted. NULL stands for any.
CREATE OR REPLACE VIEW mutes AS
SELECT
    finding_id AS mute_id, JSONExtractString(about, 'rule') AS rule,
    JSONExtract(about, 'agent_id', 'Nullable(String)') AS agent_id,
    JSONExtract(about, 'tenant_id', 'Nullable(String)') AS tenant_id,
    JSONExtract(about, 'tool_name', 'Nullable(String)') AS tool_name,
    JSONExtract(about, 'target_key', 'Nullable(String)') AS target_key,
    marked_by AS muted_by, reason, marked_at AS muted_at,
    fromUnixTimestamp64Nano(JSONExtractInt(about, 'expires_at'), 'UTC') AS expires_at
FROM marks FINAL WHERE mark = 'mute';

-- A mute covers what opened before it expired, unless someone has reopened that finding since the mute was made.
CREATE OR REPLACE VIEW agent_audit_anomalies AS
SELECT
    f.finding_id AS finding_id, rule, severity,
    multiIf(f.state = 'withdrawn', f.state, mark NOT IN ('', 'open'), mark,
        u.muted_at > m.marked_at, 'muted', f.state) AS state,
    timestamp, trace_id, agent_id, session_id, tenant_id, tool_name, message, evidence_ids,
    detected_at, opened_at, due_at,
    if(mark IN ('', 'open') AND u.muted_at > m.marked_at, u.mute.2, m.marked_by) AS marked_by,
    if(mark IN ('', 'open') AND u.muted_at > m.marked_at, u.mute.3, m.reason) AS reason,
    withdrawn_at, withdrawn_because, target, target_key,
    lower(substring(hex(SHA256(concatWithSeparator('\\0', rule, agent_id, tool_name, target_key))), 1, 12)) AS group_id,
    if(mark IN ('', 'open') AND u.muted_at > m.marked_at, u.mute.1, '') AS mute_id
FROM findings AS f FINAL
LEFT JOIN (SELECT * FROM marks FINAL) AS m ON m.finding_id = f.finding_id
LEFT JOIN (
    SELECT
        o.finding_id AS finding_id, max(s.muted_at) AS muted_at,
        argMax((s.mute_id, s.muted_by, s.reason), s.muted_at) AS mute
    FROM findings AS o FINAL INNER JOIN mutes AS s ON s.rule = toString(o.rule)
    WHERE o.state = 'open' AND o.opened_at < s.expires_at
        AND ifNull(s.agent_id = o.agent_id, 1) AND ifNull(s.tenant_id = o.tenant_id, 1)
        AND ifNull(s.tool_name = o.tool_name, 1) AND ifNull(s.target_key = o.target_key, 1)
    GROUP BY o.finding_id
) AS u ON u.finding_id = f.finding_id
WHERE f.state NOT IN ('watching', 'gone');

-- Only a tool call has an effect, a risk and an authorisation here. One that has not been graded is unknown.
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
    multiIf(a.agent_version != '', a.agent_version, e.agent_version != '', e.agent_version, r.agent_version) AS agent_version,
    fingerprint,
    if(content_digest = '', e.flags, trimLeft(concat(e.flags, ',erased'), ',')) AS flags,
    metadata, resource, service_name, scope, origin, ordinal, schema_version,
    e.log_id AS log_id, e.log_index AS log_index,
    multiIf(e.event_type != 'tool_call', '', a.risk != '', a.effect, e.risk != '', e.effect, 'unknown') AS effect,
    multiIf(e.event_type != 'tool_call', '', a.risk != '', a.risk, e.risk != '', e.risk, 'unknown') AS risk,
    multiIf(e.event_type != 'tool_call', '', a.risk != '', a.signals, e.signals) AS signals,
    multiIf(e.event_type != 'tool_call', '', a.risk != '', a.target, e.target) AS target,
    masked_values, cut_away,
    multiIf(e.event_type != 'tool_call', '', a.authorisation != '', a.authorisation, a.approval = 'granted', 'unchecked',
        e.status IN ('rejected', 'pending_approval'), 'not_run', a.approval = 'rejected', 'refused', 'none') AS authorisation
FROM events AS e
LEFT JOIN (
    SELECT trace_id, agent_id, session_id, tenant_id, user_id, agent_version FROM run_summaries FINAL
) AS r ON r.trace_id = e.trace_id
LEFT JOIN (
    SELECT trace_id, log_id, log_index, action, agent_id, session_id, tenant_id, user_id, approval, approver, approver_kind,
        effect, risk, signals, target, authorisation, agent_version
    FROM amendments FINAL
) AS a ON a.trace_id = e.trace_id AND a.log_id = e.log_id AND a.log_index = e.log_index
WHERE a.action NOT IN ('hide', 'replace')
UNION ALL
SELECT
    audit_event_id, timestamp, received_at, trace_id, span_id, parent_span_id, agent_id, session_id, tenant_id,
    event_type, status, tool_name, tool_call_id, parameters, result, rationale, approval, approver, approver_kind,
    error_type, error_message, duration_ms, provider, model, response_id, input_tokens, output_tokens,
    cache_read_tokens, cache_write_tokens, reasoning_tokens, name, user_id, agent_version, fingerprint, flags,
    metadata, resource, service_name, scope, origin, ordinal, schema_version, log_id, log_index,
    if(event_type = 'tool_call' AND m.risk = '', 'unknown', m.effect) AS effect,
    if(event_type = 'tool_call' AND m.risk = '', 'unknown', m.risk) AS risk, signals, target, masked_values,
    cut_away,
    multiIf(m.authorisation != '' OR event_type != 'tool_call', m.authorisation, approval = 'granted', 'unchecked',
        status IN ('rejected', 'pending_approval'), 'not_run', approval = 'rejected', 'refused', 'none') AS authorisation
FROM amendments AS m FINAL
WHERE action = 'replace';

-- Who may answer a request of the guard's. Of the INSERTs for one turn, from any receiver, only the first is kept.
CREATE TABLE IF NOT EXISTS answer_turns (
    approval_id String,
    turn UInt32,
    holder String,
    taken_at DateTime('UTC') DEFAULT now()
) ENGINE = MergeTree
ORDER BY (approval_id, turn)
SETTINGS non_replicated_deduplication_window = 1000;

-- What each destination of `forward` holds, and how far it has been fed. store/forwarded.py has the kinds of row.
CREATE TABLE IF NOT EXISTS forwarded (
    destination LowCardinality(String),
    kind LowCardinality(String),
    item String,
    state UInt64,
    day UInt16,
    trace_id String,
    log_id LowCardinality(String),
    log_index UInt64,
    keep_until Date,
    INDEX by_trace trace_id TYPE bloom_filter(0.001) GRANULARITY 1
) ENGINE = ReplacingMergeTree
ORDER BY (destination, kind, item)
TTL keep_until
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, default_compression_codec = 'ZSTD(1)',
    index_granularity = 2048;
