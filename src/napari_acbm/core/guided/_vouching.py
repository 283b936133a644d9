"""From blocks to pixels: each takes the best of the blocks that cover it and agree with it."""

from typing import NamedTuple

import numpy as np

from ..jit._compile import inlined, kernel
from ..jit._simd import Array, absolute, full, load, minimum, store, where
from ._evidence import Evidence
from ._refinement import Fit
from ._scales import FACTORS, SPACING

# A pixel's own block must correlate this much with its match before it may lean on a lattice or on
# a coarser block. That keeps out the water beside a shore.
LEAST_CORRELATION = 0.25
_SINGLE, _POOLED, _SHIFT, _TOLERANCE, _OWN, _MEAN = range(len(Evidence._fields))


class Support(NamedTuple):
    """float32 maps. A block that disagrees with a pixel gives it nothing."""

    log_probability: np.ndarray
    # In nats: the full-size block's evidence, and the mean of its lattice's and of the coarsest.
    own: np.ndarray
    near: np.ndarray
    far: np.ndarray


def vouch(scales: list[Evidence], fit: Fit) -> Support:
    """The width is a multiple of 16."""
    support = Support(*np.zeros((len(Support._fields), *fit.shift.shape), np.float32))
    spread = np.zeros((len(Evidence._fields), fit.shift.shape[1] + 16), np.float32)
    unused = np.empty_like(support.own)
    # The means of the scale between go unused.
    owns, means = (support.own, unused, unused), (support.near, unused, support.far)
    for factor, evidence, own, mean in zip(FACTORS, scales, owns, means, strict=True):
        _vouch(
            np.stack(evidence), SPACING * factor, fit, spread, support.log_probability, own, mean
        )
    return support


@inlined
def _spread_row(blocks: Array, row: int, side: int, spread: Array) -> None:
    for plane in range(blocks.shape[0]):
        for column in range(min(blocks.shape[2], (spread.shape[1] - 16) // side + 1)):
            store(spread, (plane, column * side), full(16, blocks[plane, row, column], np.float32))


@kernel
def _vouch(
    blocks: Array, side: int, fit: Fit, spread: Array, best: Array, own: Array, mean: Array
) -> None:
    for y in range(min(best.shape[0], blocks.shape[1] * side)):
        if y % side == 0:
            _spread_row(blocks, y // side, side, spread)
        for x in range(0, best.shape[1], 16):
            apart = absolute(load(fit.shift, (y, x), 16) - load(spread, (_SHIFT, x), 16))
            agrees = apart <= load(spread, (_TOLERANCE, x), 16)
            single = load(spread, (_SINGLE, x), 16)
            leans = load(fit.correlation, (y, x), 16) > LEAST_CORRELATION
            found = minimum(single, load(spread, (_POOLED, x), 16))
            found = where(leans, found, single if side == SPACING else single * 0)
            store(best, (y, x), minimum(load(best, (y, x), 16), where(agrees, found, 0)))
            store(own, (y, x), where(agrees, load(spread, (_OWN, x), 16), 0))
            store(mean, (y, x), where(agrees, load(spread, (_MEAN, x), 16), 0))
