"""The paper's 3 x 3 median fill."""

import numpy as np

from ._rejection import Rejection

# Two disparities further apart than this lie on different surfaces.
_SAME_SURFACE = 1.0


def median_of_neighbours(disparity: np.ndarray, rejection: np.ndarray) -> np.ndarray:
    """The median of the accepted pixels in each 3 x 3 window; NaN where there is none.

    An even number has two middle values. On one surface their mean is taken; across a depth edge
    the lower, since their mean would lie on neither side.
    """
    rows, columns = disparity.shape
    accepted = np.where(rejection == Rejection.ACCEPTED, disparity, np.float32(np.nan))
    padded = np.pad(accepted, 1, constant_values=np.nan)
    shifts = [padded[y : y + rows, x : x + columns] for y, x in np.ndindex(3, 3)]
    ranked = np.sort(np.stack(shifts, axis=-1), axis=-1)  # NaN sorts last
    count = np.count_nonzero(~np.isnan(ranked), axis=-1, keepdims=True)
    low = np.take_along_axis(ranked, (count - 1) // 2, axis=-1)[..., 0]
    high = np.take_along_axis(ranked, count // 2, axis=-1)[..., 0]
    return np.where(high - low <= _SAME_SURFACE, (low + high) / 2, low)


def fill(planes: np.ndarray, *, fills_no_data: bool) -> np.ndarray:
    """The disparity and the codes, in and out, as (2, rows, columns) float32."""
    disparity, rejection = planes
    median = median_of_neighbours(disparity, rejection)
    first = Rejection.NO_DATA if fills_no_data else Rejection.BORDER
    is_new = (rejection >= first) & (rejection <= Rejection.INCOHERENT) & ~np.isnan(median)
    outputs = np.where(is_new, median, disparity), np.where(is_new, Rejection.FILLED, rejection)
    return np.stack(outputs, dtype=np.float32)
