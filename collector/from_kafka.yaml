# Feeds one receiver from the topics that to_kafka.yaml fills: `otelcol --config from_kafka.yaml`.
# Run one beside each receiver. Kafka shares the partitions, and so the traces, among them.

receivers:
  # A group for each topic. In a shared one the two clients of one Collector would wait for each other at every start.
  kafka/spans: &consumer
    brokers: ["${env:KAFKA_BROKER:-kafka:9092}"]
    group_id: spanledger_spans
    initial_offset: earliest
    traces:
      topics: [spanledger_spans]
    logs:
      topics: [spanledger_logs]
    # An offset moves only once spanledger has stored its message. One that it refuses holds up its partition.
    message_marking:
      after: true
      on_error: false
    # A message holds one trace, so many must be under way at once to fill a request.
    partition_processing:
      independent: true
      max_in_flight:
        records: 512
        bytes: 33554432
    error_backoff:
      enabled: true
      initial_interval: 1s
      max_interval: 10s
      multiplier: 2
      max_elapsed_time: 0
  kafka/logs:
    <<: *consumer
    group_id: spanledger_logs

exporters:
  otlp_grpc/spanledger:
    endpoint: ${env:SPANLEDGER_GRPC:-spanledger:4317}
    tls:
      insecure: true
    headers:
      authorization: Bearer ${env:INGEST_TOKEN:-lab-ingest-token}
    compression: none
    timeout: 60s
    # This queue only gathers messages into requests: none counts as done until its request is answered.
    sending_queue:
      wait_for_result: true
      block_on_overflow: true
      sizer: bytes
      queue_size: 268435456
      batch:
        flush_timeout: 200ms
        min_size: 524288
        max_size: 62914560
    retry_on_failure:
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0

service:
  pipelines:
    traces:
      receivers: [kafka/spans]
      exporters: [otlp_grpc/spanledger]
    logs:
      receivers: [kafka/logs]
      exporters: [otlp_grpc/spanledger]
  telemetry:
    logs:
      level: warn
    metrics:
      level: none
