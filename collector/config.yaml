#   OTLP ─ redact ─┬─ everything, through a queue on disk ─▶ spanledger
#                  ├─ traces, tail-sampled ─────────────────▶ Jaeger
#                  └─ logs ─────────────────────────────────▶ ClickHouse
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

connectors:
  forward/jaeger:

exporters:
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
    compress: ${env:CLICKHOUSE_COMPRESSION:-lz4}
    ttl: ${env:LOGS_TTL:-720h}
    sending_queue:
      storage: file_storage
      sizer: items
      queue_size: 5000000
      batch:
        flush_timeout: 1s
    retry_on_failure:
      max_elapsed_time: 0

  # Metrics are accepted and dropped, as the receiver does.
  nop:

extensions:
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
  extensions: [health_check, file_storage]
  pipelines:
    traces:
      receivers: [otlp]
      processors: &redact [memory_limiter, transform/gather, redaction/nested, transform/redact]
      exporters: [otlp_grpc/spanledger, forward/jaeger]
    traces/jaeger:
      receivers: [forward/jaeger]
      processors: [transform/high_risk, tail_sampling]
      exporters: [otlp_grpc/jaeger]
    logs:
      receivers: [otlp]
      processors: *redact
      exporters: [otlp_grpc/spanledger, clickhouse]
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
      - name: high-risk-tool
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
  transform/gather:
    error_mode: propagate
    trace_statements:
    - context: resource
      statements: &id001
      - replace_all_patterns(attributes, "value", "^", "\ue000")
    - context: scope
      statements: &id002
      - set(attributes["spanledger.name"], name) where name != ""
      - replace_all_patterns(attributes, "value", "^", "\ue000")
    - context: span
      statements:
      - set(attributes["spanledger.name"], name) where name != ""
      - set(attributes["spanledger.status.message"], status.message) where status.message != ""
      - set(attributes["spanledger.trace_state"], trace_state) where trace_state != ""
      - replace_all_patterns(attributes, "value", "^", "\ue000")
    - context: spanevent
      statements:
      - set(attributes["spanledger.name"], name) where name != ""
      - replace_all_patterns(attributes, "value", "^", "\ue000")
    log_statements:
    - context: resource
      statements: *id001
    - context: scope
      statements: *id002
    - context: log
      statements:
      - set(attributes["spanledger.body"], body) where body != nil
      - set(attributes["spanledger.event_name"], event_name) where event_name != ""
      - set(attributes["spanledger.severity_text"], severity_text) where severity_text != ""
      - replace_all_patterns(attributes, "value", "^", "\ue000")
  redaction/nested:
    allow_all_keys: true
    redact_all_types: true
    allowed_values:
    - "^\uE000"
    - ^(?:true|false|-?\d[\d.e+-]*|NaN|[+-]?Inf(?:inity)?|)$$
    blocked_values:
    - ^
    masking_string: "\uE001"
    summary: silent
  transform/redact:
    error_mode: propagate
    trace_statements:
    - context: resource
      statements: &id003
      - replace_all_patterns(attributes, "value", "(?s)^\ue001[^\\[{].*", "[WITHHELD:bytes]")
      - replace_all_patterns(attributes, "value", "^[\ue000\ue001]", "")
      - set(cache["text"], ToLowerCase(String(attributes)))
      - set(cache["digits"], true) where IsMatch(cache["text"], "\\d(?:[ .()-]{0,2}\\d){6}")
      - set(cache["number"], true) where cache["digits"] == true and IsMatch(cache["text"], "\\d(?:[ .()-]{0,2}\\d){6}(?:\\b|x)")
      - set(cache["iban"], true) where cache["digits"] == true and IsMatch(cache["text"], "(?:\\b|\\\\[a-z]|\\\\u....)[a-z]{2}\\d\\d")
      - set(cache["agent.session_id"], attributes["agent.session_id"]) where attributes["agent.session_id"] != nil
      - set(cache["agent.tenant_id"], attributes["agent.tenant_id"]) where attributes["agent.tenant_id"] != nil
      - set(cache["agent.user_id"], attributes["agent.user_id"]) where attributes["agent.user_id"] != nil
      - set(cache["gen_ai.conversation.id"], attributes["gen_ai.conversation.id"]) where attributes["gen_ai.conversation.id"] != nil
      - set(cache["session.id"], attributes["session.id"]) where attributes["session.id"] != nil
      - set(cache["user.id"], attributes["user.id"]) where attributes["user.id"] != nil
      - 'replace_all_patterns(attributes, "value", "(?P<before>)(?:-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----(?s:.*?)(?:-----END [A-Z ]*KEY(?: BLOCK)?-----|\\z))(?P<after>)", "$${before}[REDACTED:private_key]$${after}") where IsMatch(cache["text"], "-----begin")'
      - 'replace_all_patterns(attributes, "key", "(?P<before>)(?:-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----(?s:.*?)(?:-----END [A-Z ]*KEY(?: BLOCK)?-----|\\z))(?P<after>)", "$${before}[REDACTED:private_key]$${after}") where IsMatch(cache["text"], "-----begin")'
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "pass") or IsMatch(cache["text"], "pwd") or IsMatch(cache["text"], "otp")
      - replace_all_patterns(attributes, "value", "((?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:password]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?m:^)|\\\\n)[ \\t]*[\\w.-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:passwords?|passwd|pass[_. -]?phrase|(?:db|user|admin|root|smtp)[_. -]?(?:pwd|pass)|(?:\\b|[_.-])(?:pwd|otp))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:password]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "key")
      - replace_all_patterns(attributes, "value", "((?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:api_key]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?m:^)|\\\\n)[ \\t]*[\\w.-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:(?:api|access|secret|private|signing|encryption|master|account|license|subscription|client|app|ssh|auth)[_. -]?keys?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:api_key]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "secret") or IsMatch(cache["text"], "credential") or IsMatch(cache["text"], "connection")
      - replace_all_patterns(attributes, "value", "((?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:secret]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?m:^)|\\\\n)[ \\t]*[\\w.-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:secrets?|credentials?|connection[_. -]?string)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:secret]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "token[^s]") or IsMatch(cache["text"], "tokenstring") or IsMatch(cache["text"], "access.?tokens") or IsMatch(cache["text"], "refresh.?tokens") or IsMatch(cache["text"], "auth.?tokens") or IsMatch(cache["text"], "api.?tokens") or IsMatch(cache["text"], "bearer") or IsMatch(cache["text"], "jwt")
      - replace_all_patterns(attributes, "key", "(?i)((?:page|next|continuation|pagination|sync|first|per|last|bos|eos|pad|unk|sep|cls|mask|stop|unexpected)(?:[_. -]?output)?[_. -]?tok)(en)", "$${1}\ue002$$2") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?i)((?:page|next|continuation|pagination|sync|first|per|last|bos|eos|pad|unk|sep|cls|mask|stop|unexpected)(?:[_. -]?output)?[_. -]?tok)(en)", "$${1}\ue002$$2") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "((?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:token]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?m:^)|\\\\n)[ \\t]*[\\w.-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:token|(?:access|refresh|auth|api|bearer)[_. -]?tokens|(?:\\b|[_.-])(?:jwt))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:token]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "auth")
      - replace_all_patterns(attributes, "value", "((?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:authorization]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:authorization|(?:\\b|[_.-])(?:auth))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:authorization]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "cookie")
      - replace_all_patterns(attributes, "value", "((?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:cookie]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}):[ \\t]*)[^\\s\"'\\\\\\[][^\\r\\n\"'\\\\]*", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])[ \\t]*|--[\\w-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +|<[\\w.-]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})>)[^\\s\"'\\\\&<=>\\[(][^\\s\"'\\\\&<]*", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:insert\\s+into)\\s+[^\\s(]+\\s*\\([^()]*(?i:(?:cookies?)(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[^()]*\\)\\s*(?i:values)\\s*)(?:[^;\"\\\\]|\\\\[^\"\\\\])+", "$${key}$${q}[REDACTED:cookie]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "social") or IsMatch(cache["text"], "ssn")
      - replace_all_patterns(attributes, "value", "((?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:ssn]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:ssn]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:ssn]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:ssn]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:ssn]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:social[_. -]?security[_. -]?(?:number|no)|(?:\\b|[_.-])(?:ssn))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])\\s*)\\+?[\\d(][\\d ().x-]*\\d", "$${key}$${q}[REDACTED:ssn]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "card") or IsMatch(cache["text"], "cvv") or IsMatch(cache["text"], "cvc")
      - replace_all_patterns(attributes, "value", "((?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:card]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:card]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:card]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:card]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:card]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:credit[_. -]?card|card[_. -]?(?:number|num)|(?:\\b|[_.-])(?:cvv2?|cvc))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])\\s*)\\+?[\\d(][\\d ().x-]*\\d", "$${key}$${q}[REDACTED:card]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - set(cache["key"], false)
      - set(cache["key"], true) where IsMatch(cache["text"], "phone")
      - replace_all_patterns(attributes, "value", "((?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}))((?:\\\\*[\"'])?\\s*[:=]\\s*(?:(?i:true|false|null|none|nil)\\b|(?:\\\\*[\"'])?\\[REDACTED:|\\\\*\"\\\\*\"|''|\\[\\]|\\{\\}))", "$${1}\ue002$$2") where cache["key"] == true
      - set(cache["masked"], attributes) where cache["key"] == true
      - keep_matching_keys(cache["masked"], "(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})$$") where cache["key"] == true
      - stringify_all(cache["masked"]) where cache["key"] == true
      - replace_all_patterns(cache["masked"], "value", "(?s)^.+$$", "[REDACTED:phone]") where cache["key"] == true
      - merge_maps(attributes, cache["masked"], "upsert") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\")(?:[^\"\\\\]|\\\\.)*", "$${key}$${q}[REDACTED:phone]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\+\")(?:[^\"\\\\]|\\\\+[^\"\\\\]|\\\\\\\\\\\\\")*", "$${key}$${q}[REDACTED:phone]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?:(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?:\\\\*[\"']\\s*,\\s*(?:\\\\*[\"'])?[Vv]alue(?:\\\\*[\"'])?\\s*[:=]|(?:\\\\*[\"']|`|%22)?\\]?[ \\t]*(?:=>|:=|==|=|:|%3[ADad]))\\s*|(?:[\\[,]\\s*\\[|\\()b?\\\\*[\"'][\\w.-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})\\\\*[\"'],\\s*|--[\\w-]*(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2}) +)(?:[bru]|[A-Za-z]+\\()?\\\\*')(?:[^'\"\\\\]|\\\\+[^'\\\\]|''|\"[^,:\\]}])*", "$${key}$${q}[REDACTED:phone]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})(?P<q>\\\\*[\"'])\\s*:\\s*)(?:[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{](?:[^\\[\\]{}]|[\\[{][^\\[\\]{}]*[\\]}])*[\\]}])*[\\]}])*[\\]}]|[\\w.+-]+)", "$${key}$${q}[REDACTED:phone]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<key>(?i:(?:phone[_. -]?(?:number|no)|telephone|(?:\\b|[_.-])(?:phone))(?:[_. -]?(?:value|string|text|hash|confirm(?:ation)?|old|new|plain|raw|b64|base64|pem|header|prod|dev|test|[0-9]{1,4})){0,2})[ \\t]*(?:=>|:=|==|=|:|%3[ADad])\\s*)\\+?[\\d(][\\d ().x-]*\\d", "$${key}$${q}[REDACTED:phone]$${q}") where cache["key"] == true
      - replace_all_patterns(attributes, "key", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "\ue002", "") where cache["key"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>://[^\\s/:@\"'\\\\]*:)(?:[^\\s/\"'\\\\\\[][^\\s/\"'\\\\]*)(?P<after>@)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "://[^\\s/]*@")
      - replace_all_patterns(attributes, "key", "(?P<before>://[^\\s/:@\"'\\\\]*:)(?:[^\\s/\"'\\\\\\[][^\\s/\"'\\\\]*)(?P<after>@)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "://[^\\s/]*@")
      - replace_all_patterns(attributes, "value", "(?P<before>\\bcurl\\b[^\\n|;]*? (?:-u|--user) [\"']?[^\\s:\"']+:)(?:[^\\s\"'\\\\\\[][^\\s\"'\\\\]*)(?P<after>)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "curl")
      - replace_all_patterns(attributes, "key", "(?P<before>\\bcurl\\b[^\\n|;]*? (?:-u|--user) [\"']?[^\\s:\"']+:)(?:[^\\s\"'\\\\\\[][^\\s\"'\\\\]*)(?P<after>)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "curl")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:eyJ)[A-Za-z0-9_-]{8,}\\.[A-Za-z0-9_-]{2,}\\.[A-Za-z0-9_-]*)(?P<after>)", "$${before}[REDACTED:jwt]$${after}") where IsMatch(cache["text"], "eyj")
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:eyJ)[A-Za-z0-9_-]{8,}\\.[A-Za-z0-9_-]{2,}\\.[A-Za-z0-9_-]*)(?P<after>)", "$${before}[REDACTED:jwt]$${after}") where IsMatch(cache["text"], "eyj")
      - set(cache["aws_key 3"], true) where IsMatch(cache["text"], "akia") or IsMatch(cache["text"], "asia") or IsMatch(cache["text"], "abia") or IsMatch(cache["text"], "acca")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]{16}\\b)(?P<after>)", "$${before}[REDACTED:aws_key]$${after}") where cache["aws_key 3"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]{16}\\b)(?P<after>)", "$${before}[REDACTED:aws_key]$${after}") where cache["aws_key 3"] == true
      - set(cache["github_token 4"], true) where IsMatch(cache["text"], "gh[pousr]_") or IsMatch(cache["text"], "github_pat_")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:gh[pousr]_|github_pat_)\\w{20,})(?P<after>)", "$${before}[REDACTED:github_token]$${after}") where cache["github_token 4"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:gh[pousr]_|github_pat_)\\w{20,})(?P<after>)", "$${before}[REDACTED:github_token]$${after}") where cache["github_token 4"] == true
      - set(cache["slack_token 5"], true) where IsMatch(cache["text"], "xox[abeoprs]-") or IsMatch(cache["text"], "xapp-")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:xox[abeoprs]-|xapp-)[A-Za-z0-9-]{10,})(?P<after>)", "$${before}[REDACTED:slack_token]$${after}") where cache["slack_token 5"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:xox[abeoprs]-|xapp-)[A-Za-z0-9-]{10,})(?P<after>)", "$${before}[REDACTED:slack_token]$${after}") where cache["slack_token 5"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>hooks\\.slack\\.com/[a-z]+/)(?:[A-Za-z0-9/]{20,})(?P<after>)", "$${before}[REDACTED:slack_token]$${after}") where IsMatch(cache["text"], "hooks\\.slack")
      - replace_all_patterns(attributes, "key", "(?P<before>hooks\\.slack\\.com/[a-z]+/)(?:[A-Za-z0-9/]{20,})(?P<after>)", "$${before}[REDACTED:slack_token]$${after}") where IsMatch(cache["text"], "hooks\\.slack")
      - set(cache["api_key 7"], true) where IsMatch(cache["text"], "sk-(?:ant|proj|svcacct|admin|or|lf)-") or IsMatch(cache["text"], "sk_(?:live|test)_") or IsMatch(cache["text"], "rk_(?:live|test)_")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:sk-(?:ant|proj|svcacct|admin|or|lf)-|sk_(?:live|test)_|rk_(?:live|test)_)[A-Za-z0-9_-]{8,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 7"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:sk-(?:ant|proj|svcacct|admin|or|lf)-|sk_(?:live|test)_|rk_(?:live|test)_)[A-Za-z0-9_-]{8,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 7"] == true
      - set(cache["api_key 8"], true) where IsMatch(cache["text"], "aiza") or IsMatch(cache["text"], "ya29\\.") or IsMatch(cache["text"], "gocspx-") or IsMatch(cache["text"], "glpat-") or IsMatch(cache["text"], "nvapi-") or IsMatch(cache["text"], "pypi-age") or IsMatch(cache["text"], "lsv2_(?:pt|sk)_")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:AIza|ya29\\.|GOCSPX-|glpat-|nvapi-|pypi-AgE|lsv2_(?:pt|sk)_)[A-Za-z0-9_-]{20,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 8"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:AIza|ya29\\.|GOCSPX-|glpat-|nvapi-|pypi-AgE|lsv2_(?:pt|sk)_)[A-Za-z0-9_-]{20,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 8"] == true
      - set(cache["api_key 9"], true) where IsMatch(cache["text"], "hf_") or IsMatch(cache["text"], "gsk_") or IsMatch(cache["text"], "xai-") or IsMatch(cache["text"], "pplx-") or IsMatch(cache["text"], "r8_") or IsMatch(cache["text"], "npm_") or IsMatch(cache["text"], "whsec_") or IsMatch(cache["text"], "dop_v1_") or IsMatch(cache["text"], "shpat_") or IsMatch(cache["text"], "dapi")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:hf_|gsk_|xai-|pplx-|r8_|npm_|whsec_|dop_v1_|shpat_|dapi)[A-Za-z0-9]{30,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 9"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:hf_|gsk_|xai-|pplx-|r8_|npm_|whsec_|dop_v1_|shpat_|dapi)[A-Za-z0-9]{30,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where cache["api_key 9"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:SG\\.)[A-Za-z0-9_-]{16,}\\.[A-Za-z0-9_-]{16,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where IsMatch(cache["text"], "sg\\.")
      - replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}))(?:(?:SG\\.)[A-Za-z0-9_-]{16,}\\.[A-Za-z0-9_-]{16,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where IsMatch(cache["text"], "sg\\.")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:sk-[A-Za-z0-9_-]{16,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where IsMatch(cache["text"], "sk-")
      - replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:sk-[A-Za-z0-9_-]{16,})(?P<after>)", "$${before}[REDACTED:api_key]$${after}") where IsMatch(cache["text"], "sk-")
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})[Bb]earer(?: |%20))(?:[A-Za-z0-9._~+/-]{8,}=*)(?P<after>)", "$${before}[REDACTED:token]$${after}") where IsMatch(cache["text"], "bearer")'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})[Bb]earer(?: |%20))(?:[A-Za-z0-9._~+/-]{8,}=*)(?P<after>)", "$${before}[REDACTED:token]$${after}") where IsMatch(cache["text"], "bearer")'
      - set(cache["token 13"], true) where IsMatch(cache["text"], "key=") or IsMatch(cache["text"], "code=") or IsMatch(cache["text"], "sig=") or IsMatch(cache["text"], "signature=")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:[?&]|\\\\u0026)(?i:key|code|sig|(?:x-amz-|x-goog-)?signature)=)(?:[A-Za-z0-9._~+/%=-]{12,})(?P<after>)", "$${before}[REDACTED:token]$${after}") where cache["token 13"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:[?&]|\\\\u0026)(?i:key|code|sig|(?:x-amz-|x-goog-)?signature)=)(?:[A-Za-z0-9._~+/%=-]{12,})(?P<after>)", "$${before}[REDACTED:token]$${after}") where cache["token 13"] == true
      - set(cache["password 14"], true) where IsMatch(cache["text"], "identified") or IsMatch(cache["text"], "password +'")
      - replace_all_patterns(attributes, "value", "(?P<before>(?i:\\bidentified (?:with \\w+ )?by|\\bpassword) +')(?:(?:[^'\\[]|'')(?:[^']|'')*)(?P<after>)", "$${before}[REDACTED:password]$${after}") where cache["password 14"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?i:\\bidentified (?:with \\w+ )?by|\\bpassword) +')(?:(?:[^'\\[]|'')(?:[^']|'')*)(?P<after>)", "$${before}[REDACTED:password]$${after}") where cache["password 14"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>(?i:\\bpassword is) )(?:[^\\s\"'\\\\\\[][^\\s\"'\\\\]{3,})(?P<after>)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "password is")
      - replace_all_patterns(attributes, "key", "(?P<before>(?i:\\bpassword is) )(?:[^\\s\"'\\\\\\[][^\\s\"'\\\\]{3,})(?P<after>)", "$${before}[REDACTED:password]$${after}") where IsMatch(cache["text"], "password is")
      - set(cache["agent.approver"], attributes["agent.approver"]) where attributes["agent.approver"] != nil
      - set(cache["audit.approver"], attributes["audit.approver"]) where attributes["audit.approver"] != nil
      - set(cache["email 0"], true) where IsMatch(cache["text"], "@") or IsMatch(cache["text"], "%40") or IsMatch(cache["text"], "u0040")
      - replace_all_patterns(attributes, "value", "(?P<before>\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}|)(?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}_](?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}._+-]|'[A-Za-z]|%2B)*(?:@|%40|\\\\u0040)(?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}-]+\\.)+[A-Za-z]{2,})(?P<after>)", "$${before}[REDACTED:email]$${after}") where cache["email 0"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2}|)(?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}_](?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}._+-]|'[A-Za-z]|%2B)*(?:@|%40|\\\\u0040)(?:[A-Za-z0-9\\x{C0}-\\x{24F}\\x{370}-\\x{4FF}-]+\\.)+[A-Za-z]{2,})(?P<after>)", "$${before}[REDACTED:email]$${after}") where cache["email 0"] == true
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:(?:NO)\\d\\d(?: ?[A-Z0-9]{4}){2} ?[A-Z0-9]{3}|(?:no)\\d\\d[a-z0-9]{11}|(?:BE)\\d\\d(?: ?[A-Z0-9]{4}){3}|(?:DK|FI|FK|FO|GL|NL|SD)\\d\\d(?: ?[A-Z0-9]{4}){3} ?[A-Z0-9]{2}|(?:dk|fi|fk|fo|gl|nl|sd)\\d\\d[a-z0-9]{14}|(?:MK|SI)\\d\\d(?: ?[A-Z0-9]{4}){3} ?[A-Z0-9]{3}|(?:mk|si)\\d\\d[a-z0-9]{15}|(?:AT|BA|EE|KZ|LT|LU|MN|XK)\\d\\d(?: ?[A-Z0-9]{4}){4}|(?:at|kz|lt|lu|mn|xk)\\d\\d[a-z0-9]{16}|(?:CH|HR|LI|LV)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{1}|(?:ch|hr|li|lv)\\d\\d[a-z0-9]{17}|(?:BG|BH|CR|DE|GB|GE|IE|ME|RS|VA)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{2}|(?:bg|bh|cr|gb|ge|ie|me|rs|va)\\d\\d[a-z0-9]{18}|(?:AE|GI|IL|IQ|OM|SO|TL)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{3}|(?:gi|il|iq|om|so|tl)\\d\\d[a-z0-9]{19}|(?:AD|CZ|ES|MD|PK|RO|SA|SE|SK|TN|VG)\\d\\d(?: ?[A-Z0-9]{4}){5}|(?:cz|es|md|pk|ro|sa|se|sk|tn|vg)\\d\\d[a-z0-9]{20}|(?:LY|PT|ST)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{1}|(?:ly|pt|st)\\d\\d[a-z0-9]{21}|(?:IS|TR)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{2}|(?:is|tr)\\d\\d[a-z0-9]{22}|(?:BI|DJ|FR|GR|IT|MC|MR|SM)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{3}|(?:bi|dj|fr|gr|it|mc|mr|sm)\\d\\d[a-z0-9]{23}|(?:AL|AZ|BY|CY|DO|GT|HN|HU|LB|NI|PL|SV)\\d\\d(?: ?[A-Z0-9]{4}){6}|(?:al|az|by|cy|do|gt|hn|hu|lb|ni|pl|sv)\\d\\d[a-z0-9]{24}|(?:BR|EG|PS|QA|UA)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{1}|(?:br|eg|ps|qa|ua)\\d\\d[a-z0-9]{25}|(?:JO|KW|MU|YE)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{2}|(?:jo|kw|mu|ye)\\d\\d[a-z0-9]{26}|(?:MT|SC)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{3}|(?:mt|sc)\\d\\d[a-z0-9]{27}|(?:LC)\\d\\d(?: ?[A-Z0-9]{4}){7}|(?:lc)\\d\\d[a-z0-9]{28}|(?:RU)\\d\\d(?: ?[A-Z0-9]{4}){7} ?[A-Z0-9]{1}|(?:ru)\\d\\d[a-z0-9]{29})\\b)(?P<after>)", "$${before}[REDACTED:iban]$${after}") where cache["iban"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:(?:NO)\\d\\d(?: ?[A-Z0-9]{4}){2} ?[A-Z0-9]{3}|(?:no)\\d\\d[a-z0-9]{11}|(?:BE)\\d\\d(?: ?[A-Z0-9]{4}){3}|(?:DK|FI|FK|FO|GL|NL|SD)\\d\\d(?: ?[A-Z0-9]{4}){3} ?[A-Z0-9]{2}|(?:dk|fi|fk|fo|gl|nl|sd)\\d\\d[a-z0-9]{14}|(?:MK|SI)\\d\\d(?: ?[A-Z0-9]{4}){3} ?[A-Z0-9]{3}|(?:mk|si)\\d\\d[a-z0-9]{15}|(?:AT|BA|EE|KZ|LT|LU|MN|XK)\\d\\d(?: ?[A-Z0-9]{4}){4}|(?:at|kz|lt|lu|mn|xk)\\d\\d[a-z0-9]{16}|(?:CH|HR|LI|LV)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{1}|(?:ch|hr|li|lv)\\d\\d[a-z0-9]{17}|(?:BG|BH|CR|DE|GB|GE|IE|ME|RS|VA)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{2}|(?:bg|bh|cr|gb|ge|ie|me|rs|va)\\d\\d[a-z0-9]{18}|(?:AE|GI|IL|IQ|OM|SO|TL)\\d\\d(?: ?[A-Z0-9]{4}){4} ?[A-Z0-9]{3}|(?:gi|il|iq|om|so|tl)\\d\\d[a-z0-9]{19}|(?:AD|CZ|ES|MD|PK|RO|SA|SE|SK|TN|VG)\\d\\d(?: ?[A-Z0-9]{4}){5}|(?:cz|es|md|pk|ro|sa|se|sk|tn|vg)\\d\\d[a-z0-9]{20}|(?:LY|PT|ST)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{1}|(?:ly|pt|st)\\d\\d[a-z0-9]{21}|(?:IS|TR)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{2}|(?:is|tr)\\d\\d[a-z0-9]{22}|(?:BI|DJ|FR|GR|IT|MC|MR|SM)\\d\\d(?: ?[A-Z0-9]{4}){5} ?[A-Z0-9]{3}|(?:bi|dj|fr|gr|it|mc|mr|sm)\\d\\d[a-z0-9]{23}|(?:AL|AZ|BY|CY|DO|GT|HN|HU|LB|NI|PL|SV)\\d\\d(?: ?[A-Z0-9]{4}){6}|(?:al|az|by|cy|do|gt|hn|hu|lb|ni|pl|sv)\\d\\d[a-z0-9]{24}|(?:BR|EG|PS|QA|UA)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{1}|(?:br|eg|ps|qa|ua)\\d\\d[a-z0-9]{25}|(?:JO|KW|MU|YE)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{2}|(?:jo|kw|mu|ye)\\d\\d[a-z0-9]{26}|(?:MT|SC)\\d\\d(?: ?[A-Z0-9]{4}){6} ?[A-Z0-9]{3}|(?:mt|sc)\\d\\d[a-z0-9]{27}|(?:LC)\\d\\d(?: ?[A-Z0-9]{4}){7}|(?:lc)\\d\\d[a-z0-9]{28}|(?:RU)\\d\\d(?: ?[A-Z0-9]{4}){7} ?[A-Z0-9]{1}|(?:ru)\\d\\d[a-z0-9]{29})\\b)(?P<after>)", "$${before}[REDACTED:iban]$${after}") where cache["iban"] == true'
      - replace_all_patterns(attributes, "value", "(\\\\*\")(\\s*:\\s*)(?:4\\d{12}(?:\\d{3}){0,2}|(?:2[2-7]|5[1-5])\\d{14}|3[47]\\d{13}|3[0689]\\d{12,17}|35\\d{14,17}|(?:1800|2131)\\d{11}|(?:5[06-8]|6\\d)\\d{10,17}|0604\\d{8,15})(\\s*[,}])", "$$1$$2$${1}[REDACTED:card]$$1$$3") where cache["number"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:4\\d{12}(?:\\d{3}){0,2}|(?:2[2-7]|5[1-5])\\d{14}|3[47]\\d{13}|3[0689]\\d{12,17}|35\\d{14,17}|(?:1800|2131)\\d{11}|(?:5[06-8]|6\\d)\\d{10,17}|0604\\d{8,15}|[2-6]\\d{3}(?:(?:[ -]\\d{4}){3}(?:[ -]\\d{3})?|[ -]\\d{6}[ -]\\d{4,5}))(?P<after>\\b)", "$${before}[REDACTED:card]$${after}") where cache["number"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:4\\d{12}(?:\\d{3}){0,2}|(?:2[2-7]|5[1-5])\\d{14}|3[47]\\d{13}|3[0689]\\d{12,17}|35\\d{14,17}|(?:1800|2131)\\d{11}|(?:5[06-8]|6\\d)\\d{10,17}|0604\\d{8,15}|[2-6]\\d{3}(?:(?:[ -]\\d{4}){3}(?:[ -]\\d{3})?|[ -]\\d{6}[ -]\\d{4,5}))(?P<after>\\b)", "$${before}[REDACTED:card]$${after}") where cache["number"] == true
      - replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:\\d{3}-\\d\\d-\\d{4})(?P<after>\\b)", "$${before}[REDACTED:ssn]$${after}") where IsMatch(cache["text"], "-\\d\\d-\\d{4}")
      - replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:\\d{3}-\\d\\d-\\d{4})(?P<after>\\b)", "$${before}[REDACTED:ssn]$${after}") where IsMatch(cache["text"], "-\\d\\d-\\d{4}")
      - set(cache["ssn 4"], true) where IsMatch(cache["text"], "ssn") or IsMatch(cache["text"], "social security")
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?i:\\bssn|social security(?: number)?)(?: is)?(?:[\\s:#.=-]|\\\\[nr])+)(?:\\d{3} ?\\d\\d ?\\d{4})(?P<after>\\b)", "$${before}[REDACTED:ssn]$${after}") where cache["ssn 4"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?i:\\bssn|social security(?: number)?)(?: is)?(?:[\\s:#.=-]|\\\\[nr])+)(?:\\d{3} ?\\d\\d ?\\d{4})(?P<after>\\b)", "$${before}[REDACTED:ssn]$${after}") where cache["ssn 4"] == true'
      - replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)(?:\\.(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)){3})(?P<after>\\b)", "$${before}[REDACTED:ip]$${after}") where IsMatch(cache["text"], "\\.\\d+\\.\\d+\\.\\d")
      - replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)(?:\\.(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)){3})(?P<after>\\b)", "$${before}[REDACTED:ip]$${after}") where IsMatch(cache["text"], "\\.\\d+\\.\\d+\\.\\d")
      - set(cache["ip 6"], true) where IsMatch(cache["text"], "::") or IsMatch(cache["text"], ":\\w+:\\w+:\\w+:")
      - replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:[0-9A-Fa-f]{1,4}(?::[0-9A-Fa-f]{1,4}){7}|[0-9A-Fa-f]{4}(?::[0-9A-Fa-f]{1,4}){0,5}:(?::[0-9A-Fa-f]{1,4}){1,6})(?P<after>\\b)", "$${before}[REDACTED:ip]$${after}") where cache["ip 6"] == true
      - replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:[0-9A-Fa-f]{1,4}(?::[0-9A-Fa-f]{1,4}){7}|[0-9A-Fa-f]{4}(?::[0-9A-Fa-f]{1,4}){0,5}:(?::[0-9A-Fa-f]{1,4}){1,6})(?P<after>\\b)", "$${before}[REDACTED:ip]$${after}") where cache["ip 6"] == true
      - 'replace_all_patterns(attributes, "value", "(?P<before>\\B|\\\\[nrt])(?:\\+[1-9]\\d{0,2}[ .-]?(?:\\(\\d{1,4}\\)[ .-]?)?\\d(?:[ .-]?\\d){6,12}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>\\B|\\\\[nrt])(?:\\+[1-9]\\d{0,2}[ .-]?(?:\\(\\d{1,4}\\)[ .-]?)?\\d(?:[ .-]?\\d){6,12}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "value", "(?P<before>)(?:\\(\\d{2,4}\\) ?\\d{3,4}[ .-]\\d{3,4}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>)(?:\\(\\d{2,4}\\) ?\\d{3,4}[ .-]\\d{3,4}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:(?:00)?1[.-])?\\d{3}[.-]\\d{3}[.-]\\d{4}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:(?:(?:00)?1[.-])?\\d{3}[.-]\\d{3}[.-]\\d{4}(?: ?x\\d{1,5})?)(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})(?i:(?:(?:tele|cell ?)?phone|tel|mobile|cell|fax|whatsapp|(?:call|text|reach|contact) (?:me|us|him|her|them))(?: (?:number|no))?(?: (?:is|at|on))?)(?:[\\s:#.=-]|\\\\[nr]){1,4})(?:\\d(?:[ .-]?\\d){6,13})(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?:\\b|\\\\[nrt]|\\\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})(?i:(?:(?:tele|cell ?)?phone|tel|mobile|cell|fax|whatsapp|(?:call|text|reach|contact) (?:me|us|him|her|them))(?: (?:number|no))?(?: (?:is|at|on))?)(?:[\\s:#.=-]|\\\\[nr]){1,4})(?:\\d(?:[ .-]?\\d){6,13})(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "value", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:0[1-9]\\d{0,3}(?:(?: \\d{2,4}){2,4}|[ -]\\d{6,8})|0[1-9](?:\\.\\d\\d){4})(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - 'replace_all_patterns(attributes, "key", "(?P<before>(?:^|[^\\w.\\\\-]|\\\\[nrt]))(?:0[1-9]\\d{0,3}(?:(?: \\d{2,4}){2,4}|[ -]\\d{6,8})|0[1-9](?:\\.\\d\\d){4})(?P<after>\\b)", "$${before}[REDACTED:phone]$${after}") where cache["number"] == true'
      - set(attributes["agent.approver"], cache["agent.approver"]) where cache["agent.approver"] != nil
      - set(attributes["audit.approver"], cache["audit.approver"]) where cache["audit.approver"] != nil
      - set(attributes["agent.session_id"], Concat([attributes["agent.session_id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["agent.session_id"]], " ")), 0, 32)], " digest=")) where cache["agent.session_id"] != nil and cache["agent.session_id"] != attributes["agent.session_id"]
      - set(attributes["agent.tenant_id"], Concat([attributes["agent.tenant_id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["agent.tenant_id"]], " ")), 0, 32)], " digest=")) where cache["agent.tenant_id"] != nil and cache["agent.tenant_id"] != attributes["agent.tenant_id"]
      - set(attributes["agent.user_id"], Concat([attributes["agent.user_id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["agent.user_id"]], " ")), 0, 32)], " digest=")) where cache["agent.user_id"] != nil and cache["agent.user_id"] != attributes["agent.user_id"]
      - set(attributes["gen_ai.conversation.id"], Concat([attributes["gen_ai.conversation.id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["gen_ai.conversation.id"]], " ")), 0, 32)], " digest=")) where cache["gen_ai.conversation.id"] != nil and cache["gen_ai.conversation.id"] != attributes["gen_ai.conversation.id"]
      - set(attributes["session.id"], Concat([attributes["session.id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["session.id"]], " ")), 0, 32)], " digest=")) where cache["session.id"] != nil and cache["session.id"] != attributes["session.id"]
      - set(attributes["user.id"], Concat([attributes["user.id"], Substring(SHA256(Concat(["${env:REDACTION_SALT:-lab}", cache["user.id"]], " ")), 0, 32)], " digest=")) where cache["user.id"] != nil and cache["user.id"] != attributes["user.id"]
    - context: scope
      statements: *id003
    - context: scope
      statements: &id004
      - set(name, attributes["spanledger.name"]) where attributes["spanledger.name"] != nil
      - delete_key(attributes, "spanledger.name")
    - context: span
      statements: *id003
    - context: span
      statements:
      - set(name, attributes["spanledger.name"]) where attributes["spanledger.name"] != nil
      - set(status.message, attributes["spanledger.status.message"]) where attributes["spanledger.status.message"] != nil
      - set(trace_state, attributes["spanledger.trace_state"]) where attributes["spanledger.trace_state"] != nil
      - delete_key(attributes, "spanledger.name")
      - delete_key(attributes, "spanledger.status.message")
      - delete_key(attributes, "spanledger.trace_state")
      - set(attributes["otel.links"], "[WITHHELD:links]") where Len(links) > 0 and "${env:KEEP_SPAN_LINKS:-false}" != "true"
      - set(links, nil) where Len(links) > 0 and "${env:KEEP_SPAN_LINKS:-false}" != "true"
    - context: spanevent
      statements: *id003
    - context: spanevent
      statements:
      - set(name, attributes["spanledger.name"]) where attributes["spanledger.name"] != nil
      - delete_key(attributes, "spanledger.name")
    log_statements:
    - context: resource
      statements: *id003
    - context: scope
      statements: *id003
    - context: scope
      statements: *id004
    - context: log
      statements: *id003
    - context: log
      statements:
      - set(body, attributes["spanledger.body"]) where attributes["spanledger.body"] != nil
      - set(event_name, attributes["spanledger.event_name"]) where attributes["spanledger.event_name"] != nil
      - set(severity_text, attributes["spanledger.severity_text"]) where attributes["spanledger.severity_text"] != nil
      - delete_key(attributes, "spanledger.body")
      - delete_key(attributes, "spanledger.event_name")
      - delete_key(attributes, "spanledger.severity_text")
  transform/high_risk:
    error_mode: ignore
    trace_statements:
    - context: span
      statements:
      - set(attributes["spanledger.high_risk"], true) where IsMatch(attributes["agent.tool_name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["gen_ai.tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["agent.tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["audit.tool_name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["ai.toolCall.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or (HasPrefix(name, "agent.tool_call.") and IsMatch(name, "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$"))
    - context: spanevent
      statements:
      - set(span.attributes["spanledger.high_risk"], true) where IsMatch(attributes["agent.tool_name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["gen_ai.tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["agent.tool.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["audit.tool_name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$") or IsMatch(attributes["ai.toolCall.name"], "(?i)(?:^|__|[./:])(?:delete[_. -]?.*|drop[_. -]?.*|truncate.*|execute[_. -]?.*|update[_. -]?config)$$")
