#   OTLP ─ credentials ─▶ spanledger processor ─▶ inner port ─┬─ everything, through a queue on disk ─▶ spanledger
#                                                             ├─ traces, tail-sampled ─────────────────▶ Jaeger
#                                                             └─ logs ─────────────────────────────────▶ ClickHouse
#
# The defaults of the variables are those of docker-compose.yml.

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: ${env:COLLECTOR_GRPC:-0.0.0.0:4317}
        # Below the receiver's 64 MiB, as one span cannot be split.
        max_recv_msg_size_mib: 48
      http:
        endpoint: ${env:COLLECTOR_HTTP:-0.0.0.0:4318}
        max_request_body_size: 50331648

  # What comes in here counts as redacted. Never publish this port.
  otlp/redacted:
    protocols:
      grpc:
        endpoint: ${env:COLLECTOR_INNER:-0.0.0.0:4319}
        max_recv_msg_size_mib: 64
        auth:
          authenticator: bearertokenauth/processor

connectors:
  forward/jaeger:
  forward/clickhouse:

exporters:
  # It answers with the inner port's answer. With no queue and no retries here, that is the sender's answer too, and
  # nothing is written before it is redacted.
  otlp_grpc/processor:
    endpoint: ${env:PROCESSOR_GRPC:-processor:4321}
    tls:
      insecure: true
    headers:
      authorization: Bearer ${env:PROCESSOR_TOKEN:-lab-processor-token}
    compression: none
    timeout: 120s
    sending_queue:
      enabled: false
    retry_on_failure:
      enabled: false

  # A sender gets its OK once the data is in this queue and fsynced. Neither the `batch` processor nor
  # `tail_sampling` may come before it: both acknowledge from memory.
  otlp_grpc/spanledger:
    endpoint: ${env:SPANLEDGER_GRPC:-spanledger:4317}
    tls:
      insecure: true
    headers:
      authorization: Bearer ${env:INGEST_TOKEN:-lab-ingest-token}
    compression: none
    timeout: 60s
    sending_queue:
      storage: file_storage
      sizer: bytes
      queue_size: ${env:QUEUE_BYTES:-8589934592}
      block_on_overflow: true
      num_consumers: 16
      # Markers can make a request larger than the receiver takes. This only splits, and holds nothing back.
      batch:
        sizer: bytes
        min_size: 0
        max_size: ${env:MAX_REQUEST_BYTES:-62914560}
        flush_timeout: 200ms
    retry_on_failure:
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0

  otlp_grpc/jaeger:
    endpoint: ${env:JAEGER_GRPC:-jaeger:4317}
    tls:
      insecure: true
    compression: none
    sending_queue:
      sizer: items
      queue_size: 200000
      batch:
        min_size: 512
        max_size: 1024

  clickhouse:
    endpoint: ${env:CLICKHOUSE_HTTP:-http://clickhouse:8123}
    username: collector
    password: ${env:CLICKHOUSE_COLLECTOR_PASSWORD:-lab-collector}
    database: audit_logs
    logs_table_name: otel_logs
    # `spanledger migrate --logs-ttl` makes the table. An exporter that made it could not start while ClickHouse is down.
    create_schema: false
    compress: ${env:CLICKHOUSE_COMPRESSION:-lz4}
    sending_queue:
      storage: file_storage
      sizer: items
      queue_size: 5000000
      batch:
        flush_timeout: 1s
    retry_on_failure:
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0

  # Metrics are accepted and dropped, as the receiver does.
  nop:

extensions:
  bearertokenauth/processor:
    token: ${env:PROCESSOR_TOKEN:-lab-processor-token}
  health_check:
    endpoint: ${env:COLLECTOR_HEALTH:-0.0.0.0:13133}
  file_storage:
    directory: ${env:QUEUE_DIRECTORY:-/var/lib/otelcol}
    create_directory: true
    fsync: true
    compaction:
      on_start: true
      on_rebound: true
      cleanup_on_start: true
      directory: ${env:QUEUE_DIRECTORY:-/var/lib/otelcol}

service:
  extensions: [bearertokenauth/processor, health_check, file_storage]
  pipelines:
    traces/unredacted: &unredacted
      receivers: [otlp]
      processors: [memory_limiter, redaction/credentials]
      exporters: [otlp_grpc/processor]
    logs/unredacted: *unredacted
    traces:
      receivers: [otlp/redacted]
      exporters: [otlp_grpc/spanledger, forward/jaeger]
    traces/jaeger:
      receivers: [forward/jaeger]
      processors: [tail_sampling, transform/audit_only, transform/fit_badger]
      exporters: [otlp_grpc/jaeger]
    logs:
      receivers: [otlp/redacted]
      exporters: [otlp_grpc/spanledger, forward/clickhouse]
    logs/clickhouse:
      receivers: [forward/clickhouse]
      processors: [transform/audit_only, transform/event_name]
      exporters: [clickhouse]
    metrics:
      receivers: [otlp]
      exporters: [nop]
  telemetry:
    logs:
      level: warn
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: ${env:COLLECTOR_METRICS_HOST:-0.0.0.0}
                port: ${env:COLLECTOR_METRICS_PORT:-8888}

processors:
  memory_limiter:
    check_interval: 1s
    limit_mib: ${env:COLLECTOR_MEMORY_MIB:-1536}

  # These are for the audit trail alone. They hold digests, which only it can erase. Each context needs a group of its
  # own: in one list, all would run only for spans that have events.
  transform/audit_only:
    error_mode: propagate
    trace_statements:
      - statements: ['delete_key(resource.attributes, "spanledger.masked_values")']
      - statements: ['delete_key(scope.attributes, "spanledger.masked_values")']
      - statements: ['delete_key(spanevent.attributes, "spanledger.masked_values")']
      - statements:
          - delete_key(span.attributes, "spanledger.masked_values")
          - delete_key(span.attributes, "spanledger.readings")
    log_statements:
      - statements: ['delete_key(resource.attributes, "spanledger.masked_values")']
      - statements: ['delete_key(scope.attributes, "spanledger.masked_values")']
      - statements:
          - delete_key(log.attributes, "spanledger.masked_values")
          - delete_key(log.attributes, "spanledger.readings")

  # Badger indexes a span by its service's name, each key and each value together, and refuses it if that takes over
  # 65,000 bytes. Lists and maps can be shortened only as text, so they become text if the rest is still large.
  transform/fit_badger:
    error_mode: ignore
    trace_statements:
      - statements:
          - delete_matching_keys(resource.attributes, "(?s)^.{1000}")
          - truncate_all(resource.attributes, 20000, true, " [shortened for Jaeger]")
          - stringify_all(resource.attributes) where Len(String(resource.attributes)) > 40000
          - truncate_all(resource.attributes, 20000, true, " [shortened for Jaeger]")
      - statements:
          - delete_matching_keys(scope.attributes, "(?s)^.{1000}")
          - truncate_all(scope.attributes, 20000, true, " [shortened for Jaeger]")
          - stringify_all(scope.attributes) where Len(String(scope.attributes)) > 40000
          - truncate_all(scope.attributes, 20000, true, " [shortened for Jaeger]")
          - set(scope.name, Substring(scope.name, 0, 20000, true)) where Len(scope.name) > 20000
          - set(scope.version, Substring(scope.version, 0, 20000, true)) where Len(scope.version) > 20000
      - statements:
          - delete_matching_keys(spanevent.attributes, "(?s)^.{1000}")
          - truncate_all(spanevent.attributes, 20000, true, " [shortened for Jaeger]")
          - stringify_all(spanevent.attributes) where Len(String(spanevent.attributes)) > 40000
          - truncate_all(spanevent.attributes, 20000, true, " [shortened for Jaeger]")
          - set(spanevent.name, Substring(spanevent.name, 0, 20000, true)) where Len(spanevent.name) > 20000
      - statements:
          - delete_matching_keys(span.attributes, "(?s)^.{1000}")
          - truncate_all(span.attributes, 20000, true, " [shortened for Jaeger]")
          - stringify_all(span.attributes) where Len(String(span.attributes)) > 40000
          - truncate_all(span.attributes, 20000, true, " [shortened for Jaeger]")
          - set(span.name, Substring(span.name, 0, 20000, true)) where Len(span.name) > 20000
          - set(span.status.message, Substring(span.status.message, 0, 20000, true)) where Len(span.status.message) > 20000
          - set(span.trace_state, Substring(span.trace_state, 0, 20000, true)) where Len(span.trace_state) > 20000

  # An exporter that starts while ClickHouse is down never writes the column EventName, which then takes this.
  transform/event_name:
    error_mode: ignore
    log_statements:
      - set(log.attributes["event.name"], log.event_name) where log.event_name != "" and log.attributes["event.name"] == nil

  # An agent's root span comes last, and a run can fail after minutes. So each batch is judged as it arrives, and a
  # trace that nothing has kept yet is held until soon after its root, or for SAMPLE_WAIT at the most.
  tail_sampling:
    sampling_strategy: span-ingest
    decision_wait: ${env:SAMPLE_WAIT:-30m}
    decision_wait_after_root_received: ${env:SAMPLE_WAIT_AFTER_ROOT:-30s}
    num_traces: 100000
    maximum_trace_size_bytes: 67108864
    decision_cache:
      sampled_cache_size: 1000000
    sample_on_first_match: true
    policies:
      - name: share-of-the-rest
        type: probabilistic
        probabilistic:
          sampling_percentage: ${env:SAMPLE_PERCENT:-10}
      - name: error
        type: status_code
        status_code:
          status_codes: [ERROR]
      - name: slow
        type: latency
        latency:
          threshold_ms: ${env:SAMPLE_SLOW_MS:-60000}
      # The processor sets this mark.
      - name: high-risk-call
        type: boolean_attribute
        boolean_attribute:
          key: spanledger.high_risk
          value: true
      - name: audit-events
        type: ottl_condition
        ottl_condition:
          error_mode: silent
          span:
            - IsMatch(span.name, "^agent\\.(approval|policy_violation|error)$$")
            - span.attributes["agent.approver"] != nil or span.attributes["audit.approval_decision"] != nil
            - IsMatch(span.attributes["agent.status"], "(?i)^(fail|timeout|reject|den|block|pending)")
            - IsMatch(span.attributes["audit.status"], "(?i)^(fail|error|timeout|reject|den|block|pending)")
            - IsMatch(span.attributes["decision"], "(?i)^(reject|den|block)")
            - span.attributes["agent.budget_stop"] != nil
            - Double(span.attributes["agent.anomaly_score"]) >= ${env:SAMPLE_ANOMALY_SCORE:-1}
            - Double(resource.attributes["agent.anomaly_score"]) >= ${env:SAMPLE_ANOMALY_SCORE:-1}
            - >-
              Int(Coalesce([span.attributes["gen_ai.usage.input_tokens"], span.attributes["gen_ai.usage.prompt_tokens"],
              span.attributes["llm.token_count.prompt"], 0])) +
              Int(Coalesce([span.attributes["gen_ai.usage.output_tokens"], span.attributes["gen_ai.usage.completion_tokens"],
              span.attributes["llm.token_count.completion"], 0])) >= ${env:SAMPLE_TOKENS:-50000}
          spanevent:
            - IsMatch(spanevent.name, "approval|^agent\\.(policy_violation|error)$$|^exception$$|^gen_ai\\.tool\\.call\\.decision$$")
            - IsMatch(spanevent.attributes["agent.status"], "(?i)^(fail|timeout|reject|den|block|pending)")
            - spanevent.attributes["agent.budget_stop"] != nil

  # The rest is generated from spanledger's settings by `spanledger collector-config FILE`. Do not edit it.
  redaction/credentials:
    allow_all_keys: true
    blocked_key_patterns:
    - (?i)(?:^|[._-])(?:password|passwd|client[_-]?secret|api[_-]?key|(?:access|refresh|auth)[_-]?token|authorization|cookie)$$
    ignored_key_patterns: []
    allowed_values:
    - ^(?:$$|[$$%#{\[<])
    summary: silent
