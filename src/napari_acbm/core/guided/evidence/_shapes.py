"""The fixed set of shapes that a left block may take, to face a square block on a slope.

A shape is a pair of slopes of the shift, across and down, each one of `SLOPES`.
"""

from functools import cache

import numpy as np

BLOCK, RADIUS = 9, 4
STEEPEST = 2
PER_UNIT_SLOPE = 4
SLOPES = np.arange(-STEEPEST, STEEPEST + 1) / PER_UNIT_SLOPE
KINDS = 2 * STEEPEST + 1
SHAPES = KINDS**2  # numbered by the slope down, then the slope across
SQUARE = SHAPES // 2
REACH = 14  # columns on each side of the centre, for the widest
# Each shape's share of the false alarms. Most ground is nearly level.
WEIGHTS = np.where(np.arange(SHAPES) == SQUARE, 1 / 2, 1 / 2 / (SHAPES - 1))


@cache
def samplers() -> np.ndarray:
    """(shape, row, sample, column): how the columns within `REACH` make a block's 9 x 9 samples."""
    inside = np.arange(-RADIUS, RADIUS + 1)
    down, across, row, sample, column = np.ix_(
        SLOPES, SLOPES, inside, inside, np.arange(-REACH, REACH + 1)
    )
    stretch = 1 / (1 + across)
    # A triangle, which is wider where the samples are more than a pixel apart.
    distance = np.abs(column - (sample - down * row) * stretch) / np.maximum(stretch, 1)
    weights = np.maximum(1 - distance, 0)
    weights = np.where(weights > 1e-9, weights, 0)
    return (weights / weights.sum(axis=-1, keepdims=True)).reshape(SHAPES, *weights.shape[2:])
