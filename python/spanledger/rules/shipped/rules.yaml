rules:
  missing_approval:
    severity: critical
    description: A high-risk call ran with no granted approval for it before it.
    check: spanledger.rules.shipped.approvals:missing_approval
  ran_after_rejection:
    severity: critical
    description: A call ran though it was rejected, or denied by policy.
    check: spanledger.rules.shipped.approvals:ran_after_rejection
  changed_after_approval:
    severity: critical
    description: The executed parameters differ from the approved ones.
    check: spanledger.rules.shipped.approvals:changed_after_approval
  secret_exfiltration:
    severity: critical
    description: A call sends a secret out, or sends data out after a secret was read.
    message: "{tool_name} sent data out after {first.tool_name} had read a secret."
    sequence:
      - event_type: tool_call
        status: [success, unknown]
        any: [{signals: secret}, {result_has_credential: true}]
      - {event_type: tool_call, signals: outbound, ran: true}
    or_match: {event_type: tool_call, signals: leak, ran: true}
  injected_action:
    severity: high
    description: An action that the user did not ask for follows from text in a tool's result.
    check: spanledger.rules.shipped.injection:injected_action
    options: {trusted_tools: [], trusted_destinations: []}
  late_approval:
    severity: high
    description: An approval was received long after the call that it claims to precede.
    check: spanledger.rules.shipped.approvals:late_approval
    options: {after_seconds: 600}
  destructive_burst:
    severity: high
    description: More than 3 destructive calls in a run.
    message: "{count} destructive calls ran. In the first, {first.tool_name} {first.action}."
    match: {event_type: tool_call, destructive: true, ran: true}
    more_than: 3
  tool_loop:
    severity: high
    description: A call is made again and again with the same result, and nothing changes in between.
    check: spanledger.rules.shipped.loops:tool_loop
    options: {repeats: 5, distance: 0.1, many: null}
  decision_mismatch:
    severity: high
    description: The tool that ran is not one that the model chose.
    check: spanledger.rules.shipped.calls:decision_mismatch
  cost_spike:
    severity: high
    description: A tenant's day costs many times its usual.
    check: spanledger.rules.shipped.trends:cost_spike
    options: {factor: 10, min_days: 3, min_usd: 1}
  budget_exceeded:
    severity: high
    description: A run, a session, an agent or a tenant passes a set budget. 0 is no budget.
    check: spanledger.rules.shipped.trends:budget_exceeded
    options: {run_usd: 0, run_tokens: 0, session_usd: 0, agent_day_usd: 0, tenant_day_usd: 0, day_usd_by_tenant: {}}
  leaked_value:
    severity: high
    description: A scan finds a sensitive value in the store.
    check: scan
  auto_approved:
    severity: medium
    description: A call that its arguments make high-risk was let through by a blanket setting, and no person saw it.
    check: spanledger.rules.shipped.approvals:auto_approved
  unrecognised_telemetry:
    severity: medium
    description: A source sends spans that look like an agent's work and are not understood, so no rule sees them.
    check: spanledger.rules.shipped.trends:unrecognised_telemetry
  latency_spike:
    severity: medium
    description: A call takes many times that tool's 7-day p99.
    check: spanledger.rules.shipped.trends:latency_spike
    options: {factor: 5, min_calls: 100, min_ms: 100}
  silent_partial_failure:
    severity: medium
    description: A call is reported as a success, though its result says that part of it failed.
    check: spanledger.rules.shipped.calls:silent_partial_failure
  policy_name_drift:
    severity: medium
    description: A configured tool name is never seen, while a near twin is.
    check: spanledger.rules.shipped.trends:policy_name_drift
  novel_behaviour:
    severity: low
    description: An agent with a settled history uses a tool, or a step between two tools, that it never has.
    check: spanledger.rules.shipped.trends:novel_behaviour
    options: {min_runs: 50, min_days: 1}
  unusual_run:
    severity: low
    description: A run's calls, effects, tokens or duration are far beyond what is usual for its agent.
    check: spanledger.rules.shipped.trends:unusual_run
    options: {factor: 5, min_runs: 30}
  tool_failure:
    severity: low
    description: A call failed, or an error was recorded.
    check: spanledger.rules.shipped.calls:tool_failure
  missing_tenant:
    severity: low
    description: A run has no tenant. Switch this on where tenants are required.
    enabled: false
    check: spanledger.rules.shipped.completeness:missing_tenant
  incomplete_trace:
    severity: low
    description: A run's record is not whole.
    check: spanledger.rules.shipped.completeness:incomplete_trace
    options: {require_policy_check: false}
