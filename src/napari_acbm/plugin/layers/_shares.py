"""How many pixels have each code."""

from itertools import product

import numpy as np

from ...core._rejection import Rejection
from ...core._result import OUTPUTS
from ...core._windows import Slices
from ...core.after._tighten import tighten
from ...tiling._runner import Progress
from ._shown import ShownResult

_STRIDE = 167  # a prime, to keep out of step with rows, cells and stripes
_PATCHES = 8  # a side
_PATCH = 512


class Shares:
    """Counts the codes of the computed pixels: all of a small result, a sample of a large one.

    The sample is drawn at full size, since an overview favours accepted pixels.
    """

    def __init__(self, shown: ShownResult) -> None:
        self._shown = shown
        self._samples: dict[tuple[int, int], list[np.ndarray]] = {}

    def counts(self, report: Progress) -> np.ndarray:
        shown = self._shown
        codes = self._sampled(report) if shown.is_pyramid else shown.result().rejection
        counts = np.bincount(codes.ravel(), minlength=256)
        counts[Rejection.PENDING] = (shown.levels[-1].rejection == Rejection.PENDING).any()
        return counts

    def _sampled(self, report: Progress) -> np.ndarray:
        shown, windows = self._shown, self._windows()
        for done, window in enumerate(windows):
            report(done, len(windows))
            if (corner := (window[0].start, window[1].start)) not in self._samples:
                outputs = (np.asarray(getattr(shown.levels[0], name)[window]) for name in OUTPUTS)
                self._samples[corner] = [each.flat[::_STRIDE] for each in outputs]
        if not self._samples:
            return np.empty(0, np.uint8)
        samples = list(self._samples.values())
        disparity, log_nfa, rejection = map(np.concatenate, zip(*samples, strict=True))
        if shown.epsilon < shown.matched_epsilon:
            _, rejection = tighten(disparity, log_nfa, rejection, shown.epsilon)
        return rejection

    def _windows(self) -> list[Slices]:
        if (queue := self._shown.queue) is not None:
            return [queue.tiles.window(index) for index in queue.finished]
        centres = ((np.arange(_PATCHES) + 0.5) * side / _PATCHES for side in self._shown.shape)
        starts = (np.maximum(centre - _PATCH / 2, 0).astype(int).tolist() for centre in centres)
        return [(slice(r, r + _PATCH), slice(c, c + _PATCH)) for r, c in product(*starts)]
