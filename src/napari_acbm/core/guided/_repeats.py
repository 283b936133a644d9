"""Self-similarity: blocks that their own row holds again, as closely as their match does."""

from typing import NamedTuple

import numpy as np

from .._job import Job
from .._windows import Piece, Window, copy_window
from ..pixels._self_similarity import closest_repeat
from ._frame import Frame
from ._refinement import Fit
from ._shapes import BLOCK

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
    def find(cls, left: Piece, cell: Window, frame: Frame, fit: Fit, job: Job) -> "Repeats":
        distance = closest_repeat(frame.strip, cell, frame.repeat_radius, BLOCK, zero_mean=True)
        # With the gains equalised, two blocks' zero-mean SSD is 2 * energy * (1 - correlation).
        correlation = np.maximum(fit.correlation[frame.inner], np.float32(LIKENESS))
        similar = distance <= 2 * fit.energy[frame.inner] * (1 - correlation)
        periodic = similar & (fit.across[frame.inner] > PATTERN * distance)
        return cls(copy_window(distance, cell, frame.window, 0), similar, periodic)
