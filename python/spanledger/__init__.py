"""The audit trail for AI agents, built on OpenTelemetry."""

__version__ = "0.2.0"
