"""Pairs as users have them: fill, dtypes, bands, odd ranges and sizes, and bad input."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from synthetic import assert_same_bits, kept, shifted_pair, texture

import napari_acbm as acbm
from napari_acbm import Rejection

RANGE = {"disparity_range": (0, 10)}


@pytest.fixture(scope="module")
def pair():
    return [image.clip(1, 255).astype(np.uint8) for image in shifted_pair()]


@pytest.fixture(scope="module")
def wedge(pair):
    rows, columns = np.indices(pair[0].shape)
    return rows > 95 - 0.5 * (columns - 20)


def _filled(pair, wedge, value, dtype):
    return [np.where(wedge, dtype(value), image.astype(dtype)) for image in pair]


def test_every_kind_of_fill_gives_the_same_result(pair, wedge):
    expected = acbm.match(*_filled(pair, wedge, np.nan, np.float32), **RANGE)
    assert (expected.rejection[wedge] == Rejection.NO_DATA).all()
    assert kept(expected)[5:35, 10:-5].all()
    alpha = np.where(wedge, 0, 255).astype(np.uint8)
    for images, options in [
        (_filled(pair, wedge, np.inf, np.float64), {}),
        (_filled(pair, wedge, 0, np.uint8), {"nodata": 0}),
        (_filled(pair, wedge, -9999, np.int16), {"nodata": -9999}),
        (_filled(pair, wedge, 77, np.uint8), {"left_mask": ~wedge, "right_mask": ~wedge}),
        ([np.dstack([image] * 3 + [alpha]) for image in pair], {}),
        ([np.ma.array(image, mask=wedge) for image in pair], {}),
        (pair, {"left_mask": da.dstack([alpha] * 3), "right_mask": np.dstack([alpha] * 3)}),
        (pair, {"left_mask": da.from_array(~wedge, 50), "right_mask": alpha}),
    ]:
        assert_same_bits(acbm.match(*images, **RANGE, **options).compute(), expected)


@pytest.mark.parametrize("method", ["guided", "paper"])
@pytest.mark.parametrize("fill", [0, -9999, 255])
def test_untagged_fill_and_its_edge_are_not_accepted(pair, wedge, fill, method):
    result = acbm.match(*_filled(pair, wedge, fill, np.int16), **RANGE, method=method)
    assert not kept(result)[ndimage.maximum_filter(wedge, 9)].any()
    assert np.nanmax(np.abs(result.disparity - 5)) < 0.5
    assert kept(result)[5:35, 10:-5].mean() > 0.7


def test_detail_on_a_saturated_roof_is_matched():
    scene = texture((96, 260), blur=2)
    scene[:, 100:] = np.minimum(250 + scene[:, 100:] / 20, 256)
    left, right = (scene[:, start : start + 250] for start in (0, 5))
    result = acbm.match(left, right, **RANGE)
    assert ndimage.minimum_filter(left == 256, 9).any()
    assert kept(result)[8:-8, 110:-8].mean() > 0.6
    assert np.nanmax(np.abs(result.disparity - 5)) < 1


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.uint16) * 16 + 30000,
        lambda a: a.astype(np.float32) * np.float32(1e-4),
        lambda a: a.astype(">u2"),
        lambda a: a.astype(np.int64) + 2**40,
        lambda a: a.astype(np.float16),
        lambda a: np.dstack([a] * 3),
        lambda a: np.dstack([a] * 3 + [np.full_like(a, 255)]),
        lambda a: np.stack([a] * 3),
        lambda a: np.stack([a] * 8),
        lambda a: np.asfortranarray(a),
        lambda a: a.tolist(),
    ],
)
def test_one_scene_in_any_form_gives_the_same_matches(pair, convert):
    assert_same_bits(acbm.match(*map(convert, pair)), acbm.match(*pair))


def test_a_band_can_be_chosen_and_a_stack_is_a_pair(pair):
    expected = acbm.match(*pair)
    images = [np.dstack([texture(a.shape, seed), a, a * 0]) for seed, a in enumerate(pair, 5)]
    assert_same_bits(acbm.match(*images, band=1), expected)
    for stack in (np.stack(pair), np.dstack(pair), np.stack([np.dstack([a] * 3) for a in pair])):
        assert_same_bits(acbm.match(stack), expected)


def test_inputs_are_left_untouched(pair):
    images = [image.astype(np.float32) for image in pair]
    for image in images:
        image.flags.writeable = False
    assert kept(acbm.match(*images, **RANGE, nodata=100)).any()


@pytest.mark.parametrize("method", ["guided", "paper"])
@pytest.mark.parametrize("disparity_range", [(0, 4), (0, 0)])
def test_identical_images_match_at_zero(pair, disparity_range, method):
    result = acbm.match(pair[0], pair[0], disparity_range=disparity_range, method=method)
    assert kept(result)[4:-4, 4:-4].mean() > 0.99
    assert np.nanmax(np.abs(result.disparity)) < (1e-3 if method == "paper" else 0.05)


@pytest.mark.parametrize(
    ("disparity", "disparity_range"),
    [(40, (32, 128)), (-40, (-128, -32)), (5, (5, 5)), (7, (-5000, 5000))],
)
def test_no_strip_is_lost_beyond_what_geometry_forces(disparity, disparity_range):
    result = acbm.match(*shifted_pair((64, 300), disparity), disparity_range=disparity_range)
    first, last = max(disparity, 0) + 4, 300 + min(disparity, 0) - 4
    assert kept(result)[4:-4, first:last].mean(axis=0).min() > 0.8
    assert not kept(result)[:, :first].any()
    assert not kept(result)[:, last:].any()


@pytest.mark.parametrize("cut", ["left", "right"])
def test_different_widths_work(cut):
    left, right = shifted_pair((64, 700), disparity=-6)
    left, right = (left[:, :300], right) if cut == "left" else (left, right[:, :300])
    result = acbm.match(left, right)
    assert result.disparity.shape == left.shape
    assert kept(result)[4:-4, 4 : 296 if cut == "left" else 290].mean() > 0.99


@pytest.mark.parametrize(
    ("value", "code"),
    [(np.nan, Rejection.NO_DATA), (128, Rejection.NOT_MEANINGFUL), (1e9, Rejection.NOT_MEANINGFUL)],
)
def test_an_empty_constant_or_saturated_tile_gets_its_code(value, code):
    left, right = shifted_pair((64, 1600))
    left[:, 400:1200] = right[:, 400:1200] = value
    result = acbm.match(left, right, **RANGE)
    assert (result.rejection[4:-4, 512:1024] == code).all()
    assert kept(result)[4:-4, 20:380].mean() > 0.99


@pytest.mark.parametrize("value", [1e6, -1e6])
def test_hot_pixels_do_not_flatten_the_rest(value):
    left, right = shifted_pair((200, 300))
    left[np.random.default_rng(0).random(left.shape) < 0.003] = value
    assert kept(acbm.match(left, right)).mean() > 0.5


def test_a_small_island_of_data_is_found():
    left, right = np.full((2, 2500, 2500), np.nan, np.float32)
    left[1300:1396, 700:828], right[1300:1396, 700:828] = shifted_pair()
    lazy = acbm.match(da.from_array(left), right)
    assert np.isfinite(lazy.disparity[1310:1386, 720:820].compute()).mean() > 0.99


IMAGE = texture((40, 60))


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        ((IMAGE, IMAGE), {"disparity_range": (9, 2)}, r"reversed.*\(2, 9\)"),
        ((IMAGE[:8, :22],) * 2, {}, "8 x 22.*smaller than a block.*larger"),
        ((IMAGE, IMAGE), {"disparity_range": (0.5, 3)}, "whole number"),
        ((IMAGE, IMAGE), {"disparity_range": 16}, "two numbers"),
        ((IMAGE, IMAGE), {"disparity_range": (100, 200)}, "outside the right image"),
        ((np.tile(IMAGE, 100),) * 2, {"disparity_range": (-3000, 3000)}, "limit of 4000"),
        ((np.broadcast_to(0, (10**6, 10**6)),) * 2, {}, "limit of 500,000"),
        ((IMAGE, IMAGE), {"epsilon": 0}, "above 0"),
        ((IMAGE, IMAGE), {"epsilon": np.nan}, "above 0"),
        ((IMAGE, IMAGE), {"method": "best"}, "guided, paper"),
        ((IMAGE, IMAGE), {"strictness": 2}, "loose, normal, strict"),
        ((IMAGE, IMAGE), {"row_offset": "yes"}, "'auto'"),
        ((IMAGE, IMAGE), {"block_size": 7}, "only applies to the paper"),
        ((IMAGE, IMAGE), {"block_size": 8, "method": "paper"}, "odd"),
        ((IMAGE, IMAGE), {"band": 2}, "no band 2"),
        ((IMAGE, IMAGE), {"chunks": 0}, "size in pixels"),
        ((IMAGE, IMAGE), {"left_mask": IMAGE[:5] > 0}, "left mask has shape"),
        ((IMAGE, IMAGE), {"right_mask": IMAGE < -999}, "right image is all no-data"),
        ((IMAGE * np.nan, IMAGE), {}, "left image is all no-data"),
        ((IMAGE,), {}, "Only one image"),
        ((IMAGE[0], IMAGE[0]), {}, r"shape \(60,\)"),
        ((IMAGE + 0j, IMAGE), {}, "complex"),
        (("left.tif", "right.tif"), {}, "read_image"),
        ((None, IMAGE), {}, "real numbers"),
    ],
)
def test_bad_input_names_the_cause_and_the_remedy(images, options, message):
    with pytest.raises(acbm.InputError, match=message) as raised:
        acbm.match(*images, **options)
    assert "\n" not in str(raised.value)


@given(
    seed=st.integers(0, 2**16),
    height=st.sampled_from([7, 9, 10, 17, 25, 33, 70, 257]),
    widths=st.tuples(*[st.sampled_from([9, 10, 16, 23, 31, 65, 140, 513])] * 2),
    dtype=st.sampled_from(["u1", "i1", ">i2", "u4", "i8", "u8", "f2", "f4", "f8", "?"]),
    low=st.integers(-200, 100),
    span=st.none() | st.integers(0, 300),
    hidden=st.sampled_from([0, 0, 0.001, 0.05, 1]),
    chunks=st.none() | st.integers(1, 600),
    method=st.sampled_from(["guided", "paper"]),
    strictness=st.sampled_from(["loose", "normal", "strict"]),
    row_offset=st.sampled_from(["auto", 0, -3, 0.4, 63.5]),
)
def test_any_input_ends_in_a_sound_result_or_an_input_error(
    seed, height, widths, dtype, low, span, hidden, chunks, method, strictness, row_offset
):
    generator = np.random.default_rng(seed)
    scene = texture((height, 520), seed).clip(0, 255) / 2
    scene = scene > 64 if dtype == "?" else scene.astype(dtype)
    left, right = scene[:, : widths[0]], scene[:, 3 : 3 + widths[1]]
    masks = {
        "left_mask": generator.random(left.shape) >= hidden,
        "right_mask": generator.random(right.shape) >= hidden,
    }
    bounds = None if span is None else (low, low + span)
    options = {
        "chunks": chunks,
        "method": method,
        "strictness": strictness,
        "row_offset": row_offset,
    }
    try:
        result = acbm.match(left, right, disparity_range=bounds, **masks, **options)
    except acbm.InputError:
        return
    assert result.rejection.shape == left.shape
    assert result.rejection.max() <= Rejection.ISOLATED
    np.testing.assert_array_equal(np.isfinite(result.disparity), kept(result))
    assert (result.log_nfa[kept(result)] <= 0).all()
    assert (result.rejection[~masks["left_mask"]] == Rejection.NO_DATA).all()
    low, high = result.geometry.disparity_range
    assert not ((result.disparity < low - 0.5) | (result.disparity > high + 0.5)).any()
