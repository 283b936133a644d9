"""The epsilon threshold, applied when matching and again, lower, to a finished result."""

import numpy as np

from .._rejection import Rejection
from .._verdicts import exceeds


def tighten(
    disparity: np.ndarray, log_nfa: np.ndarray, rejection: np.ndarray, epsilon: float
) -> tuple[np.ndarray, np.ndarray]:
    """The disparity and the codes once every match whose NFA is above `epsilon` is rejected."""
    later = (rejection > Rejection.NOT_MEANINGFUL) & (rejection <= Rejection.ISOLATED)
    dropped = exceeds(log_nfa, epsilon) & (later | (rejection == Rejection.ACCEPTED))
    return (
        np.where(dropped, np.float32(np.nan), disparity),
        np.where(dropped, np.uint8(Rejection.NOT_MEANINGFUL), rejection),
    )
