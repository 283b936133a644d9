"""The error that bad input raises."""

OVERWRITE = "replace it with --overwrite (in Python, overwrite=True)"
RECTIFY = (
    "Rectify it first with `acbm rectify` (in Python, acbm.rectify), so that matching points "
    "share a row; if the images have RPC cameras, `acbm dsm` goes straight to a surface."
)


class InputError(ValueError):
    """The input cannot be used. The message, one line, names the cause and the remedy."""


class NotRectified(InputError):
    """The pair cannot be matched along its rows as it lies. Rectifying it may help."""
