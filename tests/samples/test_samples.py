import pickle
import runpy
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from napari_acbm.samples._aerial import NOISE, aerial
from napari_acbm.samples._giant import giant
from napari_acbm.samples._motorcycle import motorcycle
from napari_acbm.samples._town import STRIPE_PERIOD

FOLDER = Path(__file__).parents[2] / "sample_data"


@pytest.fixture(scope="module")
def scene():
    return aerial()


def mismatch(left, right, disparity):
    """|left - right| once the right image is warped by the disparity."""
    left, right = (np.atleast_3d(image).mean(axis=-1) for image in (left, right))
    rows, columns = np.indices(left.shape)
    warped = ndimage.map_coordinates(right, (rows, columns - np.nan_to_num(disparity)))
    return np.abs(left - warped)


def inside(mask):
    return ndimage.binary_erosion(mask, iterations=3)


def test_motorcycle_truth_has_our_sign_and_nan_holes():
    pair = motorcycle()
    known = ~np.isnan(pair.truth)
    assert 0.8 < known.mean() < 1
    low, high = pair.disparity_range
    assert low <= pair.truth[known].min() and pair.truth[known].max() <= high
    assert np.median(mismatch(pair.left, pair.right, pair.truth)[known]) < 4
    assert np.median(mismatch(pair.left, pair.right, -pair.truth)[known]) > 15


def test_aerial_truth_explains_the_right_view_to_the_noise(scene):
    plain = inside(~scene.regions["occluded"] & ~scene.regions["roads"])
    errors = [
        mismatch(scene.left, scene.right, scene.truth + bias)[plain].mean()
        for bias in (0, -0.15, 0.15)
    ]
    assert errors[0] < 1.25 * NOISE
    assert errors[0] < min(errors[1:])
    assert (
        scene.disparity_range[0] < scene.truth.min() < scene.truth.max() < scene.disparity_range[1]
    )
    np.testing.assert_allclose(scene.heights, scene.truth * scene.pixel_size / scene.base_to_height)


@pytest.mark.parametrize("region", ["occluded", "cars"])
def test_hidden_ground_and_moved_cars_have_no_match(scene, region):
    assert np.median(mismatch(scene.left, scene.right, scene.truth)[scene.regions[region]]) > 10


def test_cars_are_4_by_9(scene):
    cars = scene.regions["cars"]
    assert {cars[box].shape for box in ndimage.find_objects(ndimage.label(cars)[0])} == {(4, 9)}


def test_the_lake_is_noise_and_the_roof_is_periodic(scene):
    grey = scene.left.mean(axis=-1)
    assert grey[inside(scene.regions["lake"])].std() == pytest.approx(NOISE, rel=0.1)
    roof = inside(scene.regions["stripes"])
    repeat = (grey - np.roll(grey, STRIPE_PERIOD, 1))[roof & np.roll(roof, STRIPE_PERIOD, 1)]
    assert repeat.std() < 2 * NOISE < grey[roof].std() / 5


def test_the_stored_files_are_what_the_code_makes(tmp_path):
    runpy.run_path(FOLDER / "make_files.py")["write_files"](tmp_path)
    for name in ("left.png", "right.png", "truth.tif", "regions.png"):
        stored, made = (iio.imread(folder / name).astype(float) for folder in (FOLDER, tmp_path))
        # Another maths library may round a few pixels the other way.
        assert np.count_nonzero(np.abs(stored - made) > 1e-4) < 10, name


@pytest.mark.parametrize("level", [0, 2, 5])
@pytest.mark.parametrize("name", ["left", "right", "truth"])
def test_giant_windows_agree_however_they_are_cut(name, level):
    image = pickle.loads(pickle.dumps(getattr(giant(), name))).levels[level]
    assert image.shape == (32768 >> level,) * 2
    whole = image[-400:, 100:500]
    np.testing.assert_array_equal(image[-333:-10, 151:402], whole[67:-10, 51:302], strict=True)
    np.testing.assert_array_equal(image[-400::70, 100:500:3], whole[::70, ::3], strict=True)


def test_giant_levels_show_the_same_scene():
    levels = giant().left.levels
    reduced = levels[0][8192:8704, 4096:4608].reshape(64, 8, 64, 8).mean(axis=(1, 3))
    assert np.corrcoef(reduced.ravel(), levels[3][1024:1088, 512:576].ravel())[0, 1] > 0.9


def test_giant_truth_is_exact_and_spans_hundreds_of_disparities():
    pair = giant()
    overview = pair.truth.levels[-1][:]
    assert np.ptp(overview) > 200 and np.abs(overview).max() < pair.disparity_range[1]
    window = np.s_[20000:20064, 9000:9600]
    left, right, truth = pair.left[window], pair.right[window], pair.truth[window]
    assert mismatch(left, right, truth)[:, 130:-130].mean() < 2
    assert mismatch(left, right, truth + 1)[:, 130:-130].mean() > 3
