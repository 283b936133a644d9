from dataclasses import replace

import numpy as np
import pytest
from files import chunked, never_computed, result_of
from numpy.testing import assert_allclose, assert_array_equal

import napari_acbm as acbm
from napari_acbm import InputError, Rejection, fuse

NAN = np.nan


def views(baselines, shape=(60, 80), holes=0.3, outliers=0.02):
    """A ramp as each baseline sees it, with noise of 0.1 px, holes and a few gross errors."""
    rng = np.random.default_rng(0)
    truth = np.broadcast_to(np.linspace(-3, 12, shape[1]), shape)
    results = []
    for baseline in baselines:
        seen = truth * baseline + rng.normal(0, 0.1, shape) + 9 * (rng.random(shape) < outliers)
        seen[rng.random(shape) < holes] = NAN
        results.append(result_of(seen, log_nfa=rng.normal(-6, 1, shape)))
    return truth, results


def test_two_pairs_by_hand():
    first = result_of([[4, 4, 4, NAN, NAN]], [[0, 0, 0, 5, 4]], [[-3, -3, -3, -9, 2]])
    second = result_of([[-9, -10, NAN, -6, NAN]], [[0, 0, 7, 0, 3]], [[-8, -1, -9, -2, 1]])
    fused = fuse([first, second], [0.5, -1])
    assert_allclose(fused.disparity, [[(4 + 4 * 4.5) / 5, NAN, 4, 3, NAN]])
    assert fused.rejection.tolist() == [[0, 10, 0, 0, 4]]
    assert_allclose(fused.log_nfa, np.log10(2) + np.array([[-8, -3, -3, -2, 1]]), rtol=1e-6)
    assert fuse([first, second], [1, -2], min_pairs=2).rejection.tolist() == [[0, 10, 10, 10, 4]]
    assert fuse([first, second], [1, -2], tolerance=2).rejection[0, 1] == Rejection.ACCEPTED


@pytest.mark.parametrize(("given", "hints"), [([2, -4.1], 0), ([1, 2], 1), ([1, -1], 1)])
def test_baselines_that_the_matches_contradict_get_a_hint(given, hints):
    found = fuse(views([1, -2])[1], given).hints
    assert len(found) == hints and all("of 1, -2" in hint for hint in found)


def rated(disparity, risk=0.01, sigma=0.1, codes=None):
    result = result_of(disparity, codes, options={"strictness": "normal"})
    risk, sigma = (np.broadcast_to(np.float32(x), result.shape) for x in (risk, sigma))
    return replace(result, risk=risk, sigma=sigma)


def test_pairs_are_weighed_by_sigma_where_all_have_one():
    fused = fuse([rated([[4, 4]]), rated([[4.5, 4.5]], sigma=[0.3, NAN])], [1, 1])
    assert_allclose(fused.disparity, [[4.05, 4.25]])
    assert 0.09 < fused.sigma[0, 0] < 0.11 and np.isnan(fused.sigma[0, 1])


@pytest.mark.parametrize("baselines", [(1, 1), (1, -1), (1, 2, -0.5)])
def test_fused_sigma_is_the_spread_of_pairs_that_share_the_left_noise(baselines):
    rng = np.random.default_rng(0)
    left = rng.normal(0, 0.05, (100, 100))
    seen = (5 * b + left - rng.normal(0, 0.05, left.shape) for b in baselines)
    fused = fuse([rated(values, sigma=0.05 * 2**0.5) for values in seen], baselines)
    assert np.std(fused.disparity) == pytest.approx(fused.sigma.mean(), rel=0.05)


def test_risk_rises_where_another_pair_looked_and_objected():
    pairs = [rated([[4, 4, 4]]), rated([[4, NAN, NAN]], codes=[[0, Rejection.BORDER, 7]])]
    agreed, alone, doubted = fuse(pairs, [1, 1]).risk[0]
    assert [agreed, alone] == pytest.approx([0.01, 0.01]) and doubted > 0.015
    fused = fuse(pairs, [1, 1], max_risk=0.012)
    assert fused.rejection.tolist() == [[0, 0, Rejection.RISKY]] and np.isnan(fused.disparity[0, 2])
    assert fuse([rated([[4]], risk=0.6)] * 2, [1, 1]).rejection == Rejection.RISKY


def test_an_added_pixel_must_be_safe_or_usual_unless_a_limit_is_given():
    risks = np.array([[0.001] * 20 + [0.1] + [0.001] * 20 + [0.1] * 20])
    pairs = [rated(risks * NAN), rated(risks * 0, risk=risks)]
    assert fuse(pairs, [1, 1]).rejection[0, [0, 20, -1]].tolist() == [0, Rejection.RISKY, 0]
    assert not fuse(pairs, [1, 1], max_risk=0.3).rejection.any()


def test_a_clearly_safer_pair_settles_a_disagreement():
    fused = fuse([rated([[9, 9]], risk=[0.2, 0.002]), rated([[4, 4]], risk=0.0001)], [1, 1])
    assert fused.rejection.tolist() == [[0, Rejection.INCOHERENT]] and fused.disparity[0, 0] == 4


def test_a_steep_slope_is_no_overhang():
    slope = np.arange(40.0)[None] * 0.6
    codes = np.full(slope.shape, Rejection.DEPTH_EDGE)
    assert not fuse([rated(slope), rated(slope * NAN, codes=codes)], [1, 1]).rejection[0, :30].any()


def test_fusion_is_denser_and_closer_than_one_pair():
    truth, results = views([1, -1, 2, -2])
    alone = acbm.evaluate(results[0], truth)
    fused = acbm.evaluate(fuse(results, min_pairs=2), truth)
    assert fused.density > alone.density + 0.1
    assert fused.error_rate < alone.error_rate / 5


@pytest.mark.parametrize("side", [1, -1])
def test_near_side_of_a_depth_edge_needs_every_pair(side):
    step = np.array([[2.0] * 4 + [8.0] * 9])
    codes = np.array([[3, 3, 3, 3, 8, 0] + [3] * 7])
    first, second = result_of(side * step), result_of(np.where(codes, NAN, 2 * step), codes)
    assert fuse([first, second], [side, 2]).rejection.tolist() == [
        [0] * 4 + [8, 0, 8, 8, 8, 8, 0, 0, 0]
    ]
    second.rejection[0, 4] = Rejection.NOT_MEANINGFUL  # a slope, for all that the pairs found
    assert not fuse([first, second], [side, 2]).rejection.any()


def test_filled_pixels_are_no_evidence():
    filled = result_of([[9, 9, 9]], [[11, 11, 11]], -20)
    other = result_of([[4, NAN, 9]], [[0, 4, 11]], -2)
    fused = fuse([filled, other], [1, 1])
    assert_array_equal(fused.disparity, [[4, NAN, NAN]])
    assert fused.rejection.tolist() == [[0, 4, 3]]
    assert fused.log_nfa[0, 0] == pytest.approx(-2 + np.log10(2))


def test_unfinished_pixels_stay_unfinished():
    fused = fuse([result_of([[4, 4]]), result_of([[NAN, NAN]], [[254, 255]], NAN)], [1, 1])
    assert fused.rejection.tolist() == [[254, 255]]
    assert np.isnan([fused.disparity, fused.log_nfa]).all()


def test_fused_nfa_bounds_the_false_alarms():
    """Each pair is pure chance, with exactly epsilon false alarms expected, and they all agree."""
    rng, shape, epsilon = np.random.default_rng(0), (200, 500), 1000
    results = []
    for _ in range(5):
        nfa = rng.random(shape) * np.prod(shape)
        seen = np.where(nfa <= epsilon, 3, NAN)
        results.append(result_of(seen, log_nfa=np.log10(nfa), options={"epsilon": epsilon}))
    fused = fuse(results, [1] * 5)
    assert np.isfinite(fused.disparity).sum() == pytest.approx(epsilon, rel=0.1)
    assert (fused.log_nfa <= 2.5).sum() == pytest.approx(10**2.5, rel=0.15)


def test_baselines_are_estimated_in_spite_of_outliers():
    _, results = views([2, -1, 5], outliers=0.1)
    assert fuse(results).metadata["fusion"]["ratios"] == pytest.approx([1, -0.5, 2.5], rel=2e-3)


def test_baseline_is_estimated_through_an_earlier_pair():
    _, results = views([1, 2, -3])
    results[0].rejection[30:] = results[2].rejection[:30] = Rejection.BORDER
    assert fuse(results).metadata["fusion"]["ratios"] == pytest.approx([1, 2, -3], rel=2e-3)


@pytest.mark.parametrize("shape", [(60, 81), (20, 2100)])
def test_chunks_change_no_bit(shape):
    _, results = views([1, -1, 2], shape)
    risks = np.random.default_rng(1).random((3, *shape), np.float32) ** 4 / 3
    results = [replace(x, risk=r, sigma=r + 0.1) for x, r in zip(results, risks, strict=True)]
    results[1].rejection[::15, ::17] = Rejection.DEPTH_EDGE
    lazy = fuse([chunked(results[0], (19, shape[1] - 1)), results[1], chunked(results[2], 50)])
    assert hasattr(lazy.disparity, "dask")
    assert_array_equal(*(list(x.arrays().values()) for x in (lazy.compute(), fuse(results))))


def test_lazy_stays_lazy():
    assert fuse([never_computed(), never_computed()], [1, 2]).rejection.dtype == np.uint8


def test_no_pairs_image_is_overwritten(tmp_path):
    path = tmp_path / "third.tif"
    path.write_text("precious")
    fused = fuse([result_of([[1]]), result_of([[1]], inputs={"right": str(path)})], [1, 1])
    with pytest.raises(InputError, match="is an input"):
        acbm.save(fused, path, overwrite=True)


def test_refusals():
    _, (first, second) = views([1, 2])
    cases = {
        "two results or more": lambda: fuse([first]),
        "not a Result": lambda: fuse([first, second.disparity]),
        "same left image": lambda: fuse([first, result_of([[1]])]),
        "one for each": lambda: fuse([first, second], [1]),
        "none 0": lambda: fuse([first, second], [1, 0]),
        "finite": lambda: fuse([first, second], [1, NAN]),
        "from 0 to 1": lambda: fuse([first, second], max_risk=2),
        "from 1 to 2": lambda: fuse([first, second], min_pairs=3),
        "Give baselines": lambda: fuse([first, result_of(second.disparity * NAN)]),
        "not proportional": lambda: fuse([first, result_of(second.disparity + 20)]),
        "one plane": lambda: fuse([first, result_of(second.disparity * 0)]),
    }
    for cause, call in cases.items():
        with pytest.raises(InputError, match=cause):
            call()


SCENES = {  # the truth and its divisor, the largest disparity, and the views by their baselines
    "tsukuba": (
        ("truedisp.row3.col3.pgm", 16, 15),
        {b: f"scene1.row3.col{3 + b}.ppm" for b in (0, 1, -1, 2, -2)},
    ),
    "venus": (("disp2.pgm", 8, 20), {(n - 2) / 4: f"im{n}.ppm" for n in (2, 6, 4, 0, 8)}),
}


@pytest.mark.parametrize("strictness", ["strict", "normal", "loose"])
@pytest.mark.parametrize("scene", SCENES)
def test_five_views_keep_more_than_one_pair_with_no_more_error(data, scene, strictness):
    (truth_file, divisor, largest), files = SCENES[scene]
    views = {baseline: acbm.read_image(data / scene / name) for baseline, name in files.items()}
    left = views.pop(0)
    results = [
        acbm.match(left, view, disparity_range=sorted((0, int(largest * b))), strictness=strictness)
        for b, view in views.items()
    ]
    truth = acbm.read_disparity(data / scene / truth_file, divisor=divisor)
    mask = np.asarray(acbm.read_image(data / scene / "nonocc.png")) == 255
    alone = acbm.evaluate(results[0], truth, mask)
    for baselines in views, None:
        fused = acbm.evaluate(fuse(results, baselines), truth, mask)
        assert fused.density > alone.density
        # Tsukuba's truth is in whole pixels, which alone moves a few dozen pixels across the line.
        assert fused.error_rate <= alone.error_rate + 0.0004
