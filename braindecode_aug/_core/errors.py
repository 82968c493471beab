"""Errors that callers need to tell from others."""


class NotApplicableError(ValueError):
    """A method that cannot work on such recordings, whatever its settings."""
