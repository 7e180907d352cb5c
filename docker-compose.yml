# Agents export to 4317 (gRPC) or 4318 (HTTP). See docs/stack.md; .env.example lists what can be set.
name: spanledger

services:
  collector:
    build:
      context: .
      target: collector
    command: [--config=/etc/otelcol/config.yaml]
    environment:
      CLICKHOUSE_COLLECTOR_PASSWORD: ${CLICKHOUSE_COLLECTOR_PASSWORD:-lab-collector}
      INGEST_TOKEN: ${INGEST_TOKEN:-lab-ingest-token}
      PROCESSOR_TOKEN: ${PROCESSOR_TOKEN:-lab-processor-token}
      SAMPLE_PERCENT: ${SAMPLE_PERCENT:-100}
      SAMPLE_SLOW_MS: ${SAMPLE_SLOW_MS:-60000}
      SAMPLE_TOKENS: ${SAMPLE_TOKENS:-50000}
      SAMPLE_ANOMALY_SCORE: ${SAMPLE_ANOMALY_SCORE:-1}
      SAMPLE_WAIT: ${SAMPLE_WAIT:-30m}
      LOGS_TTL: ${LOGS_TTL:-720h}
    volumes:
      - ./collector/config.yaml:/etc/otelcol/config.yaml:ro
      - queue:/var/lib/otelcol
    ports:
      - 127.0.0.1:4317:4317
      - 127.0.0.1:4318:4318
    mem_limit: 2g
    healthcheck:
      test: [CMD, /bin/wget, -q, --spider, "http://127.0.0.1:13133/"]
      <<: &timing {interval: 5s, timeout: 5s, retries: 12, start_period: 30s}
    depends_on:
      jaeger: {condition: service_healthy}
      processor: {condition: service_healthy}
    restart: unless-stopped

  processor:
    build: &program
      context: .
      target: spanledger
    command: [processor, --host=0.0.0.0, --forward-to=collector:4319]
    environment:
      SPANLEDGER_CONFIG: /etc/spanledger.yaml
      SPANLEDGER_PROCESSOR_TOKEN: ${PROCESSOR_TOKEN:-lab-processor-token}
    volumes:
      - ./spanledger.yaml:/etc/spanledger.yaml:ro
      # For the digest key, which the receiver makes at its first start.
      - keys:/data:ro
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4321))"]
      <<: *timing
    depends_on:
      spanledger: {condition: service_healthy}
    stop_grace_period: 30s
    restart: unless-stopped

  spanledger:
    build: *program
    environment:
      SPANLEDGER_CLICKHOUSE: http://writer:${CLICKHOUSE_WRITER_PASSWORD:-lab-writer}@clickhouse:8123
      SPANLEDGER_CONFIG: /etc/spanledger.yaml
      INGEST_TOKEN: ${INGEST_TOKEN:-lab-ingest-token}
      ADMIN_TOKEN: ${ADMIN_TOKEN:-lab-admin-token-1}
    volumes:
      - ./spanledger.yaml:/etc/spanledger.yaml:ro
      - keys:/data
    ports:
      - 127.0.0.1:4320:4318
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4318/readyz')"]
      <<: *timing
    depends_on:
      migrate: {condition: service_completed_successfully}
    stop_grace_period: 30s
    restart: unless-stopped

  migrate:
    build: *program
    command: [migrate]
    environment:
      SPANLEDGER_CLICKHOUSE: http://migrator:${CLICKHOUSE_MIGRATOR_PASSWORD:-lab-migrator}@clickhouse:8123
    depends_on:
      clickhouse: {condition: service_healthy}

  # For `erase`, `archive`, `restore` and `retention`, which the receiver's own user may not do.
  custody:
    build: *program
    profiles: [custody]
    command: [retention]
    environment:
      SPANLEDGER_CLICKHOUSE: http://migrator:${CLICKHOUSE_MIGRATOR_PASSWORD:-lab-migrator}@clickhouse:8123
      SPANLEDGER_CONFIG: /etc/spanledger.yaml
    volumes:
      - ./spanledger.yaml:/etc/spanledger.yaml:ro
      - keys:/data

  clickhouse:
    image: clickhouse/clickhouse-server:26.11
    environment:
      CLICKHOUSE_MIGRATOR_PASSWORD: ${CLICKHOUSE_MIGRATOR_PASSWORD:-lab-migrator}
      CLICKHOUSE_WRITER_PASSWORD: ${CLICKHOUSE_WRITER_PASSWORD:-lab-writer}
      CLICKHOUSE_COLLECTOR_PASSWORD: ${CLICKHOUSE_COLLECTOR_PASSWORD:-lab-collector}
      CLICKHOUSE_READER_PASSWORD: ${CLICKHOUSE_READER_PASSWORD:-lab-reader}
    volumes:
      - ./clickhouse/server.xml:/etc/clickhouse-server/config.d/spanledger.xml:ro
      - ./clickhouse/users.xml:/etc/clickhouse-server/users.d/spanledger.xml:ro
      - clickhouse:/var/lib/clickhouse
    ports:
      - 127.0.0.1:8123:8123
    mem_limit: 4g
    ulimits:
      nofile: 262144
    healthcheck:
      test: [CMD-SHELL, 'clickhouse-client --user reader --password "$$CLICKHOUSE_READER_PASSWORD" --query "SELECT 1"']
      <<: *timing
    restart: unless-stopped

  jaeger:
    image: cr.jaegertracing.io/jaegertracing/jaeger:2.12.0
    command: [--config=/etc/jaeger/config.yaml]
    environment:
      TRACES_TTL: ${TRACES_TTL:-336h}
      # Or else Jaeger would fill itself with traces of its own queries.
      OTEL_TRACES_SAMPLER: always_off
    volumes:
      - ./jaeger/config.yaml:/etc/jaeger/config.yaml:ro
      - ./jaeger/ui.json:/etc/jaeger/ui.json:ro
      - traces:/badger
    ports:
      - 127.0.0.1:16686:16686
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:16686/api/v3/services"]
      <<: *timing
    depends_on:
      volume-owners: {condition: service_completed_successfully}
    restart: unless-stopped

  # A new volume belongs to root, and the Collector and Jaeger run as 10001.
  volume-owners:
    image: busybox:1.37.0-musl
    command: [chown, "10001:10001", /queue, /traces]
    volumes:
      - queue:/queue
      - traces:/traces
    network_mode: none

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:13.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-lab-admin}
      GF_PLUGINS_PREINSTALL_SYNC: grafana-clickhouse-datasource@4.20.0
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      CLICKHOUSE_READER_PASSWORD: ${CLICKHOUSE_READER_PASSWORD:-lab-reader}
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:3000:3000
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      <<: *timing
    depends_on:
      spanledger: {condition: service_healthy}
    restart: unless-stopped

volumes:
  clickhouse:
  grafana:
  keys:
  queue:
  traces:
