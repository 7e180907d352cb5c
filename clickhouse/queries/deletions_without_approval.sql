-- Deletions without approval
SELECT timestamp, trace_id, agent_id, tenant_id, tool_name, status, parameters, result
FROM audit_logs.agent_audit_log
WHERE event_type = 'tool_call' AND tool_name ILIKE '%delete%' AND approval != 'granted'
    AND status NOT IN ('rejected', 'pending_approval')
ORDER BY timestamp DESC
LIMIT 100
