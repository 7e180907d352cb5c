-- Deletions without approval
SELECT timestamp, trace_id, agent_id, tenant_id, tool_name, target, status, authorisation, parameters, result
FROM audit_logs.agent_audit_log
WHERE event_type = 'tool_call' AND effect LIKE '%delete%' AND risk = 'high'
    AND authorisation IN ('none', 'refused', 'changed')
ORDER BY timestamp DESC
LIMIT 100
