# The settings of the stack's receiver, processor and retention; see docs/commands.md. After changing `redaction`, run
#   spanledger collector-config collector/config.yaml --config spanledger.yaml
# and restart those and the Collector.
tokens:
  collector:
    role: ingest
    secret: ${INGEST_TOKEN:-lab-ingest-token}
  admin:
    role: admin
    secret: ${ADMIN_TOKEN:-lab-admin-token-1}
public_url: http://localhost:4320
jaeger:
  otlp_url: ${JAEGER_OTLP_URL:-http://jaeger:4318}
  query_url: ${JAEGER_QUERY_URL:-http://jaeger:16686}
  ui_url: http://localhost:16686
forward:
  search: {url: "${SEARCH_URL:-}"}

# Or else a mistyped INGEST_TOKEN would make the Collector drop all that it has queued.
receiver:
  retry_bad_tokens: true
