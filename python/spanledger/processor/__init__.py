"""Processing inside the Collector's pipeline: the part of its config that is generated from the settings."""
