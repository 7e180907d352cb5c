# Puts the audit branch into Kafka, in place of the queue on disk. It goes on top of config.yaml:
#
#   otelcol --config config.yaml --config to_kafka.yaml
#
# from_kafka.yaml takes it from there. Make both topics first, with three replicas, min.insync.replicas of 2,
# and max.message.bytes of 64 MiB.

exporters:
  # With no queue, a sender gets its OK only once every in-sync replica has the data.
  kafka:
    brokers: ["${env:KAFKA_BROKER:-kafka:9092}"]
    traces:
      topic: spanledger_spans
    logs:
      topic: spanledger_logs
    partition_traces_by_id: true
    partition_logs_by_trace_id: true
    timeout: 30s
    sending_queue:
      enabled: false
    retry_on_failure:
      enabled: false
    producer:
      required_acks: -1
      compression: zstd
      max_message_bytes: 67108864
      allow_auto_topic_creation: false

service:
  pipelines:
    traces:
      exporters: [kafka, forward/jaeger]
    logs:
      exporters: [kafka, forward/clickhouse]
