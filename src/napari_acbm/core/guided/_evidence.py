"""From shared bits to a probability: the exact tail, and evidence pooled over a lattice.

The evidence of a block is -ln P, where P is the chance of sharing as many bits under the
background model. Under that model it is no larger than an exponential variable of mean 1.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._windows import Slices, round_up
from ..jit._compile import inlined, kernel
from ..jit._simd import (
    Array,
    Vector,
    absolute,
    convert,
    full,
    load,
    minimum,
    store,
    subtract_saturated,
    where,
)
from ._descriptors import BLOCK, COMPONENTS, LEVELS

LATTICE = 2  # blocks on each side of the centre
POOLED_BLOCKS = (2 * LATTICE + 1) ** 2
POOLING_REACH = LATTICE * BLOCK

# A block may lean on its neighbours only if it shows something itself, which keeps out water beside
# a shore, and does not stand out from them, which keeps out cars. Refusing it raises its NFA.
OWN_PROBABILITY = 0.2
LEAST_CORRELATION = 0.4
WEAK_EVIDENCE = 0.65  # of the lattice's mean
POOR_FIT = 3.5  # times the lattice's geometric mean
_PER_OCTAVE = 8
_POOR_FIT = round(_PER_OCTAVE * math.log2(POOR_FIT))
_LEAST_MISFIT = 3 * _PER_OCTAVE  # rounding to levels alone gives nearly this much

# Evidence is counted in whole units, rounded down; prices are rounded up.
UNITS_PER_NAT = 16
# A neighbour k half pixels from the centre's disparity gets the weight (1-r) / (1+r) * r ** |k|.
# The weights sum to 1, so paying -ln(weight) covers every choice that the neighbour had.
STEP_PRICE = 8
_RATIO = math.exp(-STEP_PRICE / UNITS_PER_NAT)
ENTRY_PRICE = math.ceil(UNITS_PER_NAT * math.log((1 + _RATIO) / (1 - _RATIO)))
_OWN_UNITS = math.floor(-UNITS_PER_NAT * math.log(OWN_PROBABILITY))


@cache
def exact_tail(components: int = COMPONENTS, levels: int = LEVELS) -> np.ndarray:
    """P(the quantised bits sum to at least b), for each b, when the ranks are independent."""
    most = components * (levels - 1)
    chance = np.zeros((levels, most + 1))  # by the last component's bits, and the sum so far
    chance[-1, 0] = 1
    for _ in range(components):
        following = np.zeros_like(chance)
        for bits in range(levels):
            # Either the level holds, or a higher one falls to exactly this one.
            reached = chance[bits] * 2.0**-bits + chance[bits + 1 :].sum(0) * 2.0 ** -(bits + 1)
            following[bits, bits:] = reached[: most + 1 - bits]
        chance = following
    return np.minimum(np.cumsum(chance.sum(0)[::-1])[::-1], 1)


@cache
def _evidence_units() -> np.ndarray:
    return np.floor(-UNITS_PER_NAT * np.log(exact_tail())).astype(np.uint16)


def log_gamma_tail(shape: int, nats: np.ndarray) -> np.ndarray:
    """log10 of the chance that `shape` exponential variables sum to at least `nats`."""
    term = series = np.ones_like(nats, dtype=np.float64)
    for k in range(1, shape):
        term = term * nats / k
        series = series + term
    return (np.log(series) - nats) / math.log(10)


@cache
def _log_pooled_tail() -> np.ndarray:
    units = np.arange(POOLED_BLOCKS * int(_evidence_units()[-1]) + 1)
    return log_gamma_tail(POOLED_BLOCKS, units / UNITS_PER_NAT).astype(np.float32)


def number_of_tests(pixel_factor: int, disparities: int) -> int:
    """Pixels x half-pixel positions (half a pixel past each end) x the single and pooled tests."""
    return pixel_factor * (2 * disparities + 1) * 2


def has_own_evidence(bits: np.ndarray) -> np.ndarray:
    return bits >= int(np.argmax(exact_tail() <= OWN_PROBABILITY))


class Blocks(NamedTuple):
    """What is known of each block. Arrays of one shape."""

    bits: np.ndarray  # uint8, shared with its match
    halves: np.ndarray  # int16, its shift in half pixels
    tested: np.ndarray  # bool
    correlation: np.ndarray  # float32, as in `Fit`
    misfit: np.ndarray


def log_probability(blocks: Blocks, inner: Slices) -> np.ndarray:
    """log10 of the smaller of the single and the pooled probability, over `inner`.

    The arrays reach `POOLING_REACH` around `inner`, and 15 columns more on the right.
    """
    rows, columns = blocks.bits[inner].shape
    evidence, misfit = np.empty((2, *blocks.bits.shape), np.uint16)
    _in_units(blocks, blocks.misfit.view(np.int32), _evidence_units(), evidence, misfit)
    pooled = np.empty((rows, round_up(columns, 16)), np.uint16)
    corner = inner[0].start, inner[1].start
    _pool(evidence, misfit, blocks.halves, blocks.correlation, *corner, pooled)
    single = np.log10(exact_tail()).astype(np.float32)
    smaller = np.empty((rows, columns), np.float32)
    _smaller_tail(blocks.bits, *corner, pooled, single, _log_pooled_tail(), smaller)
    return smaller


@kernel
def _in_units(
    blocks: Blocks, misfit_bits: Array, units: Array, evidence: Array, log_misfit: Array
) -> None:
    """Evidence and log2 misfit as small integers. Both are 0 where nothing was tested."""
    for y in range(evidence.shape[0]):
        for x in range(evidence.shape[1]):
            evidence[y, x] = units[blocks.bits[y, x]]
        for x in range(evidence.shape[1]):
            # A float's leading bits are nearly its logarithm.
            eighths = max((misfit_bits[y, x] >> 20) - 127 * _PER_OCTAVE, _LEAST_MISFIT)
            log_misfit[y, x] = eighths if blocks.tested[y, x] else 0


@inlined
def _stands_out(
    own: Vector, own_misfit: Vector, evidence: Vector, misfit: Vector, count: Vector
) -> Vector:
    """Far less evidence than the lattice has, and a far worse fit: something moved there."""
    weak = convert(own * count, np.float32) < convert(evidence, np.float32) * WEAK_EVIDENCE
    return weak & (own_misfit * count > misfit + count * _POOR_FIT)


@kernel
def _pool(
    evidence: Array,
    misfit: Array,
    halves: Array,
    correlation: Array,
    top: int,
    left: int,
    pooled: Array,
) -> None:
    for row in range(pooled.shape[0]):
        for column in range(0, pooled.shape[1], 16):
            y, x = top + row, left + column
            own, shift = load(evidence, (y, x), 16), load(halves, (y, x), 16)
            # The loop charges the centre too, for a choice that the number of tests has counted.
            paid = minimum(own, ENTRY_PRICE)
            all_evidence = all_misfit = count = full(16, 0, np.uint16)
            for down in range(y - POOLING_REACH, y + POOLING_REACH + 1, BLOCK):
                for across in range(x - POOLING_REACH, x + POOLING_REACH + 1, BLOCK):
                    steps = minimum(absolute(load(halves, (down, across), 16) - shift), 1024)
                    price = convert(steps, np.uint16) * STEP_PRICE + ENTRY_PRICE
                    other, fit = (
                        load(evidence, (down, across), 16),
                        load(misfit, (down, across), 16),
                    )
                    paid += subtract_saturated(other, price)
                    all_evidence, all_misfit = all_evidence + other, all_misfit + fit
                    count += minimum(fit, 1)
            alone = (own < _OWN_UNITS) | (load(correlation, (y, x), 16) < LEAST_CORRELATION)
            alone = alone | _stands_out(
                own, load(misfit, (y, x), 16), all_evidence, all_misfit, count
            )
            store(pooled, (row, column), where(alone, 0, paid))


@kernel
def _smaller_tail(
    bits: Array, top: int, left: int, pooled: Array, single: Array, pooled_tail: Array, out: Array
) -> None:
    for y in range(out.shape[0]):
        own = bits[top + y, left:]
        for x in range(out.shape[1]):
            out[y, x] = min(single[own[x]], pooled_tail[pooled[y, x]])
