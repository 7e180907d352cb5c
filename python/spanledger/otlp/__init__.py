"""Decodes OTLP requests, in protobuf or JSON, for the receiver and the importers."""

from collections.abc import Iterator

from spanledger.model.telemetry import Telemetry
from spanledger.otlp import json, protobuf
from spanledger.otlp.checks import Signal


def decode(body: bytes, signal: Signal, is_json: bool) -> Iterator[Telemetry]:
    return json.decode(body, signal) if is_json else protobuf.decode(body, signal)
