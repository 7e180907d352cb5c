"""The conventions, in order: where two give a field or a type, the earlier one decides."""

from spanledger.conventions import audit_spans, genai, genai_events, handwritten, native, opentelemetry

CONVENTIONS = (
    audit_spans.CONVENTION,
    native.CONVENTION,
    genai_events.CONVENTION,
    genai.CONVENTION,
    handwritten.CONVENTION,
    opentelemetry.CONVENTION,
)
