"""Redacts OTLP inside a Collector's pipeline, and generates part of the Collector's config."""
