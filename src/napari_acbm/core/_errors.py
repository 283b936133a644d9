"""The one error that bad input raises."""


class InputError(ValueError):
    """The input cannot be used. The message, one line, names the cause and the remedy."""
