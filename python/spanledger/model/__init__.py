"""The values that pass between the other packages: events, telemetry, filters, requests and results."""
