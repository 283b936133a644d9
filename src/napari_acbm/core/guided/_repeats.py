"""Self-similarity: blocks that their own row holds again, as closely as their match does."""

from typing import NamedTuple

import numpy as np

from .._windows import Window, copy_window
from ..pixels._self_similarity import closest_repeat
from ._frame import Frame
from ._refinement import Fit
from .evidence._scales import SPACING
from .evidence._shapes import BLOCK

LIKENESS = 0.9  # the least correlation that makes a repeat, however poor the match
# A pattern differs from itself one column on by this many times its distance from its repeat. A
# line along the row does not.
PATTERN = 1.5


class Repeats(NamedTuple):
    distance: np.ndarray  # over the frame: the least zero-mean SSD to a block along the row
    # Over the cell.
    similar: np.ndarray
    periodic: np.ndarray

    @classmethod
    def find(cls, cell: Window, frame: Frame, fit: Fit) -> "Repeats":
        """Each third row stands for the one above and the one below too."""
        rows = cell._replace(top=cell.top + 1, bottom=cell.bottom + 2)
        distance = closest_repeat(
            frame.strip, rows, frame.repeat_radius, BLOCK, zero_mean=True, every=SPACING
        )[: -(-cell.shape[0] // SPACING)]
        correlation, energy, across = (
            values[rows.inside(frame.window)][::SPACING][: len(distance)]
            for values in (fit.correlation, fit.energy, fit.across)
        )
        # With the gains equalised, two blocks' zero-mean SSD is 2 * energy * (1 - correlation).
        similar = distance <= 2 * energy * (1 - np.maximum(correlation, np.float32(LIKENESS)))
        found = distance, similar, similar & (across > PATTERN * distance)
        distance, similar, periodic = (each.repeat(SPACING, 0)[: cell.shape[0]] for each in found)
        return cls(copy_window(distance, cell, frame.window, 0), similar, periodic)
