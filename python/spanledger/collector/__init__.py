"""Generates the parts of the Collector's config that follow from spanledger's settings."""
