"""Each compiled kernel of the guided method against plain NumPy or SciPy."""

import numpy as np
import pytest
from scipy import fft, ndimage
from synthetic import texture

from napari_acbm.core._geometry import Geometry
from napari_acbm.core._windows import Piece, Window
from napari_acbm.core.guided import _costs, _descriptors, _guards, _semiglobal
from napari_acbm.core.guided._refinement import DERIVATIVE, refine
from napari_acbm.core.paper import _definitions as paper
from napari_acbm.core.pixels import _filters
from napari_acbm.core.pixels._levels import FLAT, NO_DATA, OUTSIDE, Levels, Scale, quantise
from napari_acbm.core.pixels._patch_search import search_patches
from napari_acbm.core.pixels._resampling import at_half_pixels, corrected_levels
from napari_acbm.core.pixels._self_similarity import closest_repeat

INNER = np.s_[8:-8, 8:-8]


def as_levels(image):
    values = np.rint(6 * (image - 128)).astype(np.int16)
    return Levels(values, np.zeros(image.shape, np.uint8), Window.whole(image.shape))


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def test_filters_equal_scipys(generator):
    values = generator.integers(0, 500, (40, 64)).astype(np.int16)
    spread = ndimage.maximum_filter(values, (3, 5)) - ndimage.minimum_filter(values, (3, 5))
    lines = [
        np.roll(values, s, (0, 1)) + np.roll(values, np.negative(s), (0, 1))
        for s in [(0, 3), (2, 0), (2, 3), (2, -3)]
    ]
    flags = (values < 5).astype(np.uint8)
    for ours, theirs in [
        (_filters.median3(values), ndimage.median_filter(values, 3)),
        (_filters.spread(values, 1, 2), spread),
        (_filters.bend(values, 2, 3), np.abs(lines - 2 * values).max(axis=0)),
        (_filters.window_sum(values, 2), ndimage.correlate(values, np.ones((5, 5)))),
        (_filters.flags_within(flags, 4, 4), ndimage.maximum_filter(flags, 9)),
    ]:
        np.testing.assert_array_equal(ours[INNER], theirs[INNER])


@pytest.mark.parametrize("share", [0, 0.3, 0.55, 1])
def test_islands_equal_scipys_labels(generator, share):
    kept = generator.random((60, 70)) < share
    labels, _ = ndimage.label(kept)
    small = kept & (np.bincount(labels.ravel())[labels] < 12)
    np.testing.assert_array_equal(_guards.in_small_island(kept, 12), small)


def test_levels_and_states():
    image = texture((40, 60)).astype(np.float64)
    image[5, 5], image[6, 6], image[7, 7] = np.nan, -np.inf, 1e308
    image[20:30, 20:30] = image[25, 30:50] = 77
    levels = quantise(Piece.whole(image), Window(-2, 40, 0, 60), Scale(0, 255))
    values, state = levels.values[2:], levels.state[2:]
    assert (levels.state[:2] == OUTSIDE).all()
    np.testing.assert_array_equal(state == NO_DATA, ~np.isfinite(image))
    assert (state[image == 77] == FLAT).all()
    assert (state == FLAT).sum() < (image == 77).sum() + 3
    assert values[7, 7] == Scale(0, 255).limit
    np.testing.assert_allclose(values[10:], 6 * image[10:] - 765, atol=0.51)


def test_rows_and_half_pixels_are_interpolated_like_a_spline():
    image = texture((64, 96), blur=2)
    geometry = Geometry((0, 0), 1.3, (0.01, -0.02))
    moved = corrected_levels(Piece.whole(image), Window.whole(image.shape), Scale(0, 255), geometry)
    y, x = np.mgrid[:64, :96:0.5]
    offset = 1.3 + 0.01 * (y - 31.5) - 0.02 * (x - 47.5)
    expected = 6 * ndimage.map_coordinates(image, [y + offset, x], order=3) - 765
    np.testing.assert_allclose(at_half_pixels(moved)[INNER], expected[INNER], atol=5)


def _numpy_costs(left, right, shifts):
    def features(levels):
        blurred = ndimage.correlate1d(levels.values, [1, 2, 1], axis=1)
        steps = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
        census = np.stack([np.roll(blurred, step, (0, 1)) > blurred for step in steps])
        gradient = ndimage.correlate1d(levels.values, [-1, 0, 1], axis=1).astype(np.float32)
        gain = np.float32(14 / (_costs.GRADIENT_CLIP * 100))
        gradient = (gradient * gain + 14.5).clip(0, 28).astype(int)
        halfway = [gradient, *((gradient + np.roll(gradient, k, 1) + 1) // 2 for k in (-1, 1))]
        return census, gradient, np.min(halfway, axis=0), np.max(halfway, axis=0)

    census, gradient, low, high = features(left)
    others, costs = features(right), []
    for shift in range(shifts):
        bits, other, other_low, other_high = (f[..., shift : shift + 48] for f in others)
        gap = np.minimum(
            np.abs(gradient - gradient.clip(other_low, other_high)),
            np.abs(other - other.clip(low, high)),
        )
        costs.append(ndimage.correlate(gap, np.ones((3, 3))) // 4 + 2 * (census != bits).sum(0))
    return np.stack(costs, axis=-1)[INNER]


def _numpy_path(costs, levels, previous_levels):
    """Down the first axis."""
    path, total = np.zeros(costs.shape[1:], int), []
    for cost, step in zip(costs, np.abs(levels - previous_levels), strict=True):
        jump = (_semiglobal.JUMP / (1 + step * (_semiglobal.EDGE_RELIEF / 100))).astype(int)
        jump = np.maximum(jump, _semiglobal.SMALL_STEP)[:, None]
        beside = np.pad(path, ((0, 0), (1, 1)), constant_values=999) + _semiglobal.SMALL_STEP
        best = np.minimum(path, np.minimum(beside[:, :-2], beside[:, 2:]))
        path = cost + np.minimum(best - path.min(axis=1, keepdims=True), jump)
        total.append(path)
    return np.array(total)


def _numpy_aggregation(costs, levels):
    sweeps = []
    for step in (1, -1):
        paths = []
        for axis in (0, 1):
            arrays = costs, levels[INNER], np.roll(levels, step, axis)[INNER]
            along = _numpy_path(*(np.swapaxes(a, 0, axis)[::step] for a in arrays))
            paths.append(np.swapaxes(along[::step], 0, axis))
        sweeps.append((paths[0] + paths[1] + 1) // 2)
    return (sweeps[0] + sweeps[1] + 1) // 2


@pytest.mark.parametrize("shifts", [7, 19, 32])
def test_costs_aggregation_and_winners(shifts):
    scene = texture((40, 100))
    left = as_levels(scene[:, 5:53] + 0.3 * (texture((40, 48), seed=1) - 128))
    right = as_levels(scene[:, : 48 + -(-shifts // 16) * 16])
    volume = _costs.cost_volume(_costs.features(left, 100), _costs.features(right, 100), shifts, 8)
    costs = _numpy_costs(left, right, shifts)
    np.testing.assert_array_equal(volume[..., :shifts], costs)

    proposal = _semiglobal.propose(volume, left.values, shifts, 100, 8)
    summed = _numpy_aggregation(costs, left.values)
    np.testing.assert_array_equal(proposal.costs[..., :shifts], summed)
    winner, best = summed.argmin(axis=-1), summed.min(axis=-1)
    assert np.abs(proposal.shift[INNER] / 8 - winner).max() <= 0.5
    rival = np.where(np.abs(np.arange(shifts) - winner[..., None]) > 1, summed, 255).min(axis=-1)
    np.testing.assert_allclose(proposal.uniqueness[INNER], 256 * (1 - best / rival), atol=1)


def test_refinement_solves_each_blocks_least_squares():
    scene = texture((32, 80), blur=1.5)
    left, right = as_levels(ndimage.shift(scene, (0, -3.2))[:, :48]), as_levels(scene[:, :64])
    fit = refine(left, at_half_pixels(right), np.full((32, 48), 24, np.int16), 1.0, 8)
    taps = np.r_[-np.array(DERIVATIVE[::-1]), 0, DERIVATIVE]
    gradient = ndimage.correlate1d(left.values.astype(float), taps, axis=1)
    for y, x in [(8, 8), (15, 21), (23, 39)]:
        block = np.s_[y - 4 : y + 5, x - 4 : x + 5]
        own, other = left.values[block].astype(float), right.values[:, 3:][block]
        step = np.polyfit(gradient[block].ravel(), (own - other).ravel(), 1)[0]
        centre = (own - other - (own - other).mean())[3:6, 3:6]
        assert fit.shift[y, x] == pytest.approx(3 + step, abs=1e-3)
        assert fit.shift[y, x] == pytest.approx(3.2, abs=0.03)
        assert fit.correlation[y, x] == pytest.approx(np.corrcoef(own.flat, other.flat)[0, 1], 1e-4)
        assert fit.energy[y, x] == pytest.approx(81 * own.var(), 1e-3)
        assert fit.misfit[y, x] == pytest.approx((centre**2).sum(), 1e-3)


def test_descriptors_are_normalised_dct_coefficients():
    image = as_levels(texture((30, 40))).values
    bins = _descriptors.block_bins(image, np.arange(4, 26), np.arange(4, 36))
    blocks = paper.blocks(image.astype(float), 9).reshape(22, 32, 9, 9)
    spectrum = fft.dctn(blocks, axes=(2, 3), norm="ortho")[..., :4, :4].swapaxes(2, 3)
    spectrum = spectrum.reshape(22, 32, 16)[..., 1:]
    expected = 1024 + 1023 * spectrum / np.linalg.norm(spectrum, axis=-1, keepdims=True)
    np.testing.assert_allclose(bins[..., 1:] + 0.5, expected, atol=0.52)


def test_shared_bits_follow_the_papers_quantisation():
    scene = texture((60, 80))
    left, right = as_levels(scene), as_levels(scene + 0.2 * (texture((60, 80), seed=1) - 128))
    rows, columns = np.arange(4, 56), np.arange(6, 74)
    own, other = (_descriptors.block_bins(a.values, rows, columns) for a in (left, right))
    ranks = _descriptors.rank_table(other.reshape(-1, 16))
    matched = np.tile(2 * columns, (len(rows), 1))
    bits = _descriptors.shared_bits(
        left.values, at_half_pixels(right), rows, columns, matched, ranks
    )
    quantised = paper.quantised_probabilities(
        _descriptors.resemblance_of_bins(own, other, ranks), 5
    )
    assert len(np.unique(bits)) > 20
    np.testing.assert_array_equal(bits, -np.log2(quantised).sum(axis=-1))


@pytest.mark.parametrize(("side", "zero_mean"), [(9, True), (9, False), (5, False)])
def test_closest_repeat_is_the_least_distance_along_the_row(side, zero_mean):
    levels = as_levels(texture((30, 70)))
    blocks = paper.blocks(levels.values.astype(float), side)
    blocks = blocks - zero_mean * blocks.mean(axis=-1, keepdims=True)
    distances = paper.squared_distance(blocks[:, :, None], blocks[:, None])
    lags = np.abs(np.subtract.outer(*[np.arange(blocks.shape[1])] * 2))
    expected = np.where((lags >= 2) & (lags <= 13), distances, np.inf).min(axis=-1)
    window = levels.window.grown(-(side // 2), -(side // 2))
    found = closest_repeat(levels, window, 13, side, zero_mean=zero_mean)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_patch_search_finds_the_least_census_distance(generator):
    left, right = generator.integers(0, 256, (2, 30, 120), dtype=np.uint8)
    right[12:20, 57:65] = left[10:18, 20:28]
    found = search_patches(
        left, right, np.array([[10, 20]]), np.array([[5, 3]]), (4, 4, 2), (12, 70)
    )
    patches = np.lib.stride_tricks.sliding_window_view(right, (8, 8))[5:17, 3:73, ::2, ::2]
    costs = np.bitwise_count(patches ^ left[10:18:2, 20:28:2]).sum(axis=(2, 3))
    assert (found.row[0], found.column[0], found.cost[0]) == (7, 54, 0)
    costs[4:11, 51:58] = 255
    assert found.rival[0] == costs.min()
