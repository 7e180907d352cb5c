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
    # Any other variable that spanledger.yaml reads goes into this file.
    env_file: &own_variables [{path: spanledger.env, required: false}]
    environment:
      <<: &settings
        SPANLEDGER_CONFIG: /etc/spanledger.yaml
        HOOK_SECRET: ${HOOK_SECRET:-}
        SEARCH_URL: ${SEARCH_URL:-}
      SPANLEDGER_PROCESSOR_TOKEN: ${PROCESSOR_TOKEN:-lab-processor-token}
    volumes:
      - ./spanledger.yaml:/etc/spanledger.yaml:ro
      # It waits for the digest key, which the receiver makes at its first start. After that it needs no other service.
      - keys:/data:ro
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4321))"]
      <<: *timing
      start_period: 3m
    stop_grace_period: 30s
    restart: unless-stopped

  spanledger:
    build: *program
    env_file: *own_variables
    environment:
      <<: &settings_and_archives
        <<: *settings
        SPANLEDGER_ARCHIVE_ROOT: /archives
        AWS_ACCESS_KEY_ID:
        AWS_SECRET_ACCESS_KEY:
        AWS_SESSION_TOKEN:
        AWS_REGION:
        AWS_DEFAULT_REGION:
        AWS_ENDPOINT_URL:
        AWS_ENDPOINT_URL_S3:
      SPANLEDGER_CLICKHOUSE: http://writer:${CLICKHOUSE_WRITER_PASSWORD:-lab-writer}@clickhouse:8123
      INGEST_TOKEN: ${INGEST_TOKEN:-lab-ingest-token}
      ADMIN_TOKEN: ${ADMIN_TOKEN:-lab-admin-token-1}
    volumes:
      - ./spanledger.yaml:/etc/spanledger.yaml:ro
      - keys:/data
      - archives:/archives:ro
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
    command: [migrate, "--logs-ttl=${LOGS_TTL:-720h}"]
    environment:
      SPANLEDGER_CLICKHOUSE: http://migrator:${CLICKHOUSE_MIGRATOR_PASSWORD:-lab-migrator}@clickhouse:8123
    depends_on:
      clickhouse: {condition: service_healthy}

  # For `erase`, `archive`, `restore` and `rebuild`, which the receiver's own user may not do.
  custody:
    <<: &custodian
      build: *program
      env_file: *own_variables
      environment:
        <<: *settings_and_archives
        SPANLEDGER_CLICKHOUSE: http://migrator:${CLICKHOUSE_MIGRATOR_PASSWORD:-lab-migrator}@clickhouse:8123
      volumes:
        - ./spanledger.yaml:/etc/spanledger.yaml:ro
        - keys:/data
        - archives:/archives
    profiles: [custody]
    command: [retention]

  # Likewise for the `retention` in spanledger.yaml. Without one it only waits.
  retention:
    <<: *custodian
    command: [retention, --scheduled]
    depends_on:
      spanledger: {condition: service_healthy}
    stop_grace_period: 30s
    restart: unless-stopped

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

  # With no sign-in, as it is for the lab.
  opensearch:
    profiles: [search]
    image: opensearchproject/opensearch:2.19.6
    environment:
      discovery.type: single-node
      DISABLE_INSTALL_DEMO_CONFIG: "true"
      DISABLE_SECURITY_PLUGIN: "true"
      OPENSEARCH_JAVA_OPTS: -Xms512m -Xmx512m
    volumes:
      - search:/usr/share/opensearch/data
    ports:
      - 127.0.0.1:9200:9200
    mem_limit: 2g
    ulimits:
      nofile: 65536
    healthcheck:
      test: [CMD, curl, -fs, "http://127.0.0.1:9200/_cluster/health?wait_for_status=yellow&timeout=3s"]
      <<: *timing
      start_period: 2m
    depends_on:
      search-url: {condition: service_completed_successfully}
    restart: unless-stopped

  # A profile cannot set a variable of the receiver's, and without this one the index would stay empty.
  search-url:
    profiles: [search]
    image: busybox:1.37.0-musl
    command: [sh, -c, ': "$${SEARCH_URL:?put SEARCH_URL=http://opensearch:9200 into .env}"']
    environment:
      SEARCH_URL: ${SEARCH_URL:-}
    network_mode: none

  dashboards:
    profiles: [search]
    image: opensearchproject/opensearch-dashboards:2.19.6
    environment:
      OPENSEARCH_HOSTS: http://opensearch:9200
      DISABLE_SECURITY_DASHBOARDS_PLUGIN: "true"
    ports:
      - 127.0.0.1:5601:5601
    healthcheck:
      test: [CMD, curl, -fs, "http://127.0.0.1:5601/api/status"]
      <<: *timing
      start_period: 2m
    depends_on:
      opensearch: {condition: service_healthy}
    restart: unless-stopped

volumes:
  archives:
  clickhouse:
  grafana:
  keys:
  queue:
  search:
  traces:
