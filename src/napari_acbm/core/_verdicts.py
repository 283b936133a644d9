"""From the tests that a pixel failed to its code, and to the outputs."""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ._rejection import Rejection
from .pixels._levels import NO_DATA, OUTSIDE


@dataclass
class Matches:
    """A cell's candidates, kept or not, and which pixels failed each test that was run."""

    candidate: np.ndarray
    log_nfa: np.ndarray
    failed: dict[Rejection, np.ndarray] = field(default_factory=dict)
    risk: np.ndarray | None = None
    sigma: np.ndarray | None = None
    # Of the AMBIGUOUS pixels, those that something other than the scene explains, by its sentence.
    doubts: dict[str, np.ndarray] = field(default_factory=dict)

    def doubt(self, why: str, pixels: np.ndarray) -> None:
        self.doubts[why] = pixels
        self.failed[Rejection.AMBIGUOUS] = self.failed.get(Rejection.AMBIGUOUS, False) | pixels
        for rating in (self.risk, self.sigma):
            if rating is not None:
                rating[pixels] = np.nan

    def fail_by_state(self, state: np.ndarray) -> None:
        """Reject blocks that touch no-data or leave their image. Nothing was tested there."""
        self.failed[Rejection.NO_DATA] = (state & NO_DATA) != 0
        self.failed[Rejection.BORDER] = (state & OUTSIDE) != 0
        self.log_nfa[(state & (NO_DATA | OUTSIDE)) != 0] = np.nan

    def passed(self) -> np.ndarray:
        return ~reduce(np.logical_or, self.failed.values())

    def outputs(self) -> tuple[np.ndarray, ...]:
        """The disparity, the log NFA and the codes; then risk and sigma, if they were rated."""
        # Counted down from 256, the lowest code is the largest byte, and no failure is still 0.
        codes = np.zeros(self.candidate.shape, np.uint8)
        for code, failed in self.failed.items():
            np.maximum(codes, failed.view(np.uint8) * np.uint8(256 - code), out=codes)
        disparity = only_where(codes == 0, self.candidate)
        ratings = (rating for rating in (self.risk, self.sigma) if rating is not None)
        return disparity, self.log_nfa, -codes, *ratings


def only_where(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """float32 `values`, and NaN elsewhere. On a ragged mask np.where takes five times as long."""
    ones = known.astype(np.float32)
    with np.errstate(invalid="ignore"):
        ones /= ones
        return np.multiply(ones, values, out=ones, casting="same_kind")


def exceeds(log_nfa: np.ndarray, epsilon: float) -> np.ndarray:
    return log_nfa > np.float32(math.log10(epsilon))
