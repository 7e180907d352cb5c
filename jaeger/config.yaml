# Jaeger v2, keeping its traces on disk. The defaults of the variables are those of docker-compose.yml.

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: ${env:JAEGER_LISTEN_GRPC:-0.0.0.0:4317}
        max_recv_msg_size_mib: 64
      http:
        endpoint: ${env:JAEGER_LISTEN_HTTP:-0.0.0.0:4318}

exporters:
  jaeger_storage_exporter:
    trace_storage: disk

extensions:
  jaeger_storage:
    backends:
      disk:
        badger:
          ephemeral: false
          directories:
            keys: ${env:JAEGER_DIRECTORY:-/badger}/keys
            values: ${env:JAEGER_DIRECTORY:-/badger}/values
          ttl:
            spans: ${env:TRACES_TTL:-336h}
  jaeger_query:
    storage:
      traces: disk
    ui:
      config_file: ${env:JAEGER_UI_CONFIG:-/etc/jaeger/ui.json}
    http:
      endpoint: ${env:JAEGER_QUERY_HTTP:-0.0.0.0:16686}
    grpc:
      endpoint: ${env:JAEGER_QUERY_GRPC:-127.0.0.1:16685}

service:
  extensions: [jaeger_storage, jaeger_query]
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [jaeger_storage_exporter]
  telemetry:
    logs:
      level: warn
    metrics:
      level: none
