# promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'agent_anomaly_detections_total{pattern="missing_approval", severity="critical"}', values: 0x9 1x20}
      - {series: 'agent_anomaly_detections_total{pattern="tool_failure", severity="low"}', values: 0+5x30}
      - {series: 'agent_anomaly_detections_total{pattern="leaked_value", severity="high"}', values: 0x19 1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: CriticalFinding, exp_alerts: []}
      - eval_time: 11m
        alertname: CriticalFinding
        exp_alerts:
          - exp_labels: {severity: critical, pattern: missing_approval}
            exp_annotations: {summary: The rule missing_approval has a new critical finding.}
      - {eval_time: 20m, alertname: CriticalFinding, exp_alerts: []}
      - {eval_time: 19m, alertname: LeakedValue, exp_alerts: []}
      - eval_time: 21m
        alertname: LeakedValue
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: A scan found a sensitive value in the store.}
  - interval: 1m
    input_series:
      # 4% for an hour, then 10%.
      - {series: agent_tool_calls_without_approval_total, values: 0+4x60 250+10x60}
      - {series: agent_tool_calls_approved_total, values: 0+96x60 5850+90x60}
      - {series: spanledger_analysis_lag_events, values: 0x10 900000x3 0x45 60000x60}
    alert_rule_test:
      - {eval_time: 60m, alertname: ApprovalsBypassed, exp_alerts: []}
      - eval_time: 110m
        alertname: ApprovalsBypassed
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: More than 5% of the calls that needed an approval had none.}
      - {eval_time: 20m, alertname: AnalysisFallingBehind, exp_alerts: []}
      - eval_time: 90m
        alertname: AnalysisFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Events are stored faster than the rules get through them, so findings come late."}
  - interval: 1m
    input_series:
      # A short outage, and then one that lasts.
      - {series: 'spanledger_forward_failures_total{destination="elk", cause="unavailable"}', values: 0+1x5 5x30 5+1x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: ForwardingFails, exp_alerts: []}
      - eval_time: 60m
        alertname: ForwardingFails
        exp_alerts:
          - exp_labels: {severity: warning, destination: elk}
            exp_annotations: {summary: elk is not getting every row; spanledger doctor says why.}
