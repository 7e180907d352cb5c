"""The errors that reach a person. Each message is one line that names the cause."""


class SpanledgerError(Exception):
    """Bad usage or input, or something in the way. The command line exits with 2."""

    http_status = 400


class NotFoundError(SpanledgerError):
    """Nothing has that id. The command line exits with 1."""

    http_status = 404


class UnauthenticatedError(SpanledgerError):
    """There is no valid token."""

    http_status = 401


class ForbiddenError(SpanledgerError):
    """The token may not do this."""

    http_status = 403


class ConflictError(SpanledgerError):
    """It has been settled otherwise in the meantime."""

    http_status = 409


class TooLargeError(SpanledgerError):
    """The input is past a stated limit."""

    http_status = 413


class UnavailableError(SpanledgerError):
    """Nothing is wrong with the request: the same one may succeed later."""

    http_status = 503


class DiskError(UnavailableError):
    """The embedded store cannot write. What it holds can still be read."""
