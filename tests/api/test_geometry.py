"""The range and the row offset are measured, never guessed, and hints name what is wrong."""

import numpy as np
import pytest
from synthetic import kept, shifted_pair, square_pair, texture, warped_pair

import napari_acbm as acbm

SCENE = texture((256, 400), blur=1.3)
ROWS, COLUMNS = np.indices(SCENE.shape)


def test_the_range_covers_the_scene_and_little_more():
    left, right, _, _ = square_pair(ground=-12, roof=25)
    geometry = acbm.estimate_geometry(left, right)
    low, high = geometry.disparity_range
    assert -27 <= low <= -13
    assert 26 <= high <= 40
    assert (geometry.row_offset, geometry.row_slope) == (0, (0, 0))


def test_a_very_small_pair_is_measured_or_told_why_not():
    low, high = acbm.estimate_geometry(*shifted_pair((32, 48), disparity=3)).disparity_range
    assert low < 3 < high
    with pytest.raises(acbm.InputError, match=r"no patch of 24 x 24.*give the range"):
        acbm.estimate_geometry(*shifted_pair((20, 48)))


def test_a_large_disparity_is_found():
    low, high = acbm.estimate_geometry(*shifted_pair((64, 3000), disparity=1500)).disparity_range
    assert 1490 < low < 1500 < high < 1510


@pytest.mark.parametrize("offset", [0.4, -1.6, 3, 7.8])
def test_a_row_offset_is_measured_corrected_and_recorded(offset):
    pair = warped_pair(SCENE, 5.0, offset)
    result = acbm.match(*pair)
    assert result.geometry.row_offset == pytest.approx(offset, abs=0.03)
    assert kept(result)[14:-14, 12:-6].mean() > 0.99
    assert np.nanmax(np.abs(result.disparity - 5)[:, 12:]) < 0.2
    given = acbm.match(*pair, disparity_range=(0, 9), row_offset=offset)
    assert kept(given)[14:-14, 12:-6].mean() > 0.99


def test_a_slight_rotation_is_corrected():
    offset = 1 + 0.02 * (COLUMNS - 5 - 199.5) - 0.005 * (ROWS - 127.5)
    result = acbm.match(*warped_pair(SCENE, 5.0, offset))
    assert result.geometry.row_offset == pytest.approx(1, abs=0.05)
    assert result.geometry.row_slope == pytest.approx((-0.005, 0.02), abs=5e-4)
    assert kept(result)[14:-14, 12:-6].mean() > 0.99


@pytest.mark.parametrize(
    "right", [texture(SCENE.shape, seed=7), np.ones(SCENE.shape), SCENE[::-1, ::-1]]
)
def test_no_range_is_guessed_for_unrelated_images(right):
    with pytest.raises(acbm.InputError, match=r"No disparity range could be found.*give the range"):
        acbm.match(SCENE, right)
    result = acbm.match(SCENE, right, disparity_range=(0, 9))
    assert result.geometry == acbm.Geometry((0, 9))
    assert "look unrelated" in result.hints[0]


@pytest.mark.parametrize(
    "offset",
    [30.0, 12.0, 6 * np.sin(COLUMNS / 40) * np.cos(ROWS / 50)],
    ids=["far", "near", "relief"],
)
def test_a_pair_that_is_not_rectified_is_named_so(offset):
    pair = warped_pair(SCENE, 5.0, offset)
    with pytest.raises(acbm.InputError, match=r"not rectified.*rows apart.*Rectify it"):
        acbm.match(*pair)
    assert "not rectified" in acbm.match(*pair, disparity_range=(0, 9)).hints[0]


def test_a_sound_pair_gets_no_hint():
    assert acbm.match(*shifted_pair(), disparity_range=(0, 9)).hints == ()


@pytest.mark.parametrize(
    ("pair", "options", "hint"),
    [
        (shifted_pair(disparity=20), {"disparity_range": (0, 4)}, "too narrow"),
        (shifted_pair(disparity=8)[::-1], {"disparity_range": (0, 15)}, "swapped"),
        (
            warped_pair(SCENE, 5.0, 4.0),
            {"disparity_range": (0, 9), "row_offset": 0},
            "rows are off",
        ),
    ],
    ids=["narrow", "swapped", "rows"],
)
def test_a_hint_names_the_likely_cause(pair, options, hint, caplog):
    result = acbm.match(*pair, **options)
    assert kept(result).mean() < 0.01
    assert len(result.hints) == 1
    assert hint in result.hints[0]
    assert hint in caplog.text
