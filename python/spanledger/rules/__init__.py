"""Rules, and the analysis that applies them to events as they are stored."""

from spanledger.rules.hits import Hit

__all__ = ["Hit"]
