"""Sub-pixel refinement by one Gauss-Newton step, and how well each block fits its match."""

from typing import Any, NamedTuple

import numpy as np

from ._compile import inlined, kernel
from ._semiglobal import SUBPIXELS
from ._simd import absolute, convert, full, load, maximum, store, where

LARGEST_STEP = 0.35  # past this the block sees another surface, and the proposal is better
_SIDE, _RADIUS, _AREA = 9, 4, 81
_GRADIENT, _TARGET, _RESIDUAL, _LEVEL = 0, 2, 4, 6  # each is followed by a product


class Fit(NamedTuple):
    shift: np.ndarray  # float32, in pixels
    mismatch: np.ndarray  # the zero-mean SSD between a block and its match
    energy: np.ndarray  # the zero-mean SSD between a block and nothing


def refine(
    left: np.ndarray, right_halves: np.ndarray, shift: np.ndarray, gain: float, apron: int
) -> Fit:
    """Refine `shift` (in 1 / SUBPIXELS). `gain` brings the right levels to the left's contrast.

    Each pixel is linearised at its own nearest half pixel. So a block follows a slope, and its
    sums are shared with its neighbours'.
    """
    fit = Fit(*np.zeros((3, *left.shape), np.float32))
    terms = np.zeros((_SIDE + 1, 8, left.shape[1]), np.float32)
    matched = np.zeros((2, left.shape[1]), np.float32)
    _refine(left, right_halves, shift, gain, apron, matched, terms[:_SIDE], terms[_SIDE], fit)
    return fit


@inlined
def _follow_row(right: Any, shift: Any, matched: Any) -> None:
    """The right level at each pixel's nearest half pixel, and that shift."""
    for x in range(shift.size):
        halves = max((2 * shift[x] + SUBPIXELS // 2) // SUBPIXELS, 0)
        matched[0, x] = right[np.uint64(2 * x + halves)]
        matched[1, x] = halves


@inlined
def _levels(row: Any, x: int) -> Any:
    return convert(load(row, x, 8), np.float32)


@inlined
def _row_terms(left: Any, matched: Any, gain: float, terms: Any) -> None:
    for x in range(_RADIUS, left.size - 8 - 1, 8):
        near = _levels(left, x + 1) - _levels(left, x - 1)
        gradient = near * (8 / 12) - (_levels(left, x + 2) - _levels(left, x - 2)) * (1 / 12)
        level = _levels(left, x)
        residual = level - load(matched, (0, x), 8) * gain
        # To first order, target = gradient * true shift + an offset between the images.
        target = residual + gradient * load(matched, (1, x), 8) * 0.5
        for plane, value, factor in (
            (_GRADIENT, gradient, gradient),
            (_TARGET, target, gradient),
            (_RESIDUAL, residual, residual),
            (_LEVEL, level, level),
        ):
            store(terms, (plane, x), value)
            store(terms, (plane + 1, x), value * factor)


@inlined
def _sum_down(recent: Any, columns: Any) -> None:
    for plane in range(8):
        for x in range(0, columns.shape[1], 8):
            running = load(recent, (0, plane, x), 8)
            for row in range(1, _SIDE):
                running += load(recent, (row, plane, x), 8)
            store(columns, (plane, x), running)


@inlined
def _block_sums(columns: Any, plane: int, x: int) -> tuple[Any, Any]:
    values, products = full(8, 0, np.float32), full(8, 0, np.float32)
    for tap in range(-_RADIUS, _RADIUS + 1):
        values += load(columns, (plane, x + tap), 8)
        products += load(columns, (plane + 1, x + tap), 8)
    return values, products


@inlined
def _solve_row(columns: Any, shift: Any, y: int, apron: int, fit: Fit) -> None:
    for x in range(apron, shift.shape[1] - apron, 8):
        gradient, gradient_squared = _block_sums(columns, _GRADIENT, x)
        target, product = _block_sums(columns, _TARGET, x)
        mean = gradient * (1 / _AREA)
        solved = (product - mean * target) / (gradient_squared - mean * gradient)
        proposed = convert(load(shift, (y, x), 8), np.float32) * (1 / SUBPIXELS)
        store(
            fit.shift, (y, x), where(absolute(solved - proposed) < LARGEST_STEP, solved, proposed)
        )
        for plane, out in ((_RESIDUAL, fit.mismatch), (_LEVEL, fit.energy)):
            values, squares = _block_sums(columns, plane, x)
            store(out, (y, x), maximum(squares - values * values * (1 / _AREA), 0))


@kernel
def _refine(
    left: Any,
    right: Any,
    shift: Any,
    gain: float,
    apron: int,
    matched: Any,
    recent: Any,
    columns: Any,
    fit: Fit,
) -> None:
    for y in range(apron - _RADIUS, left.shape[0] - apron + _RADIUS):
        _follow_row(right[y], shift[y], matched)
        _row_terms(left[y], matched, gain, recent[y % _SIDE])
        if y >= apron + _RADIUS:
            _sum_down(recent, columns)
            _solve_row(columns, shift, y - _RADIUS, apron, fit)
