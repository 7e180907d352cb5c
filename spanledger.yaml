# The settings of the stack's receiver; see docs/commands.md. After changing `redaction` or the high-risk tools, run
#   spanledger collector-config collector/config.yaml --config spanledger.yaml
jaeger:
  otlp_url: ${JAEGER_OTLP_URL:-http://jaeger:4318}
  query_url: ${JAEGER_QUERY_URL:-http://jaeger:16686}
