"""Rules, and the analysis that applies them to events as they are stored."""
