"""The single and the pooled tail each bound their false alarms under the background model."""

import numpy as np
import pytest
from scipy import stats

from napari_acbm.core.guided import _evidence
from napari_acbm.core.paper import _definitions as paper

TAIL = _evidence.exact_tail()


def model_bits(shape, seed):
    """The bits of candidates whose ranks are uniform and independent."""
    own, other = np.random.default_rng(seed).random((2, *shape, 15), dtype=np.float32)
    quantised = paper.quantised_probabilities(paper.resemblance_probability(own, other), 5)
    return (-np.log2(quantised).sum(axis=-1)).astype(np.uint8)


def probability(bits, halves, correlation=1.0):
    """At every ninth block of every ninth row, from bits and shifts given on that lattice."""
    bits, halves = (np.pad(a, 4).repeat(9, 0).repeat(9, 1) for a in (bits, halves))
    ones = np.ones(bits.shape, np.float32)
    blocks = _evidence.Blocks(bits, halves.astype(np.int16), ones > 0, correlation * ones, ones)
    inner = slice(36, bits.shape[0] - 36), slice(36, bits.shape[1] - 36)
    return 10.0 ** _evidence.log_probability(blocks, inner)[::9, ::9]


def test_the_single_tail_is_exact():
    bits = model_bits((400_000,), seed=0)
    for level in (1, 3, 6, 10, 14):
        expected = TAIL[level] * bits.size
        assert (bits >= level).sum() == pytest.approx(expected, abs=4 * np.sqrt(expected))
    assert TAIL[-1] == 2.0**-60


def test_the_gamma_tail_equals_scipys():
    nats = np.array([0, 1, 20, 60, 400.0])
    np.testing.assert_allclose(10 ** _evidence.log_gamma_tail(25, nats), stats.gamma.sf(nats, 25))


def test_the_prices_cover_every_choice_of_a_neighbour():
    steps = np.abs(np.arange(-2000, 2001))
    prices = (_evidence.ENTRY_PRICE + _evidence.STEP_PRICE * steps) / _evidence.UNITS_PER_NAT
    assert 0.9 < np.exp(-prices).sum() <= 1


def _pooled_tail_against_an_adversary():
    """For 3,000 centres at a fixed shift, each neighbour picks its best of 25 shifts."""
    steps = np.arange(-12, 13)
    chances = np.random.default_rng(1).random((5 * 50, 5 * 60, len(steps)))
    choices = (chances[..., None] <= TAIL[1:30]).sum(axis=-1).astype(np.uint8)
    gains = -np.log(TAIL[choices]) - np.abs(steps) * _evidence.STEP_PRICE / 16
    picked = gains.argmax(axis=-1)
    picked[2::5, 2::5] = 12
    bits = np.take_along_axis(choices, picked[..., None], axis=-1)[..., 0]
    return bits, steps[picked]


def test_the_pooled_tail_holds_when_neighbours_choose():
    bits, halves = _pooled_tail_against_an_adversary()
    found = probability(bits, halves)[2::5, 2::5]
    for level in (0.001, 0.01, 0.1):
        # Two tests, the single and the pooled, as the number of tests counts them.
        allowed = 2 * level * found.size
        assert (found <= level).sum() <= allowed + 3 * np.sqrt(allowed)
    pooled_won = found < 0.999 * TAIL[bits[2::5, 2::5]]
    assert (pooled_won & (found <= 0.01)).sum() <= 0.01 * found.size
    # The check can fail: neighbours whose choices went unpaid would break the bound.
    unpaid = -np.log(TAIL[bits]).reshape(50, 5, 60, 5).sum(axis=(1, 3))
    assert (stats.gamma.sf(unpaid, 25) <= 0.01).mean() > 0.5


def test_pooling_follows_its_formula():
    generator = np.random.default_rng(2)
    bits = generator.integers(8, 14, (5, 5)).astype(np.uint8)
    halves = generator.integers(-3, 4, (5, 5))
    units = np.floor(-16 * np.log(TAIL[bits]))
    prices = _evidence.ENTRY_PRICE + _evidence.STEP_PRICE * np.abs(halves - halves[2, 2])
    prices[2, 2] = 0
    expected = stats.gamma.sf(np.maximum(units - prices, 0).sum() / 16, 25)
    assert expected < TAIL[bits[2, 2]]
    assert probability(bits, halves)[2, 2] == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_block_with_nothing_of_its_own_cannot_lean_on_neighbours():
    bits, halves = np.full((5, 5), 30, np.uint8), np.zeros((5, 5))
    assert probability(bits, halves, correlation=0.1)[2, 2] == pytest.approx(
        TAIL[30], rel=1e-4, abs=0
    )
    bits[2, 2] = 0
    assert probability(bits, halves)[2, 2] == 1
