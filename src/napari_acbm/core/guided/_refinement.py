"""Sub-pixel refinement by one Gauss-Newton step, and how well each block fits its match."""

from typing import NamedTuple

import numpy as np

from ..jit._compile import inlined, kernel
from ..jit._simd import (
    Array,
    Arrays,
    Vector,
    absolute,
    convert,
    full,
    load,
    maximum,
    minimum,
    square_root,
    store,
    where,
)
from ..pixels._filters import flags_within, spread
from ..pixels._levels import Levels
from ._semiglobal import SUBPIXELS

# Where the proposal is not level under the whole block, the block sees two surfaces and a large
# step would follow the wrong one.
LEVEL_SPREAD, LARGE_STEP, SMALL_STEP = 0.625, 0.6, 0.2
# A derivative that holds up to high frequencies; a plain difference makes the step overshoot.
DERIVATIVE = (0.83, -0.24, 0.05)
_SIDE, _RADIUS, _AREA = 9, 4, 81
# The summed planes. Each of the first four is followed by a product: its square, or for the
# target, its product with the gradient.
_GRADIENT, _TARGET, _RESIDUAL, _LEVEL, _RESIDUAL_BY_LEVEL = 0, 2, 4, 6, 8
_PLANES = 9


class Fit(NamedTuple):
    shift: np.ndarray  # float32, in pixels
    correlation: np.ndarray  # between a block and its match
    energy: np.ndarray  # the sum of a block's squared differences from its mean
    misfit: np.ndarray  # the zero-mean SSD of the block's central 3 x 3 pixels


def refine(
    left: Levels, right_halves: np.ndarray, shift: np.ndarray, gain: float, apron: int
) -> Fit:
    """Refine `shift` (in 1 / SUBPIXELS). `gain` brings the right levels to the left's contrast.

    Each pixel is linearised at its own nearest half pixel. So a block follows a slope, and its
    sums are shared with its neighbours'.
    """
    fit = Fit(*np.zeros((4, *shift.shape), np.float32))
    terms = np.zeros((_SIDE + 1, _PLANES, shift.shape[1]), np.float32)
    scratch = np.zeros((2, shift.shape[1]), np.int16), terms[:_SIDE], terms[_SIDE]
    # A derivative that reaches into no-data would be the edge of the fill.
    image = left.values, flags_within(left.state, len(DERIVATIVE), len(DERIVATIVE))
    _refine(image, right_halves, shift, spread(shift, _RADIUS, _RADIUS), gain, apron, scratch, fit)
    return fit


@inlined
def _follow_row(right: Array, shift: Array, matched: Array) -> None:
    """The right level at each pixel's nearest half pixel, and that shift in half pixels."""
    for x in range(0, shift.size, 16):
        store(matched, (1, x), (load(shift, x, 16) + 2) >> 2)
    for x in range(shift.size):
        matched[0, x] = right[np.uint64(2 * x + matched[1, x])]


@inlined
def _floats(values: Array, index: int | tuple[int, int]) -> Vector:
    return convert(load(values, index, 8), np.float32)


@inlined
def _row_terms(left: Array, near_fill: Array, matched: Array, gain: float, terms: Array) -> None:
    for x in range(_RADIUS, left.size - _RADIUS, 8):
        gradient = full(8, 0, np.float32)
        for tap in range(3):
            step = load(left, x + tap + 1, 8) - load(left, x - tap - 1, 8)
            gradient += convert(step, np.float32) * DERIVATIVE[tap]
        gradient = where(load(near_fill, x, 8) == 0, gradient, 0)
        level = _floats(left, x)
        residual = level - _floats(matched, (0, x)) * gain
        # To first order, target = gradient * true shift + an offset between the images.
        target = residual + gradient * _floats(matched, (1, x)) * 0.5
        _store_with_product(terms, _GRADIENT, x, gradient, gradient)
        _store_with_product(terms, _TARGET, x, target, gradient)
        _store_with_product(terms, _RESIDUAL, x, residual, residual)
        _store_with_product(terms, _LEVEL, x, level, level)
        store(terms, (_RESIDUAL_BY_LEVEL, x), residual * level)


@inlined
def _store_with_product(terms: Array, plane: int, x: int, value: Vector, factor: Vector) -> None:
    store(terms, (plane, x), value)
    store(terms, (plane + 1, x), value * factor)


@inlined
def _sum_down(recent: Array, columns: Array) -> None:
    for plane in range(_PLANES):
        for x in range(0, columns.shape[1], 8):
            running = load(recent, (0, plane, x), 8)
            for row in range(1, _SIDE):
                running += load(recent, (row, plane, x), 8)
            store(columns, (plane, x), running)


@inlined
def _block_sum(columns: Array, plane: int, x: int) -> Vector:
    running = load(columns, (plane, x - _RADIUS), 8)
    for tap in range(1 - _RADIUS, _RADIUS + 1):
        running += load(columns, (plane, x + tap), 8)
    return running


@inlined
def _centre_sum(recent: Array, plane: int, y: int, x: int) -> Vector:
    running = full(8, 0, np.float32)
    for row in ((y - 1) % _SIDE, y % _SIDE, (y + 1) % _SIDE):
        sides = load(recent, (row, plane, x - 1), 8) + load(recent, (row, plane, x + 1), 8)
        running += sides + load(recent, (row, plane, x), 8)
    return running


@inlined
def _solve(columns: Array, x: int, proposed: Vector, level: Vector) -> Vector:
    gradient = _block_sum(columns, _GRADIENT, x)
    mean = gradient * (1 / _AREA)
    slope = _block_sum(columns, _TARGET + 1, x) - mean * _block_sum(columns, _TARGET, x)
    solved = slope / (_block_sum(columns, _GRADIENT + 1, x) - mean * gradient)
    allowed = where(level, full(8, LARGE_STEP, np.float32), SMALL_STEP)
    return where(absolute(solved - proposed) < allowed, solved, proposed)


@inlined
def _measure_fit(recent: Array, columns: Array, y: int, x: int, fit: Fit) -> None:
    level, residual = _block_sum(columns, _LEVEL, x), _block_sum(columns, _RESIDUAL, x)
    offset = residual * (1 / _AREA)
    energy = maximum(_block_sum(columns, _LEVEL + 1, x) - level * level * (1 / _AREA), 0)
    mismatch = _block_sum(columns, _RESIDUAL + 1, x) - residual * offset
    cross = _block_sum(columns, _RESIDUAL_BY_LEVEL, x) - level * offset
    norms = square_root(maximum(energy * (energy - cross * 2 + mismatch), 1))
    store(fit.correlation, (y, x), minimum((energy - cross) / norms, 1))
    store(fit.energy, (y, x), energy)
    misfit = _centre_sum(recent, _RESIDUAL + 1, y, x)
    misfit -= offset * (_centre_sum(recent, _RESIDUAL, y, x) * 2 - offset * 9)
    store(fit.misfit, (y, x), maximum(misfit, 0))


@kernel
def _refine(
    image: Arrays,
    right: Array,
    shift: Array,
    spreads: Array,
    gain: float,
    apron: int,
    scratch: Arrays,
    fit: Fit,
) -> None:
    (left, near_fill), (matched, recent, columns) = image, scratch
    for newest in range(apron - _RADIUS, left.shape[0] - apron + _RADIUS):
        _follow_row(right[newest], shift[newest], matched)
        _row_terms(left[newest], near_fill[newest], matched, gain, recent[newest % _SIDE])
        y = newest - _RADIUS
        if y >= apron:
            _sum_down(recent, columns)
            for x in range(apron, shift.shape[1] - apron, 8):
                proposed = _floats(shift, (y, x)) * (1 / SUBPIXELS)
                level = load(spreads, (y, x), 8) <= int(LEVEL_SPREAD * SUBPIXELS)
                store(fit.shift, (y, x), _solve(columns, x, proposed, level))
                _measure_fit(recent, columns, y, x, fit)
