"""Risk and sigma: each a linear function of the clues, and of a few hinges that the two share."""

from typing import NamedTuple

import numpy as np

from ..._windows import Slices, round_up
from ...jit._compile import inlined, kernel
from ...jit._simd import (
    Array,
    Arrays,
    Vector,
    aligned,
    convert,
    full,
    load,
    maximum,
    minimum,
    store,
    view,
)
from ._clues import NAMES, Known, describe
from ._weights import HINGES, INPUTS

_INPUTS, _HINGES = np.array(INPUTS, np.float32).T.copy(), np.array(HINGES, np.float32)


class Rating(NamedTuple):
    risk: np.ndarray
    sigma: np.ndarray
    clues: np.ndarray  # (rows, columns / 16, clues, 16), or one such vector where none are kept


def rate(known: Known, inner: Slices, keep_clues: bool = False) -> Rating:
    """Of the pixels in `inner`, which lies at least 7 pixels inside the maps."""
    rows, columns = known.levels[inner].shape
    width = round_up(columns, 16)
    rated = np.empty((2, rows, width), np.float32)
    clues = aligned((*((rows, width // 16) if keep_clues else (1, 1)), len(NAMES), 16), np.float32)
    _rate(known, inner[0].start, inner[1].start, (_INPUTS, _HINGES), clues, rated)
    return Rating(rated[0, :, :columns], rated[1, :, :columns], clues)


@inlined
def _power_of_two(exponent: Vector) -> Vector:
    """To a part in 5,000, and the same on every CPU."""
    raised = minimum(maximum(exponent, -30), 30) + 127
    whole = convert(raised, np.int32)
    rest = raised - convert(whole, np.float32)
    return view(whole * 2**23, np.float32) * (((rest * 0.0790 + 0.2251) * rest + 0.6959) * rest + 1)


@inlined
def _three_units(clues: Array, weights: Array) -> tuple[Vector, ...]:
    """Three at a time, so that no sum waits for another. The last weight is the constant."""
    last = clues.shape[0]
    a, b = full(16, weights[0, last], np.float32), full(16, weights[1, last], np.float32)
    c = full(16, weights[2, last], np.float32)
    for i in range(32):
        clue = load(clues, (i, 0), 16)
        a, b, c = a + clue * weights[0, i], b + clue * weights[1, i], c + clue * weights[2, i]
    return a, b, c


@kernel
def _rate(known: Known, top: int, left: int, model: Arrays, kept: Array, rated: Array) -> None:
    inputs, hinges = model
    for row in range(rated.shape[1]):
        for column in range(0, rated.shape[2], 16):
            clues = kept[min(row, kept.shape[0] - 1), min(column // 16, kept.shape[1] - 1)]
            describe(known, top + row, left + column, clues)
            odds, sigma, unit = _three_units(clues, inputs)
            unit = maximum(unit, 0)
            odds, sigma = odds + unit * hinges[0, 0], sigma + unit * hinges[1, 0]
            for first in range(3, inputs.shape[0], 3):
                for i, unit in enumerate(_three_units(clues, inputs[first:])):
                    odds += maximum(unit, 0) * hinges[0, first + i - 2]
                    sigma += maximum(unit, 0) * hinges[1, first + i - 2]
            store(rated, (0, row, column), 1 / (_power_of_two(0 - odds) + 1))
            store(rated, (1, row, column), minimum(_power_of_two(sigma), 1))
