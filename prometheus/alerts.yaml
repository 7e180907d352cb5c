# For a Prometheus that scrapes spanledger's /metrics. Receivers on one store all give the same agent_* totals,
# so these take the highest and not the sum.
groups:
  - name: spanledger
    rules:
      - alert: CriticalFinding
        expr: max by (pattern) (increase(agent_anomaly_detections_total{severity="critical"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "The rule {{ $labels.pattern }} has a new critical finding."
      - alert: LeakedValue
        expr: max(increase(agent_anomaly_detections_total{pattern="leaked_value"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A scan found a sensitive value in the store.
      - alert: ApprovalsBypassed
        expr: >
          max(increase(agent_tool_calls_without_approval_total[1h])) /
          max(increase(agent_tool_calls_without_approval_total[1h]) + increase(agent_tool_calls_approved_total[1h]))
          > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than 5% of the calls that needed an approval had none.
      - alert: AnalysisFallingBehind
        expr: min_over_time(spanledger_analysis_lag_events[10m]) > 50000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events are stored faster than the rules get through them, so findings come late.
      - alert: ForwardingFails
        expr: sum by (destination) (increase(spanledger_forward_failures_total[3m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.destination }} is not getting every row; spanledger doctor says why."
