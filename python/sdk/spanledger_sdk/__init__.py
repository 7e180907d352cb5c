"""What runs inside an agent: it puts runs, decisions, approvals and tool calls on record, as OpenTelemetry spans.

audit = spanledger_sdk.setup("my-service")

@audit.tool
def delete_records(table: str) -> int: ...

with audit.run("db-assistant", tenant="acme"):
    audit.decision("delete_records", why="They are duplicates.")
    audit.approval("delete_records", approved=True, approver="ann@example.com")
    delete_records("orders")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanledger_sdk.audit import Audit, MissingTenantError
    from spanledger_sdk.guard_client import Guard
    from spanledger_sdk.guarding import RefusedError
    from spanledger_sdk.redaction import Policy
    from spanledger_sdk.replaying import NoRecordingError
    from spanledger_sdk.tracer_setup import setup

__all__ = ["Audit", "Guard", "MissingTenantError", "NoRecordingError", "Policy", "RefusedError", "setup"]
_MODULES = {
    "Audit": "audit",
    "Guard": "guard_client",
    "MissingTenantError": "audit",
    "NoRecordingError": "replaying",
    "Policy": "redaction",
    "RefusedError": "guarding",
    "setup": "tracer_setup",
}


def __getattr__(name: str) -> Any:
    """Loaded on first use: the receiver needs this package's redaction, and none of OpenTelemetry's SDK."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
