"""Likely causes, and remedies, when a match will accept little."""

import numpy as np

from .._errors import RECTIFY
from .._geometry import Geometry
from .._options import Options
from ._survey import Survey

_MUCH = 0.25  # of the sparse matches
_ROWS_OFF = 0.5  # pixels


def hints(survey: Survey, options: Options, used: Geometry) -> list[str]:
    """Compare what the sparse matches found with what the match uses."""
    if not survey.rectified:
        return [f"The pair is not rectified: {survey.problem}. {RECTIFY}"]
    if survey.geometry is None:
        return [f"The rows are left uncorrected: {survey.problem}. Check that they are a pair."]
    found = []
    low, high = used.disparity_range
    inside, mirrored = (
        np.mean((values >= low - 1) & (values <= high + 1))
        for values in (survey.disparities, -survey.disparities)
    )
    wanted = "{} to {}".format(*survey.geometry.disparity_range)
    if inside < _MUCH and mirrored > 1 - _MUCH:
        found.append(
            f"Left and right look swapped: the disparities have the other sign than the range "
            f"{low} to {high}. Swap the images, or use the range {wanted}."
        )
    elif inside < 1 - _MUCH:
        found.append(
            f"The range {low} to {high} looks too narrow: {1 - inside:.0%} of the sparse matches "
            f"lie outside it. Use {wanted}, or give no range."
        )
    if (
        options.row_offset != "auto"
        and abs(survey.geometry.row_offset - used.row_offset) > _ROWS_OFF
    ):
        found.append(
            f"The rows are off: the measured row offset is {survey.geometry.row_offset:+.2f} px, "
            f"not {used.row_offset:+g}. Set the row offset to auto."
        )
    return found
