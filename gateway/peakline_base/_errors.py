"""The error that users see."""


class PeaklineError(Exception):
    """Names the thing, the cause and the remedy. The command prints it with no traceback."""
