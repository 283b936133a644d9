"""The paper's experiments, and the compiled method against its NumPy definition."""

import numpy as np
import pytest
from paper_reference import reference_match
from synthetic import noisy, shifted_pair, square_pair, striped_pair, texture

import napari_acbm as acbm
from napari_acbm import Rejection


def match(left, right, disparity_range=(-5, 5), **options):
    return acbm.match(left, right, disparity_range=disparity_range, method="paper", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"disparity_range": (-5, 5)},
        {"disparity_range": (2, 21), "epsilon": 100},
        {"disparity_range": (0, 6), "block_size": 5, "components": 12, "levels": 4},
        {"disparity_range": (0, 6), "block_size": 15, "components": 6, "levels": 8},
    ],
)
def test_kernels_decide_as_the_definitions_do(options):
    left, right, _ = striped_pair(noise=2)
    right[:20] = texture(right[:20].shape, seed=9)
    disparity, log_nfa, codes = reference_match(left, right, **options)
    result = match(left, right, row_offset=0, **options)
    half = options.get("block_size", 9) // 2
    inner = np.s_[half:-half, half:-half]
    assert {0, 3, 4} <= set(np.unique(codes))
    np.testing.assert_array_equal(result.rejection[inner], codes)
    np.testing.assert_array_equal(result.disparity[inner], disparity)
    np.testing.assert_allclose(result.log_nfa[inner], log_nfa, atol=1e-5)


def test_independent_noise_gives_no_match_but_self_similarity_alone_gives_many():
    left, right = np.random.default_rng(0).normal(size=(2, 128, 128))
    assert not np.isfinite(match(left, right, self_similarity_test=False).disparity).any()
    assert np.isfinite(match(left, right, meaningful_test=False).disparity).mean() > 0.3


def test_stripes_fool_acbm_and_self_similarity_removes_them():
    left, right, stripes = striped_pair(period=4, noise=0, disparity=2)

    def wrong(**options):
        return (np.abs(match(left, right, **options).disparity - 2) > 1)[stripes].sum()

    assert wrong(self_similarity_test=False) > 0.3 * stripes.sum()
    assert wrong() == 0


def test_occlusions_are_rejected():
    left, right, truth, occluded = square_pair()
    result = match(left, right, (0, 20))
    assert (result.rejection[occluded] == Rejection.ACCEPTED).mean() < 0.1
    scores = acbm.evaluate(result.disparity, truth, ~occluded)
    assert scores.density > 0.5
    assert scores.error_rate < 0.01


def test_a_constant_block_is_never_meaningful():
    left, right = shifted_pair(disparity=0, noise=0)
    left[40:49, 60:69] = right[40:49, 60:69] = 250
    assert match(left, right).rejection[44, 64] == Rejection.NOT_MEANINGFUL


def test_a_number_of_tests_that_nothing_could_pass_is_refused():
    image = noisy(np.zeros((1000, 1000), np.float32), 1, 0)
    with pytest.raises(acbm.InputError, match=r"No match can be meaningful.*guided.*narrow"):
        match(image, image, (0, 96))
