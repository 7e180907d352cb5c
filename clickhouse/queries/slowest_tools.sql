-- Slowest tools
SELECT tool_name, count() AS calls, round(median(duration_ms)) AS p50_ms, round(quantile(0.95)(duration_ms)) AS p95_ms
FROM audit_logs.agent_audit_log
WHERE event_type = 'tool_call'
GROUP BY tool_name
ORDER BY p95_ms DESC
LIMIT 20
