# Spreads the audit branch over several receivers, by trace id. It goes on top of config.yaml:
#
#   otelcol-contrib --config config.yaml --config balanced.yaml
#
# The load-balancing exporter is in the contrib image, and not in manifest.yaml.

exporters:
  load_balancing:
    routing_key: traceID
    resolver:
      dns:
        # A name with an address for each receiver. One that drops out of it has its traces sent to the others.
        hostname: ${env:SPANLEDGER_HOSTS:-spanledger}
        port: "4317"
    protocol:
      otlp:
        tls:
          insecure: true
        headers:
          authorization: Bearer ${env:INGEST_TOKEN:-lab-ingest-token}
        compression: none
        timeout: 60s
        # Each receiver's own queue would acknowledge from memory, so failures go back to the queue below.
        sending_queue:
          enabled: false
        retry_on_failure:
          enabled: false
    timeout: 60s
    sending_queue:
      enabled: true
      storage: file_storage
      sizer: bytes
      queue_size: ${env:QUEUE_BYTES:-8589934592}
      block_on_overflow: true
      num_consumers: 64
      batch:
        sizer: bytes
        min_size: 0
        max_size: 62914560
        flush_timeout: 200ms
    retry_on_failure:
      enabled: true
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0

service:
  pipelines:
    traces:
      exporters: [load_balancing, forward/jaeger]
    logs:
      exporters: [load_balancing, forward/clickhouse]
