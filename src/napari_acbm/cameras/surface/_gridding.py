"""From one pair's points to cells, without mixing the two sides of a step.

The nearest accepted point says which surface a cell is on. The cell's height is the weighted mean
of the points around that lie on the same one. Points are always added in the same order, so a cell
has the same bits in any window.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._rejection import Rejection
from ...core._windows import Window
from ...core.jit._compile import inlined, kernel
from ._triangulation import COLUMN, GREY, HEIGHT, ROW, SIGMA, Points

UNREACHED = int(Rejection.PENDING)
_LEAST_WEIGHT = np.float32(1e-3)  # in cells, so that a point at the very reach still counts
_REJECTED = 4.0  # added to a squared distance, so that any accepted point comes first
_DISTANCE, _ANCHOR, _CODE, _GREY = range(4)

Frame = tuple[int, int, int, int]  # a window, counted from the corner of the points


class Brush(NamedTuple):
    reach: float  # cells, at which a point's weight has fallen to 0; beyond, a cell stays empty
    step: float  # metres: a larger difference in height is another surface


class Gridded(NamedTuple):
    """`grey` is known also in an empty cell, from the nearest pixel."""

    height: np.ndarray
    sigma: np.ndarray
    rejection: np.ndarray
    grey: np.ndarray


def gridded(parts: Sequence[Points], window: Window, brush: Brush) -> Gridded:
    # An odd width: rays often run down the columns, which must not share their lines of cache.
    shape = window.shape[0], window.shape[1] | 1, 4
    nearest, sums = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    nearest[..., _DISTANCE] = np.inf
    frames = [tuple(window.moved(-part.corner[0], -part.corner[1])) for part in parts]
    reach, step = np.float32(brush.reach), np.float32(brush.step)
    for part, frame in zip(parts, frames, strict=True):
        _find_nearest(part.values, part.codes, frame, reach, nearest)
    for part, frame in zip(parts, frames, strict=True):
        _add_up(part.values, part.codes, frame, reach, step, nearest, sums)
    dtypes = np.float32, np.float32, np.uint8, np.float32
    out = Gridded(*(np.empty(window.shape, dtype) for dtype in dtypes))
    _average(nearest, sums, *out)
    return out


@inlined
def _span(position: float, reach: float, first: int, end: int) -> tuple[int, int]:
    return max(int(np.floor(position - reach)) + 1, first), min(int(np.ceil(position + reach)), end)


@inlined
def _touches(row: float, column: float, frame: Frame, reach: float) -> bool:
    return (
        frame[0] - reach < row < frame[1] + reach and frame[2] - reach < column < frame[3] + reach
    )


@kernel
def _find_nearest(
    values: np.ndarray,
    codes: np.ndarray,
    frame: Frame,
    reach: float,
    nearest: np.ndarray,
) -> None:
    scale = np.float32(1) / (reach * reach)
    for y in range(codes.shape[0]):
        for x in range(codes.shape[1]):
            row, column, code = values[ROW, y, x], values[COLUMN, y, x], codes[y, x]
            if not _touches(row, column, frame, reach):
                continue
            penalty = np.float32(_REJECTED if code else 0)
            top, bottom = _span(row, reach, frame[0], frame[1])
            left, right = _span(column, reach, frame[2], frame[3])
            for i in range(top, bottom):
                for j in range(left, right):
                    down, across = np.float32(i) - row, np.float32(j) - column
                    distance = (down * down + across * across) * scale + penalty
                    cell = nearest[np.uint64(i - frame[0]), np.uint64(j - frame[2])]
                    if distance < cell[_DISTANCE]:
                        cell[_DISTANCE], cell[_ANCHOR] = distance, values[HEIGHT, y, x]
                        cell[_CODE], cell[_GREY] = code, values[GREY, y, x]


@kernel
def _add_up(
    values: np.ndarray,
    codes: np.ndarray,
    frame: Frame,
    reach: float,
    step: float,
    nearest: np.ndarray,
    sums: np.ndarray,
) -> None:
    peak = reach + _LEAST_WEIGHT
    for y in range(codes.shape[0]):
        for x in range(codes.shape[1]):
            row, column = values[ROW, y, x], values[COLUMN, y, x]
            if codes[y, x] or not _touches(row, column, frame, reach):
                continue
            height, sigma, grey = values[HEIGHT, y, x], values[SIGMA, y, x], values[GREY, y, x]
            top, bottom = _span(row, reach, frame[0], frame[1])
            left, right = _span(column, reach, frame[2], frame[3])
            for i in range(top, bottom):
                down = peak - abs(np.float32(i) - row)
                for j in range(left, right):
                    at = np.uint64(i - frame[0]), np.uint64(j - frame[2])
                    rise = height - nearest[at][_ANCHOR]
                    if abs(rise) <= step:
                        weight, cell = down * (peak - abs(np.float32(j) - column)), sums[at]
                        cell[0] += weight
                        cell[1] += weight * rise
                        cell[2] += weight * sigma
                        cell[3] += weight * grey


@kernel
def _average(
    nearest: np.ndarray,
    sums: np.ndarray,
    height: np.ndarray,
    sigma: np.ndarray,
    rejection: np.ndarray,
    grey: np.ndarray,
) -> None:
    for y in range(height.shape[0]):
        for x in range(height.shape[1]):
            cell, weight = nearest[y, x], sums[y, x, 0]
            reached = cell[_DISTANCE] < np.inf
            rejection[y, x] = np.uint8(cell[_CODE]) if reached else UNREACHED
            if rejection[y, x] == 0:
                height[y, x] = cell[_ANCHOR] + sums[y, x, 1] / weight
                sigma[y, x], grey[y, x] = sums[y, x, 2] / weight, sums[y, x, 3] / weight
            else:
                height[y, x] = sigma[y, x] = np.nan
                grey[y, x] = cell[_GREY] if reached else np.nan
