"""The conventions, in order: where two give a field or a type, the earlier one decides."""

from spanledger.conventions import (
    audit_spans,
    claude_code,
    codex,
    genai,
    genai_events,
    google_adk,
    handwritten,
    langsmith,
    mcp,
    native,
    openinference,
    openllmetry,
    opentelemetry,
    pydantic_ai,
    vercel,
)

CONVENTIONS = (
    audit_spans.CONVENTION,
    native.CONVENTION,
    claude_code.CONVENTION,
    codex.CONVENTION,
    openinference.CONVENTION,
    langsmith.CONVENTION,
    vercel.CONVENTION,
    google_adk.CONVENTION,
    mcp.CONVENTION,
    pydantic_ai.CONVENTION,
    openllmetry.CONVENTION,
    genai_events.CONVENTION,
    genai.CONVENTION,
    handwritten.CONVENTION,
    opentelemetry.CONVENTION,
)
