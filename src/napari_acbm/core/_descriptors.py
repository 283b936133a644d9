"""Contrast-normalised blocks, their ranks, and how many bits of resemblance two blocks share.

A 9 x 9 block is described by the 4 x 4 lowest frequencies of its DCT, less the mean, divided by
their norm. Each of those 15 components falls in one of `BINS` bins over [-1, 1].
"""

from typing import Any

import numpy as np

from ._compile import inlined, kernel
from ._definitions import resemblance_probability, strongest_components
from ._simd import (
    absolute,
    add_saturated,
    convert,
    count_true,
    full,
    load,
    minimum,
    smallest,
    store,
    subtract_saturated,
    total,
    where,
)

BLOCK, RADIUS = 9, 4
COMPONENTS = 15
LEVELS = 5
BINS = 2048
RANK_SCALE = 2**15
FEWEST_BLOCKS = 32  # a smaller sample cannot resolve the finest probability, 1 / 16

BASIS = np.cos(np.pi * np.outer(np.arange(BLOCK) + 0.5, np.arange(4)) / BLOCK)
BASIS = (BASIS / np.linalg.norm(BASIS, axis=0)).astype(np.float32)
_NOT_MEAN = np.array([0] + [1] * COMPONENTS, np.float32)
# Breaks ties between equally strong components, and keeps the mean's lane last.
_ORDER = np.array([0xFFFF, *range(1, 16)], np.uint16)
_FLAT_NORM = 0.25


@inlined
def _transform_columns(image: Any, y: int, columns: Any) -> None:
    """The four vertical frequencies of each column, over the block's rows around `y`."""
    for x in range(image.shape[1]):
        running = load(BASIS, (0, 0), 4) * image[y - RADIUS, x]
        for tap in range(1, BLOCK):
            running += load(BASIS, (tap, 0), 4) * image[y - RADIUS + tap, x]
        store(columns, (x, 0), running)


@inlined
def _transform_block(columns: Any, centre: int, stride: int, out: Any, i: int) -> None:
    middle = load(columns, (centre, 0), 4)
    even0, even2 = middle * BASIS[RADIUS, 0], middle * BASIS[RADIUS, 2]
    odd1 = odd3 = full(4, 0, np.float32)
    for tap in range(RADIUS):
        before = load(columns, (centre - (RADIUS - tap) * stride, 0), 4)
        after = load(columns, (centre + (RADIUS - tap) * stride, 0), 4)
        even0 += (before + after) * BASIS[tap, 0]
        odd1 += (before - after) * BASIS[tap, 1]
        even2 += (before + after) * BASIS[tap, 2]
        odd3 += (before - after) * BASIS[tap, 3]
    store(out, (i, 0), even0)
    store(out, (i, 4), odd1)
    store(out, (i, 8), even2)
    store(out, (i, 12), odd3)


@inlined
def _to_bins(coefficients: Any, count: int, bins: Any) -> None:
    """Normalise and bin. The mean's lane, always at the middle bin, is 0 for a flat block."""
    for i in range(count):
        block = load(coefficients, (i, 0), 16) * load(_NOT_MEAN, 0, 16)
        norm = total(block * block)
        gain = np.float32(BINS // 2 - 1) / np.sqrt(max(norm, np.float32(_FLAT_NORM)))
        binned = convert(convert(block * gain + BINS // 2, np.int32), np.int16)
        store(bins, (i, 0), convert(binned, np.uint16))
        if norm < _FLAT_NORM:
            bins[i, 0] = 0


@inlined
def _look_up(ranks: Any, bins: Any, count: int, out: Any) -> None:
    for i in range(count):
        for component in range(1, 16):
            out[i, component] = ranks[component, bins[i, component]]


@inlined
def _resemblance(own: Any, other: Any) -> Any:
    """The paper's probability: the share of ranks at least as close to `own` as `other` is."""
    distance = subtract_saturated(own, other) | subtract_saturated(other, own)
    return minimum(add_saturated(own, distance), RANK_SCALE) - subtract_saturated(own, distance)


@inlined
def _count_bits(left_bins: Any, probabilities: Any) -> int:
    """Sum the non-decreasing quantised bits, with the components from strongest to weakest.

    A component earns a level if all stronger ones do. So each level counts the components that
    are stronger than the strongest to miss it, and nothing needs sorting.
    """
    strength = convert(absolute(convert(left_bins, np.int16) - BINS // 2), np.uint16)
    weakness = ((BINS // 2 - strength) * 16) | load(_ORDER, 0, 16)
    bits = 0
    for level in range(1, LEVELS):
        missed = where(probabilities > (RANK_SCALE >> level), weakness, 0xFFFF)
        bits += count_true(weakness < smallest(missed))
    return bits


@inlined
def _compare(ranks: Any, bins: Any, count: int, found: Any, bits: Any) -> None:
    """The bits that `bins[0]` and `bins[1]` share, block by block."""
    for i in range(count):
        own, other = load(bins, (0, i, 0), 16), load(bins, (1, i, 0), 16)
        # Take the far edge of the right block's bin, so that tied values are no evidence.
        store(bins, (2, i, 0), where(other < own, other, other + 1))
    _look_up(ranks, bins[0], count, found[0])
    _look_up(ranks, bins[2], count, found[1])
    for i in range(count):
        probabilities = _resemblance(load(found, (0, i, 0), 16), load(found, (1, i, 0), 16))
        shared = _count_bits(load(bins, (0, i, 0), 16), probabilities)
        bits[i] = shared if bins[0, i, 0] and bins[1, i, 0] else 0


@kernel
def _shared_bits(
    left: Any,
    right: Any,
    stride: int,
    rows: Any,
    left_columns: Any,
    right_columns: Any,
    ranks: Any,
    scratch: Any,
    bits: Any,
) -> None:
    columns, coefficients, bins, found = scratch
    count = left_columns.size
    for row in range(rows.size):
        _transform_columns(left, rows[row], columns)
        for i in range(count):
            _transform_block(columns, left_columns[i], 1, coefficients, i)
        _to_bins(coefficients, count, bins[0])
        _transform_columns(right, rows[row], columns)
        for i in range(count):
            _transform_block(columns, right_columns[row, i], stride, coefficients, i)
        _to_bins(coefficients, count, bins[1])
        _compare(ranks, bins, count, found, bits[row])


def shared_bits(
    left: np.ndarray,
    right_halves: np.ndarray,
    rows: np.ndarray,
    left_columns: np.ndarray,
    right_columns: np.ndarray,
    ranks: np.ndarray,
) -> np.ndarray:
    """The bits shared by the left block at `(rows[i], left_columns[j])` and the right block on
    that row at half-pixel column `right_columns[i, j]`. All blocks lie inside their arrays."""
    count = left_columns.size
    scratch = (
        np.empty((max(left.shape[1], right_halves.shape[1]), 4), np.float32),
        np.empty((count, 16), np.float32),
        np.empty((3, count, 16), np.uint16),
        np.zeros((2, count, 16), np.uint16),
    )
    bits = np.empty(right_columns.shape, np.uint8)
    columns = left_columns.astype(np.int32), np.ascontiguousarray(right_columns, np.int32)
    _shared_bits(left, right_halves, 2, rows.astype(np.int32), *columns, ranks, scratch, bits)
    return bits


@kernel
def _describe(
    image: Any, rows: Any, centres: Any, columns: Any, coefficients: Any, bins: Any
) -> None:
    for row in range(rows.size):
        _transform_columns(image, rows[row], columns)
        for i in range(centres.size):
            _transform_block(columns, centres[i], 1, coefficients, i)
        _to_bins(coefficients, centres.size, bins[row])


def block_bins(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The (rows, columns, 16) bins of the blocks on a grid. Lane 0 is 0 for a flat block."""
    bins = np.empty((rows.size, columns.size, 16), np.uint16)
    scratch = np.empty((image.shape[1], 4), np.float32), np.empty((columns.size, 16), np.float32)
    _describe(image, rows.astype(np.int32), columns.astype(np.int32), *scratch, bins)
    return bins


def rank_table(bins: np.ndarray) -> np.ndarray | None:
    """For each component, the share of the sample below each bin, out of `RANK_SCALE`."""
    bins = bins[bins[:, 0] != 0]
    if len(bins) < FEWEST_BLOCKS:
        return None
    counts = np.array([np.bincount(component + 1, minlength=BINS + 1) for component in bins.T])
    return (counts.cumsum(axis=1) * RANK_SCALE // len(bins)).astype(np.uint16)


def resemblance_of_bins(own: np.ndarray, other: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """In NumPy: the 15 resemblance probabilities of two blocks' bins, strongest component first."""
    own, other, components = own[..., 1:].astype(int), other[..., 1:].astype(int), np.arange(1, 16)
    far_edge = np.where(other < own, other, other + 1)
    shares = (ranks[components, bins] / RANK_SCALE for bins in (own, far_edge))
    order = strongest_components(own - BINS // 2, COMPONENTS)
    return np.take_along_axis(resemblance_probability(*shares), order, axis=-1)
