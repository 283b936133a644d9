"""The risk at which `normal` gives a match up.

Where the images are sharp, an error of a pixel is a blunder, and little risk is borne. Where noise
alone comes near a pixel, more is, as long as the ground around is matched clearly, with few edges.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from ..._windows import Slices
from ._clues import EDGES_IN_15, FULL_LEAD, FULL_LIKENESS, LEAD_IN_15, LIKENESS_IN_15, Known

# These numbers suit the fitted risk. `benchmarks/bearing.py` seeks them again.
LEAST = 0.038
# Its logarithm is a constant, plus each of `surroundings` times its weight.
CONSTANT, WEIGHTS = -1.91, (2.22, 4.86, 1.22, 0.78, -0.39)
_STEP = 4  # it varies slowly, so one value serves this many pixels each way
_WIDE = 11  # steps


def bearable_risk(sigma: np.ndarray, rated: np.ndarray, known: Known, inner: Slices) -> np.ndarray:
    terms = zip(WEIGHTS, surroundings(sigma, rated, known, inner), strict=True)
    bearable = np.exp(CONSTANT + sum(weight * term for weight, term in terms))
    return spread(np.maximum(bearable, LEAST, dtype=np.float32), sigma.shape)


def spread(steps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """From a value at each step to one at each pixel."""
    return steps.repeat(_STEP, 1).repeat(_STEP, 0)[: shape[0], : shape[1]]


def surroundings(
    sigma: np.ndarray, rated: np.ndarray, known: Known, inner: Slices
) -> tuple[np.ndarray, ...]:
    """At each step: the mean log sigma and the share of candidates within 20 pixels; then within
    7, the lead, the log of 1 less the correlation, and the log of the count of edge pixels."""
    rows, columns = (np.arange(0, side, _STEP).clip(max=side - 3) + 2 for side in sigma.shape)
    sums = (known.sums[window][inner] for window in (LEAD_IN_15, LIKENESS_IN_15, EDGES_IN_15))
    sigma, rated, lead, likeness, edges = (
        values[rows].take(columns, axis=1).astype(np.float32) for values in (sigma, rated, *sums)
    )
    return (
        uniform_filter(np.log(sigma), _WIDE, mode="nearest"),
        uniform_filter(rated, _WIDE, mode="nearest"),
        lead / (225 * FULL_LEAD),
        np.log(1.01 - likeness / (225 * FULL_LIKENESS)),
        np.log1p(edges),
    )
