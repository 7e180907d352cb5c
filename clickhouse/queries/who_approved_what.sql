-- Who approved what
SELECT timestamp, trace_id, approver, authorisation, tool_name, parameters, result
FROM audit_logs.agent_audit_log
WHERE event_type = 'tool_call' AND approval = 'granted'
ORDER BY timestamp DESC
LIMIT 100
