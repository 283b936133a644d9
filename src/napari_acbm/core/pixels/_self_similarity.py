"""How closely each block is repeated along its own row."""

import numpy as np

from .._windows import Window, round_up
from ..jit._compile import inlined, kernel
from ..jit._simd import Array, Arrays, Vector, convert, load, minimum, pair_products, store
from ._filters import window_sum
from ._levels import Levels

NEAREST_REPEAT = 2  # the block's own neighbours do not count
_ADD_THEN_REMOVE = np.tile(np.array([1, -1], np.int16), 16)


def closest_repeat(
    levels: Levels, window: Window, radius: int, block: int, *, zero_mean: bool, every: int = 1
) -> np.ndarray:
    """For each block of `window`, the least SSD to a block 2 to `radius` columns away.

    Blocks that touch no-data or leave the image are no repeats. Infinite where there is none.
    Only `every`-th row is given, from the first.
    """
    first = radius + block // 2
    strip = window.grown(block // 2, first)
    # Room for the last vectors of each row.
    strip = strip._replace(right=strip.left + round_up(strip.shape[1], 16) + 48)
    levels = levels.cut(strip)
    means = np.zeros(strip.shape, np.float32)
    if zero_mean:
        # Scaled, so that the square of a difference is what the means add to the SSD.
        means = window_sum(levels.values.astype(np.float32), block // 2) * np.float32(1 / block)
    np.copyto(means, np.nan, where=levels.block_state(block) != 0)
    closest = np.full(strip.shape, np.inf, np.float32)
    width = strip.shape[1]
    scratch = (
        np.zeros((radius + 1, width), np.int32),
        np.zeros(2 * width, np.int16),
        np.zeros(width, np.int32),
        np.zeros(width, np.float32),
    )
    _scan(levels.values, means, block, every, first, first + window.shape[1], scratch, closest)
    return closest[window.inside(strip)][::every]


@inlined
def _update_columns(pairs: Array, lag: int, start: int, stop: int, sums: Array) -> None:
    """Add the new row's squared differences to the column sums, and remove the old row's."""
    for x in range(start, stop, 16):
        difference = load(pairs, 2 * x, 32) - load(pairs, 2 * (x + lag), 32)
        change = pair_products(difference, difference * load(_ADD_THEN_REMOVE, 0, 32))
        store(sums, x, load(sums, x, 16) + change)


@inlined
def _distance(squares: Vector, means: Array, x: int, lag: int) -> Vector:
    offset = load(means, x, 16) - load(means, x + lag, 16)
    return convert(squares, np.float32) - offset * offset


@inlined
def _distances(
    sums: Array, block: int, means: Array, lag: int, start: int, stop: int, out: Array
) -> None:
    for x in range(start, stop, 16):
        squares = load(sums, x - block // 2, 16)
        for tap in range(1 - block // 2, block // 2 + 1):
            squares += load(sums, x + tap, 16)
        store(out, x, _distance(squares, means, x, lag))


@inlined
def _distances_of_nine(
    sums: Array, threes: Array, means: Array, lag: int, start: int, stop: int, out: Array
) -> None:
    """The same for the usual block, as three sums of three."""
    for x in range(start - 3, stop + 3, 16):
        store(threes, x, load(sums, x - 1, 16) + load(sums, x, 16) + load(sums, x + 1, 16))
    for x in range(start, stop, 16):
        squares = load(threes, x - 3, 16) + load(threes, x, 16) + load(threes, x + 3, 16)
        store(out, x, _distance(squares, means, x, lag))


@inlined
def _keep_closest(distances: Array, lag: int, first: int, last: int, closest: Array) -> None:
    """One distance serves the blocks at both of its ends. `minimum` skips a NaN on its left."""
    for x in range(first, last, 16):
        best = minimum(load(distances, x, 16), load(closest, x, 16))
        store(closest, x, minimum(load(distances, x - lag, 16), best))


@kernel
def _scan(
    values: Array,
    means: Array,
    block: int,
    every: int,
    first: int,
    last: int,
    scratch: Arrays,
    closest: Array,
) -> None:
    sums, pairs, threes, distances = scratch
    half = block // 2
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            pairs[2 * x] = values[y, x]
            pairs[2 * x + 1] = values[y - block, x] if y >= block else 0
        for lag in range(NEAREST_REPEAT, sums.shape[0]):
            start, row = first - lag, y - half
            _update_columns(pairs, lag, start - half, last + half, sums[lag])
            if row < half or (row - half) % every:
                continue
            if block == 9:
                _distances_of_nine(sums[lag], threes, means[row], lag, start, last, distances)
            else:
                _distances(sums[lag], block, means[row], lag, start, last, distances)
            _keep_closest(distances, lag, first, last, closest[row])
