"""Validating another matcher's disparities."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from synthetic import assert_same_bits, kept, shifted_pair, square_pair

import napari_acbm as acbm
from napari_acbm import Rejection
from napari_acbm.core._options import MAX_DISPARITIES


@pytest.fixture(scope="module")
def scene():
    left, right, truth, occluded = square_pair((128, 600), square=np.s_[40:90, 480:540])
    guess = truth + np.random.default_rng(0).uniform(-0.2, 0.2, truth.shape).astype(np.float32)
    guess[10:30, 100:140] += 6
    guess[100:110, 200:240] = np.nan
    guess[100:110, 300:340] = -1e9
    return left, right, guess, truth, occluded


@pytest.mark.parametrize("strictness", ["loose", "normal", "strict"])
def test_good_values_stay_untouched_and_bad_ones_go(scene, strictness):
    left, right, guess, truth, occluded = scene
    result = acbm.validate(left, right, guess, strictness=strictness)
    np.testing.assert_array_equal(result.disparity[kept(result)], guess[kept(result)])
    assert kept(result).mean() > 0.8
    assert acbm.evaluate(result.disparity, truth).error_rate < 0.0005
    assert kept(result)[occluded].mean() < 0.15
    assert (result.rejection[100:110, 200:240] == Rejection.NO_DATA).all()
    assert (result.rejection[100:110, 300:340] == Rejection.OUT_OF_RANGE).all()
    assert np.isnan(result.log_nfa[100:110, 200:240]).all()
    assert np.isfinite(result.log_nfa[10:30, 100:140]).all()


def test_a_random_map_keeps_next_to_nothing(scene):
    guess = np.random.default_rng(0).uniform(0, 20, scene[0].shape)
    assert kept(acbm.validate(*scene[:2], guess)).mean() < 0.001


@pytest.mark.parametrize("end", [0, MAX_DISPARITIES - 1])
def test_both_ends_of_the_widest_range_are_tested(end):
    left, right = shifted_pair((24, MAX_DISPARITIES + 200), end)
    guess = np.full(left.shape, float(end))
    guess[0, ::50] = MAX_DISPARITIES - 1 - end  # so that no cell is narrowed
    result = acbm.validate(left, right, guess, disparity_range=(0, MAX_DISPARITIES - 1))
    assert kept(result)[8:-8, -180:-20].mean() > 0.9


def test_it_is_lazy_and_tiled_like_match(scene):
    lazy = acbm.validate(*scene[:2], da.from_array(scene[2], 70))
    assert isinstance(lazy.disparity, da.Array)
    assert_same_bits(lazy.compute(), acbm.validate(*scene[:3], chunks=-1))


def test_the_no_data_tag_of_a_map_marks_holes(scene, tmp_path):
    guess = np.nan_to_num(scene[2], nan=2)
    tifffile.imwrite(tmp_path / "map.tif", guess, extratags=[(42113, "s", 0, "2")])
    result = acbm.validate(*scene[:2], acbm.read_image(tmp_path / "map.tif"))
    assert (result.rejection[100:110, 200:240] == Rejection.NO_DATA).all()


def test_a_map_of_holes_or_of_another_shape(scene):
    holes = np.full(scene[0].shape, np.nan)
    assert (acbm.validate(*scene[:2], holes).rejection == Rejection.NO_DATA).all()
    with pytest.raises(acbm.InputError, match="one value for each pixel"):
        acbm.validate(*scene[:2], holes[1:])


@pytest.mark.parametrize(
    ("factor", "shift", "hint"),
    [
        (1, 0, None),
        (-1, 0, "the wrong sign: negate"),
        (1 / 16, 0, "the wrong scale, 16 times too small"),
        (256, 0, "256 times too large"),
        (-4, 0, "the wrong sign and the wrong scale, 4 times too large"),
        (1, 10, "offset by +10.0 px"),
    ],
)
def test_a_hint_names_a_wrong_sign_or_scale(factor, shift, hint):
    left, right, truth, _ = square_pair(ground=6, roof=20, square=np.s_[20:110, 70:160])
    hints = acbm.validate(left, right, truth * factor + shift).hints
    assert [hint in said for said in hints] == ([True] if hint else [])
