"""How closely each block is repeated along its own row."""

from typing import Any

import numpy as np

from ._compile import inlined, kernel
from ._filters import window_sum
from ._levels import Levels
from ._simd import convert, load, minimum, pair_products, store
from ._windows import Window, round_up

NEAREST_REPEAT = 2  # the block's own neighbours do not count
_ADD_THEN_REMOVE = np.tile(np.array([1, -1], np.int16), 8)


def reach(radius: int, block: int) -> tuple[int, int]:
    """The rows and the columns around a window that its repeats touch."""
    return block // 2, radius + block // 2


def closest_repeat(
    levels: Levels, window: Window, radius: int, block: int, *, zero_mean: bool
) -> np.ndarray:
    """For each block of `window`, the least SSD to a block 2 to `radius` columns away.

    Blocks that touch no-data or leave the image are no repeats. Infinite where there is none.
    """
    rows, columns = reach(radius, block)
    strip = window.grown(rows, columns)
    # Room for the last vectors of each row.
    strip = strip._replace(right=strip.left + round_up(strip.shape[1], 8) + 32)
    levels = levels.cut(strip)
    barred = np.where(levels.block_state(block), np.float32(np.inf), np.float32(0))
    means = np.zeros(strip.shape, np.float32)
    if zero_mean:
        # Scaled, so that the square of a difference is what the means add to the SSD.
        means = window_sum(levels.values.astype(np.float32), block // 2) * np.float32(1 / block)
    closest = np.full(strip.shape, np.inf, np.float32)
    sums = np.zeros((radius + 1, strip.shape[1]), np.int32)
    scratch = np.zeros(2 * strip.shape[1], np.int16), np.zeros(strip.shape[1], np.int32)
    first, last = columns, columns + window.shape[1]
    _scan(levels.values, means, barred, block, first, last, sums, *scratch, closest)
    return closest[window.inside(strip)]


@inlined
def _update_columns(pairs: Any, lag: int, start: int, stop: int, sums: Any) -> None:
    """Add the new row's squared differences to the column sums, and remove the old row's."""
    for x in range(start, stop, 8):
        difference = load(pairs, 2 * x, 16) - load(pairs, 2 * (x + lag), 16)
        change = pair_products(difference, difference * load(_ADD_THEN_REMOVE, 0, 16))
        store(sums, x, load(sums, x, 8) + change)


@inlined
def _sum_across(sums: Any, block: int, start: int, stop: int, out: Any) -> None:
    for x in range(start, stop, 8):
        running = load(sums, x - block // 2, 8)
        if block == 9:  # unrolled
            for tap in range(-3, 5):
                running += load(sums, x + tap, 8)
        else:
            for tap in range(1 - block // 2, block // 2 + 1):
                running += load(sums, x + tap, 8)
        store(out, x, running)


@inlined
def _keep_closest(
    squares: Any, means: Any, barred: Any, lag: int, first: int, last: int, closest: Any
) -> None:
    """One sum serves the block at `x` and the block at `x + lag`."""
    for x in range(first, last, 8):
        mean, best = load(means, x, 8), load(closest, x, 8)
        for start, other in ((x, x + lag), (x - lag, x - lag)):
            offset = mean - load(means, other, 8)
            distance = convert(load(squares, start, 8), np.float32) - offset * offset
            best = minimum(best, distance + load(barred, other, 8))
        store(closest, x, best)


@kernel
def _scan(
    values: Any,
    means: Any,
    barred: Any,
    block: int,
    first: int,
    last: int,
    sums: Any,
    pairs: Any,
    squares: Any,
    closest: Any,
) -> None:
    half = block // 2
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            pairs[2 * x] = values[y, x]
            pairs[2 * x + 1] = values[y - block, x] if y >= block else 0
        for lag in range(NEAREST_REPEAT, sums.shape[0]):
            _update_columns(pairs, lag, first - lag - half, last + half, sums[lag])
            if y >= block - 1:
                _sum_across(sums[lag], block, first - lag, last, squares)
                row = y - half
                _keep_closest(squares, means[row], barred[row], lag, first, last, closest[row])
