"""The messages that OTLP answers with."""

from google.protobuf.any_pb2 import Any
from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.rpc import code_pb2, error_details_pb2, status_pb2
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceResponse
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from spanledger.errors import ForbiddenError, SpanledgerError, TooLargeError, UnauthenticatedError, UnavailableError
from spanledger.model.receipts import Outcome
from spanledger.otlp.checks import Signal
from spanledger.receiver.admission import RETRY_AFTER_SECONDS

_CODES: dict[type, int] = {
    TooLargeError: code_pb2.RESOURCE_EXHAUSTED,
    UnauthenticatedError: code_pb2.UNAUTHENTICATED,
    ForbiddenError: code_pb2.PERMISSION_DENIED,
}


def success(outcome: Outcome, signal: Signal) -> Message:
    warning, rejected = outcome.warning(), outcome.rejected.total()
    if signal == "logs":
        logs = ExportLogsServiceResponse()
        if warning:
            logs.partial_success.error_message, logs.partial_success.rejected_log_records = warning, rejected
        return logs
    traces = ExportTraceServiceResponse()
    if warning:
        traces.partial_success.error_message, traces.partial_success.rejected_spans = warning, rejected
    return traces


def failure(error: SpanledgerError) -> status_pb2.Status:
    if not isinstance(error, UnavailableError):
        code = _CODES.get(type(error), code_pb2.INVALID_ARGUMENT)
        return status_pb2.Status(code=code, message=str(error))
    hint = Any()
    hint.Pack(error_details_pb2.RetryInfo(retry_delay=Duration(seconds=RETRY_AFTER_SECONDS)))
    return status_pb2.Status(code=code_pb2.UNAVAILABLE, message=str(error), details=[hint])
