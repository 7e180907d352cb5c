"""The errors that reach a person. Each message is one line that names the cause."""


class SpanledgerError(Exception):
    """Bad usage or input, or something in the way. The command line exits with 2."""


class NotFoundError(SpanledgerError):
    """Nothing has that id. The command line exits with 1."""


class TooLargeError(SpanledgerError):
    """The input is past a stated limit."""


class UnavailableError(SpanledgerError):
    """Nothing is wrong with the request: the same one may succeed later."""
