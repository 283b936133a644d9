"""The one error that bad input raises."""

OVERWRITE = "replace it with --overwrite (in Python, overwrite=True)"
RECTIFY = (
    "Rectify it first (for instance with s2p, CARS, Ames Stereo Pipeline or OpenCV's "
    "stereoRectify), so that matching points share a row."
)


class InputError(ValueError):
    """The input cannot be used. The message, one line, names the cause and the remedy."""
