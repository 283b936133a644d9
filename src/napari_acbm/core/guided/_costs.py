"""The proposal's matching cost: a 3 x 3 census plus a Birchfield-Tomasi gradient difference.

Kernels speak of shifts, not disparities: column `x` of the left array is compared with column
`x + shift` of the right one, whose window starts at the largest disparity.
"""

import numpy as np

from ..jit._compile import inlined, kernel
from ..jit._simd import (
    Array,
    average,
    convert,
    count_bits,
    full,
    load,
    maximum,
    minimum,
    store,
    subtract_saturated,
    where,
)
from ..pixels._levels import Levels

LANES = 16
NEUTRAL_COST = 14  # where either pixel says nothing: worse than a match, better than chance
GRADIENT_CLIP = 1.2  # in typical gradients
_GRADIENT_STEPS = 14  # on each side of zero, so that nine differences fit in a byte

# The planes of an image's features.
CENSUS, GRADIENT, LOWEST, HIGHEST, STATE = range(5)


def features(levels: Levels, typical_gradient: float) -> np.ndarray:
    """The (5, rows, columns) uint8 features of an image. The outer pixels' are meaningless."""
    planes = np.zeros((5, levels.values.size), np.uint8)
    _gradients(levels.values.ravel(), _GRADIENT_STEPS / (GRADIENT_CLIP * typical_gradient), planes)
    planes[CENSUS] = census(levels.values).ravel()
    planes[STATE] = levels.state.ravel()
    return planes.reshape(5, *levels.values.shape)


def census(values: np.ndarray) -> np.ndarray:
    """One bit for each of a pixel's eight neighbours: is it brighter, after a 1-2-1 blur across?"""
    bits = np.zeros(values.shape, np.uint8)
    _census(values.ravel(), values.shape[1], np.zeros(values.size, np.int16), bits.ravel())
    return bits


@kernel
def _census(values: Array, width: int, blurred: Array, bits: Array) -> None:
    for i in range(1, values.size - LANES, LANES):
        sides = load(values, i - 1, LANES) + load(values, i + 1, LANES)
        store(blurred, i, sides + load(values, i, LANES) * 2)
    for i in range(width + 1, values.size - width - LANES, LANES):
        centre, code = load(blurred, i, LANES), full(LANES, 0, np.int16)
        for step in (-width - 1, -width, 1 - width, -1, 1, width - 1, width, width + 1):
            code = (
                code
                + code
                + where(load(blurred, i + step, LANES) > centre, full(LANES, 1, np.int16), 0)
            )
        store(bits, i, convert(code, np.uint8))


@kernel
def _gradients(values: Array, gain: float, planes: Array) -> None:
    for i in range(1, values.size - LANES, LANES):
        step = convert(load(values, i + 1, LANES) - load(values, i - 1, LANES), np.float32)
        clipped = minimum(maximum(step * gain + (_GRADIENT_STEPS + 0.5), 0), 2 * _GRADIENT_STEPS)
        store(planes, (GRADIENT, i), convert(convert(clipped, np.int32), np.uint8))
    for i in range(1, values.size - LANES, LANES):
        here = load(planes, (GRADIENT, i), LANES)
        before = average(here, load(planes, (GRADIENT, i - 1), LANES))
        after = average(here, load(planes, (GRADIENT, i + 1), LANES))
        store(planes, (LOWEST, i), minimum(here, minimum(before, after)))
        store(planes, (HIGHEST, i), maximum(here, maximum(before, after)))


@inlined
def _gradient_row(
    left: Array, right: Array, y: int, apron: int, recent: Array, columns: Array
) -> None:
    """Put row `y`'s gradient differences among the three `recent` rows, and sum those."""
    newest, older, oldest = y % 3, (y + 1) % 3, (y + 2) % 3
    for column in range(columns.shape[0]):
        x = column + apron - 1
        value, low, high = left[GRADIENT, y, x], left[LOWEST, y, x], left[HIGHEST, y, x]
        for k in range(0, columns.shape[1], LANES):
            other = load(right, (GRADIENT, y, x + k), LANES)
            to_right = subtract_saturated(value, load(right, (HIGHEST, y, x + k), LANES))
            to_right = to_right | subtract_saturated(load(right, (LOWEST, y, x + k), LANES), value)
            to_left = subtract_saturated(other, high) | subtract_saturated(low, other)
            gap = minimum(to_right, to_left)
            store(recent, (newest, column, k), gap)
            gap += load(recent, (older, column, k), LANES) + load(
                recent, (oldest, column, k), LANES
            )
            store(columns, (column, k), gap)


@inlined
def _cost_row(
    left: Array, right: Array, y: int, apron: int, columns: Array, unused: Array, out: Array
) -> None:
    for column in range(out.shape[0]):
        x = column + apron
        code, state = left[CENSUS, y, x], left[STATE, y, x]
        for k in range(0, out.shape[1], LANES):
            gaps = load(columns, (column, k), LANES) + load(columns, (column + 1, k), LANES)
            gaps += load(columns, (column + 2, k), LANES)
            bits = count_bits(load(right, (CENSUS, y, x + k), LANES) ^ code)
            known = (load(right, (STATE, y, x + k), LANES) | state) == 0
            cost = where(known, (gaps >> 2) + bits + bits, NEUTRAL_COST)
            store(out, (column, k), cost | load(unused, k, LANES))


@kernel
def _fill_volume(
    left: Array,
    right: Array,
    apron: int,
    recent: Array,
    columns: Array,
    unused: Array,
    volume: Array,
) -> None:
    for row in range(-2, volume.shape[0]):
        _gradient_row(left, right, row + apron + 1, apron, recent, columns)
        if row >= 0:
            _cost_row(left, right, row + apron, apron, columns, unused, volume[row])


def cost_volume(left: np.ndarray, right: np.ndarray, shifts: int, apron: int) -> np.ndarray:
    """uint8 costs by row, column and shift, inside the apron. Shifts past the last cost 255."""
    rows, columns = (side - 2 * apron for side in left.shape[1:])
    depth = right.shape[2] - left.shape[2]
    volume = np.empty((rows, columns, depth), np.uint8)
    unused = np.where(np.arange(depth) < shifts, 0, 255).astype(np.uint8)
    scratch = np.zeros((4, columns + 2, depth), np.uint8)
    _fill_volume(left, right, apron, scratch[:3], scratch[3], unused, volume)
    return volume
