"""Decodes OTLP requests, in protobuf or JSON, for the receiver and the importers."""
