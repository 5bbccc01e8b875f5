"""The package's own exceptions."""


class InfeasibleError(ValueError):
    """No design meets the request. The message says what can be reached."""

    __module__ = "cfma"
