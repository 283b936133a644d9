"""From shared bits to the number of false alarms: the exact tail, and evidence pooled over a lattice.

The evidence of a block is -ln P, where P is the chance of sharing as many bits under the
background model. Under that model it is no larger than an exponential variable of mean 1.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ._compile import kernel
from ._descriptors import BLOCK, COMPONENTS, LEVELS
from ._simd import absolute, convert, load, minimum, store, subtract_saturated

LATTICE = 2  # blocks on each side of the centre
POOLED_BLOCKS = (2 * LATTICE + 1) ** 2
POOLING_REACH = LATTICE * BLOCK
OWN_PROBABILITY = 0.1  # what a block needs before it may lean on its neighbours

# Evidence is counted in whole units, rounded down; prices are rounded up.
UNITS_PER_NAT = 16
# A neighbour k half pixels from the centre's disparity gets the weight (1-r) / (1+r) * r ** |k|.
# The weights sum to 1, so paying -ln(weight) covers every choice that the neighbour had.
STEP_PRICE = 8
_RATIO = math.exp(-STEP_PRICE / UNITS_PER_NAT)
ENTRY_PRICE = math.ceil(UNITS_PER_NAT * math.log((1 + _RATIO) / (1 - _RATIO)))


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


def log_probability(bits: np.ndarray, halves: np.ndarray, inner: tuple[slice, slice]) -> np.ndarray:
    """log10 of the smaller of the single and the pooled probability, over `bits[inner]`.

    `halves` holds each block's int16 shift in half pixels. The arrays reach `POOLING_REACH`
    around `inner`, and 15 columns more on the right.
    """
    own = bits[inner]
    pooled = np.empty((own.shape[0], own.shape[1] + 16), np.uint16)
    _pool(_evidence_units().take(bits), halves, inner[0].start, inner[1].start, pooled)
    pooled = pooled[:, : own.shape[1]] * has_own_evidence(own)
    single = np.log10(exact_tail()).astype(np.float32)
    return np.minimum(single.take(own), _log_pooled_tail().take(pooled))


@kernel
def _pool(evidence: Any, halves: Any, top: int, left: int, pooled: Any) -> None:
    for row in range(pooled.shape[0]):
        for column in range(0, pooled.shape[1] - 16, 16):
            y, x = top + row, left + column
            running, shift = load(evidence, (y, x), 16), load(halves, (y, x), 16)
            for down in range(-POOLING_REACH, POOLING_REACH + 1, BLOCK):
                for across in range(-POOLING_REACH, POOLING_REACH + 1, BLOCK):
                    if down or across:
                        steps = absolute(load(halves, (y + down, x + across), 16) - shift)
                        price = convert(minimum(steps, 1024), np.uint16) * STEP_PRICE + ENTRY_PRICE
                        running += subtract_saturated(
                            load(evidence, (y + down, x + across), 16), price
                        )
            store(pooled, (row, column), running)
