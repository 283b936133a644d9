"""The paper's definitions, and its theorem."""

from itertools import product

import numpy as np
import pytest
from synthetic import texture

from napari_acbm.core.paper import _definitions as paper


def test_there_are_715_sequences_by_formula_and_by_enumeration():
    sequences = np.indices((5,) * 9, dtype=np.int8).reshape(9, -1)
    assert (np.diff(sequences, axis=0) >= 0).all(axis=0).sum() == 715
    assert paper.number_of_sequences(9, 5) == 715
    assert paper.number_of_tests(1000, 11, 9, 5) == 1000 * 11 * 715


@pytest.mark.parametrize(
    ("own", "other", "expected"),
    [(0.5, 0.6, 0.2), (0.1, 0.4, 0.4), (0.9, 0.5, 0.5), (0.3, 0.3, 0.0)],
    ids=["middle", "low tail", "high tail", "equal"],
)
def test_resemblance_has_the_papers_three_cases(own, other, expected):
    assert paper.resemblance_probability(own, other) == pytest.approx(expected)


def test_tied_coefficients_are_no_evidence():
    mostly_zero = np.sort(np.r_[np.zeros(90), -np.arange(1, 6), np.arange(1, 6)])
    assert paper.resemblance_with_ties(mostly_zero, 0.0, 0.0) > 0.9


def test_quantisation_is_the_least_rising_sequence_above():
    levels = [1 / 4, 1 / 2, 1]
    rising = [s for s in product(levels, repeat=4) if list(s) == sorted(s)]
    for probabilities in np.random.default_rng(0).random((50, 4)) ** 2:
        above = [s for s in rising if (np.array(s) >= probabilities).all()]
        assert tuple(paper.quantised_probabilities(probabilities, 3)) == min(above, key=np.prod)


def test_principal_components_decorrelate_blocks_largest_first():
    sample = paper.blocks(texture((80, 80)).astype(float), 5).reshape(-1, 25)
    covariance = np.cov(paper.coefficients(sample, *paper.principal_components(sample)).T)
    np.testing.assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-6)
    assert (np.diff(np.diag(covariance)) <= 1e-9).all()


def test_components_are_ordered_for_each_block():
    order = paper.strongest_components(np.array([[1, -5, 3], [9, 0, -2]]), 2)
    assert order.tolist() == [[1, 2], [0, 2]]


@pytest.mark.parametrize(("components", "levels", "epsilon"), [(3, 3, 20_000), (9, 5, 200_000)])
def test_theorem_1_bounds_the_false_matches(components, levels, epsilon):
    """Under the model a candidate's ranks are uniform. Epsilon is large, so that some pass."""
    pixels, disparities = 10_000, 10
    generator = np.random.default_rng(1)
    own = generator.random((pixels, 1, components))
    other = generator.random((pixels, disparities, components))
    quantised = paper.quantised_probabilities(paper.resemblance_probability(own, other), levels)

    def passing(tests, epsilon):
        return (paper.number_of_false_alarms(quantised, tests) <= epsilon).sum()

    tests = paper.number_of_tests(pixels, disparities, components, levels)
    for bound in (epsilon, epsilon / 4):
        assert passing(tests, bound) <= bound
    assert passing(tests, epsilon) > 0
    # The check can fail: without the factor for the sequences, the bound is broken.
    bound = pixels * disparities / 2**components
    assert passing(pixels * disparities, bound) > bound
