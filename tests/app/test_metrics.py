from spanledger.app import metrics
from tests.support.otlp import approval, chat, root, tool


def test_metrics_count_each_thing_once_with_bounded_labels(store, receiver, monkeypatch):
    monkeypatch.setitem(metrics.MAX_VALUES, "tool", 2)
    spans = [root({"agent.tenant_id": "acme"}), chat(), approval("drop_a"), tool("drop_a", {"to": "a@example.com"})]
    store.send(*spans, *(tool(name, at=200 + n) for n, name in enumerate(("drop_a", "drop_b", "drop_b", "c", "d"))))
    store.send(*spans[:3])
    lines = receiver.http("/metrics").data.decode().splitlines()
    for expected in (
        'agent_runs_total{outcome="success",tenant="acme"} 1.0',
        'agent_run_duration_seconds_bucket{le="1"} 1.0',
        'agent_tool_calls_total{outcome="success",tenant="acme",tool="drop_a"} 2.0',
        'agent_tool_calls_total{outcome="success",tenant="acme",tool="(other)"} 2.0',
        "agent_tool_calls_without_approval_total 3.0",
        'agent_anomaly_detections_total{pattern="destructive_burst",severity="high"} 1.0',
        'agent_anomaly_detections_total{pattern="leaked_value",severity="high"} 0.0',
        'agent_token_usage_total{model="gpt-4o",tenant="acme"} 15.0',
        "agent_redaction_replacements_total 1.0",
        "spanledger_analysis_lag_events 0.0",
    ):
        assert expected in lines
