"""The guided method's background model: everything that is learnt once for a pair."""

from dataclasses import dataclass

import numpy as np

from .._windows import Piece
from ..pixels._levels import Levels, Scale, quantise_sites
from ..pixels._sample import fit_scale
from .evidence._descriptors import RADIUS, block_bins, rank_table


@dataclass(frozen=True, eq=False)
class GuidedModel:
    left_scale: Scale
    right_scale: Scale
    # The size of a typical horizontal gradient in each image, in levels.
    left_gradient: float
    right_gradient: float
    # None where the right image has too little texture to tell what chance looks like.
    ranks: np.ndarray | None

    @classmethod
    def fit(cls, left_sites: list[Piece], right_sites: list[Piece]) -> "GuidedModel":
        left_scale, right_scale = fit_scale(left_sites), fit_scale(right_sites)
        left, right = (
            quantise_sites(left_sites, left_scale),
            quantise_sites(right_sites, right_scale),
        )
        ranks = rank_table(np.concatenate([_valid_bins(site) for site in right]))
        return cls(
            left_scale, right_scale, _typical_gradient(left), _typical_gradient(right), ranks
        )

    @property
    def gradients(self) -> tuple[float, float]:
        return self.left_gradient, self.right_gradient

    @property
    def gain(self) -> float:
        """What brings the right image's levels to the left's contrast."""
        return self.left_gradient / self.right_gradient


def _valid_bins(site: Levels) -> np.ndarray:
    height, width = site.values.shape
    rows, columns = np.arange(RADIUS, height - RADIUS, 3), np.arange(RADIUS, width - RADIUS, 2)
    valid = site.block_state()[np.ix_(rows, columns)] == 0
    return block_bins(site.values, rows, columns)[valid]


def _typical_gradient(sites: list[Levels]) -> float:
    """The mean of the middle half of the gradients' sizes: like a median, without its steps."""
    sizes = []
    for values, state, _ in sites:
        known = (state[::2, 2:] | state[::2, :-2]) == 0
        sizes.append(np.abs(values[::2, 2:] - values[::2, :-2])[known])
    ordered = np.sort(np.concatenate(sizes, dtype=np.int32))
    middle = ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4]
    return max(float(middle.mean()), 1.0) if middle.size else 1.0
