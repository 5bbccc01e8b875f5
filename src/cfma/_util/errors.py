"""The package's own exceptions. Any other `ValueError` or `TypeError` is a fault of ours."""


class BadInputError(Exception):
    """An argument or a file is at fault. The message names it, and says what is allowed."""


class BadValueError(BadInputError, ValueError):
    """An input has a value that is not allowed."""


class BadTypeError(BadInputError, TypeError):
    """An input has a type that is not allowed."""


class WrongKindError(BadInputError, AttributeError, ValueError):
    """This kind of link has no such attribute, or takes no such argument."""


class InfeasibleError(BadValueError):
    """No design meets the request. The message says what can be reached."""

    __module__ = "cfma"
