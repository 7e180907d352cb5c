"""The one redaction engine, shared by the SDK and the receiver."""

from spanledger_sdk.redaction.policy import ContentMode, Policy, PolicyError
from spanledger_sdk.redaction.redactor import Redactor
from spanledger_sdk.redaction.scrubber import Scrubber

__all__ = ["ContentMode", "Policy", "PolicyError", "Redactor", "Scrubber"]
