"""Exceptions that callers catch by type."""


class NotApplicableError(ValueError):
    """A method that cannot work on such recordings, whatever its settings."""
