"""The blocks that are tested: one for each 3 x 3 pixels, at full, half and quarter size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...jit._compile import inlined, kernel
from ...jit._simd import Array, Arrays
from ...pixels._levels import Levels, block_state
from ._descriptors import shared_bits
from ._shapes import KINDS, PER_UNIT_SLOPE, RADIUS, REACH, SQUARE, STEEPEST

FACTORS = (1, 2, 4)
SPACING = 3  # between the centres of blocks, in the scale's own pixels
_LEAN_TO_SQUARE = 0.1  # of a step between shapes: a slope must be clear to be worth its price


class Scale(NamedTuple):
    """Both images, reduced `factor` times. The right one is given at each of its half pixels."""

    factor: int
    left: np.ndarray
    right_halves: np.ndarray
    # Every state that the block around each pixel touches.
    left_state: np.ndarray
    right_state: np.ndarray


class Blocks(NamedTuple):
    """The blocks of one scale. Block `i` is centred on pixel `SPACING * i + 1`."""

    factor: int
    halves: np.ndarray  # int16, its shift in half pixels of that scale
    shapes: np.ndarray  # int16
    tested: np.ndarray  # bool
    bits: np.ndarray  # uint8, shared with its match


def scales(left: Levels, right: Levels, right_halves: np.ndarray) -> Iterator[Scale]:
    values, states = left.values, (left.state, right.state)
    for factor in FACTORS:
        if factor > 1:
            # A box, so that blocks side by side still share no pixel.
            values, right_halves = _halved(values, 1), _halved(right_halves, 2)
            states = _halved_state(states[0]), _halved_state(states[1])
        yield Scale(factor, values, right_halves, *map(block_state, states))


def _halved(values: np.ndarray, apart: int) -> np.ndarray:
    """Twice the mean of each 2 x 2 pixels, which lie `apart` columns from each other."""
    out = np.zeros((len(values) // 2, values.shape[1] // 2), np.int16)
    _sum_squares(values, apart, out)
    return out


@kernel
def _sum_squares(values: Array, apart: int, out: Array) -> None:
    for y in range(out.shape[0]):
        a, b, c, d = (
            values[2 * y],
            values[2 * y, apart:],
            values[2 * y + 1],
            values[2 * y + 1, apart:],
        )
        for x in range((values.shape[1] - apart + 1) // 2):
            out[y, x] = (np.int32(a[2 * x]) + b[2 * x] + c[2 * x] + d[2 * x]) >> 1


def _halved_state(state: np.ndarray) -> np.ndarray:
    rows = state[: len(state) - 1 : 2] | state[1::2]
    return rows[:, : rows.shape[1] - 1 : 2] | rows[:, 1::2]


def matched_state(scale: Scale, shift: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Every state that each pixel's block touches, and where it is `matched`, its match's."""
    state = scale.left_state.copy()
    _add_matched_state(scale.right_state, shift, matched, state)
    return state


@kernel
def _add_matched_state(right_state: Array, shift: Array, matched: Array, state: Array) -> None:
    for y in range(state.shape[0]):
        # Most rows are clean but for their ends, which only the left image's own ends face.
        found = np.uint8(0)
        for x in range(RADIUS, right_state.shape[1] - RADIUS):
            found = np.uint8(found | right_state[y, np.uint64(x)])
        for x in range(state.shape[1] if found else 0):
            halves = np.int64(2 * shift[y, x] + 0.5)
            before, after = np.uint64(x + (halves >> 1)), np.uint64(x + ((halves + 1) >> 1))
            state[y, x] |= (right_state[y, before] | right_state[y, after]) * matched[y, x]


def test_blocks(scale: Scale, shift: np.ndarray, ranks: np.ndarray | None) -> Blocks:
    """Give each block the position and the shape of the plane under it, and count its bits."""
    rows, columns = (np.arange(1, side, SPACING, dtype=np.int32) for side in scale.left.shape)
    halves, shapes = np.zeros((2, len(rows), len(columns)), np.int16)
    blocks = Blocks(
        scale.factor,
        halves,
        shapes,
        np.zeros(halves.shape, np.bool_),
        np.zeros(halves.shape, np.uint8),
    )
    _place(shift, (scale.left_state, scale.right_state), blocks)
    down, across = (np.flatnonzero(blocks.tested.any(axis=axis)) for axis in (1, 0))
    if ranks is not None and down.size:
        part = np.s_[down[0] : down[-1] + 1, across[0] : across[-1] + 1]
        centres, tested = columns[part[1]], blocks.tested[part]
        matched = np.where(tested, 2 * centres + halves[part], 2 * RADIUS)
        images = scale.left, scale.right_halves
        bits = shared_bits(*images, rows[part[0]], centres, matched, ranks, shapes[part])
        blocks.bits[part] = bits * tested
    return blocks


@inlined
def _slope_kind(before: float, here: float, after: float, distance: int) -> int:
    """From the gentler side, since the other may be an edge."""
    first, second = here - before, after - here
    slope = max(min(first, second), min(max(first, second), 0))
    kind = min(int(abs(slope) * PER_UNIT_SLOPE / distance + (0.5 - _LEAN_TO_SQUARE)), STEEPEST)
    return kind if slope > 0 else -kind


@kernel
def _place(shift: Array, states: Arrays, blocks: Blocks) -> None:
    factor = blocks.factor
    left_state, right_state = states
    reach, wider = RADIUS * factor, REACH - RADIUS
    blocks.shapes[:] = SQUARE
    for i in range(1, (left_state.shape[0] - RADIUS + 1) // SPACING):
        row = SPACING * i + 1
        y = row * factor + factor // 2
        for j in range(1, (left_state.shape[1] - RADIUS + 1) // SPACING):
            column = SPACING * j + 1
            x = column * factor + factor // 2
            halves = int(2 * shift[y, x] / factor + 0.5)
            blocks.halves[i, j] = halves
            before, after = column + (halves >> 1), column + ((halves + 1) >> 1)
            if left_state[row, column] | right_state[row, before] | right_state[row, after]:
                continue
            blocks.tested[i, j] = True
            here = shift[y, x]
            down = _slope_kind(shift[y - reach, x], here, shift[y + reach, x], reach)
            across = _slope_kind(shift[y, x - reach], here, shift[y, x + reach], reach)
            if (down or across) and wider <= column < left_state.shape[1] - wider:
                beside = left_state[row, column - wider] | left_state[row, column + wider]
                beside |= left_state[row, column - RADIUS] | left_state[row, column + RADIUS]
                if not beside:
                    blocks.shapes[i, j] = SQUARE + KINDS * down + across
