-- Cost per tenant
SELECT tenant_id, sum(model_calls) AS calls, round(sum(cost_usd), 4) AS usd, sum(unpriced_calls) AS calls_with_no_price
FROM audit_logs.model_usage
GROUP BY tenant_id
ORDER BY usd DESC
