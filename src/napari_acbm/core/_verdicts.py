"""From the tests that a pixel failed to its code, and to the three outputs."""

from dataclasses import dataclass, field

import numpy as np

from ._levels import NO_DATA, OUTSIDE
from ._rejection import Rejection

# The lowest code among a set of failures, where bit `code - 1` stands for `code`.
_LOWEST_CODE = np.array([(bits & -bits).bit_length() for bits in range(2**9)], np.uint8)


@dataclass
class Matches:
    """A cell's candidates, kept or not, and which pixels failed each test that was run."""

    candidate: np.ndarray
    log_nfa: np.ndarray
    failed: dict[Rejection, np.ndarray] = field(default_factory=dict)

    def fail_by_state(self, state: np.ndarray) -> None:
        """Reject blocks that touch no-data or leave their image. Nothing was tested there."""
        self.failed[Rejection.NO_DATA] = (state & NO_DATA) != 0
        self.failed[Rejection.BORDER] = (state & OUTSIDE) != 0
        self.log_nfa[(state & (NO_DATA | OUTSIDE)) != 0] = np.nan

    def passed(self) -> np.ndarray:
        return ~np.logical_or.reduce(list(self.failed.values()))

    def outputs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bits = np.zeros(self.candidate.shape, np.uint16)
        for code, failed in self.failed.items():
            bits |= failed * np.uint16(1 << (code - 1))
        disparity = np.where(bits == 0, self.candidate, np.float32(np.nan))
        return disparity, self.log_nfa, _LOWEST_CODE.take(bits)
