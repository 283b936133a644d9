"""The disparities that a cell tests: its own proposal's, or another matcher's."""

import math
from typing import NamedTuple

import numpy as np

from .._job import Job
from .._windows import Piece, Window
from ._costs import LANES
from ._frame import APRON, Frame, with_margin
from ._refinement import Fit, refine
from ._semiglobal import SUBPIXELS


class Claim(NamedTuple):
    """Maps over a frame."""

    disparity: np.ndarray  # what is reported; not finite where nothing is claimed
    shift: np.ndarray  # int16, in 1 / SUBPIXELS: what the guards judge
    exact: np.ndarray  # float32 shift in pixels: where the block is tested
    testable: np.ndarray
    out_of_range: np.ndarray
    fit: Fit


class Proposed:
    """The method's own proposal, refined."""

    def covered(self, cell: Window, job: Job, low: int, high: int) -> tuple[int, int]:
        """The range to read, where `low` to `high` are worth searching."""
        return low, high

    def claim(self, frame: Frame, proposed: np.ndarray, job: Job) -> Claim:
        fit = refine(frame.left, frame.right_halves, proposed, job.model.gain, APRON)
        last, half = (frame.shifts - 1) * SUBPIXELS, SUBPIXELS // 2
        beyond = (proposed < half) | (proposed > last - half)
        disparity = frame.top - fit.shift.clip(0.5, frame.shifts - 1.5)
        return Claim(disparity, proposed, fit.shift, np.ones_like(beyond), beyond, fit)


class Given(NamedTuple):
    """Disparities to validate. The proposal stands in for neighbours that have none."""

    values: Piece

    def covered(self, cell: Window, job: Job, low: int, high: int) -> tuple[int, int]:
        window = with_margin(cell, job).widened_to_multiple(LANES).grown(APRON, APRON)
        given = self.values.cut(window)
        values = np.clip(given[_in_range(given, job)], *job.geometry.disparity_range)
        return math.floor(values.min(initial=low)), math.ceil(values.max(initial=high))

    def claim(self, frame: Frame, proposed: np.ndarray, job: Job) -> Claim:
        given = self.values.cut(frame.window)
        testable = _in_range(given, job)
        eighths = np.rint((frame.top - np.where(testable, given, 0)) * SUBPIXELS)
        shift = np.where(testable, eighths, proposed).astype(np.int16)
        fit = refine(frame.left, frame.right_halves, shift, job.model.gain, APRON)
        return Claim(given, shift, shift * np.float32(1 / SUBPIXELS), testable, ~testable, fit)


def _in_range(given: np.ndarray, job: Job) -> np.ndarray:
    lowest, highest = job.geometry.disparity_range
    return (given >= lowest - 0.5) & (given <= highest + 0.5)
