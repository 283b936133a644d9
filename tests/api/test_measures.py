from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
from files import UTM, chunked, never_computed, opened, pixels, result_of, write_raster
from numpy.testing import assert_allclose, assert_array_equal

import napari_acbm as acbm
from napari_acbm import InputError, depth, height, read_image, save_measure
from napari_acbm.samples._aerial import aerial

NAN = np.nan
VALUES = np.float32([[10, NAN, 30], [NAN, 20, np.inf]])
CALIBRATION = "cam0=[100 0 2; 0 50 1; 0 0 1]\ndoffs=5\nbaseline=3\nwidth=3\n"


def read_ply(path):
    header, body = path.read_bytes().split(b"end_header\n", 1)
    lines = [line.split() for line in header.decode().splitlines()]
    assert lines[:2] == [["ply"], ["format", "binary_little_endian", "1.0"]]
    types = {"float": "<f4", "double": "<f8", "uchar": "u1"}
    points = np.frombuffer(
        body, [(line[2], types[line[1]]) for line in lines if "property" in line]
    )
    assert ["element", "vertex", str(len(points))] in lines
    return points


def cloud(folder, values=VALUES, **options):
    save_measure(values, folder / "cloud.ply", overwrite=True, **options)
    return read_ply(folder / "cloud.ply")


def test_depth_from_numbers_or_a_calibration(tmp_path):
    result, expected = result_of([[5, 25, NAN], [-5, -6, -4]]), [[30, 10, NAN], [NAN, NAN, 300]]
    (tmp_path / "calib.txt").write_text(CALIBRATION)
    assert_array_equal(depth(result, focal_length=100, baseline=3, offset=5), expected)
    lazy = depth(chunked(result, 2), calibration=tmp_path / "calib.txt")
    assert_array_equal(lazy.compute(), np.float32(expected), strict=True)


def test_camera_to_the_left_has_a_negative_baseline():
    assert_array_equal(depth([[-10, 10]], focal_length=100, baseline=-3), [[30, NAN]])


def test_lazy_stays_lazy():
    assert isinstance(height(never_computed(), base_to_height=1, pixel_size=1), da.Array)


def test_heights_of_the_aerial_sample_agree_with_its_truth():
    pair = aerial()
    result = acbm.match(pair.left, pair.right, disparity_range=pair.disparity_range)
    heights = height(result, base_to_height=pair.base_to_height, pixel_size=pair.pixel_size)
    one_pixel = pair.pixel_size / pair.base_to_height
    for region in None, pair.regions["buildings"]:
        scores = acbm.evaluate(heights, pair.heights, region, tolerance=one_pixel / 2)
        assert scores.density > 0.3
        assert scores.error_rate < 0.02


def test_motorcycle_stands_a_few_metres_away(data):
    folder = data / "motorcycle"
    truth = acbm.load(folder / "disp0GT.pfm")
    millimetres = depth(truth, calibration=folder / "calib.txt")
    assert_allclose(millimetres, 999.421 * 193.001 / (truth.disparity + 32.778), rtol=1e-6)
    assert 1900 < np.nanmin(millimetres) < np.nanmax(millimetres) < 5500


def test_geotiff_has_the_georeference_and_overviews_without_holes(tmp_path):
    left = read_image(write_raster(tmp_path / "left.tif", pixels((2, 3)), **UTM))
    values = np.where(np.isfinite(VALUES), VALUES, np.float32(NAN))
    for like in left, result_of(values, georeference=left.georeference):
        save_measure(da.from_array(values, 2), tmp_path / "h.tif", like=like, overwrite=True)
        assert_array_equal(tifffile.imread(tmp_path / "h.tif"), values, strict=True)
        assert read_image(tmp_path / "h.tif").georeference == left.georeference
        with opened(tmp_path / "h.tif", overview_level=0) as overview:
            assert np.isfinite(overview.read(1)).all()


def test_cloud_of_heights(tmp_path):
    assert cloud(tmp_path).tolist() == [(0, 0, 10), (2, 0, 30), (1, -1, 20)]
    assert cloud(tmp_path, pixel_size=0.5).tolist() == [(0, 0, 10), (1, 0, 30), (0.5, -0.5, 20)]
    assert len(cloud(tmp_path, VALUES * NAN, image=pixels((2, 3)))) == 0


def test_cloud_on_a_map_keeps_its_centimetres(tmp_path):
    left = read_image(write_raster(tmp_path / "left.tif", pixels((2, 3)), **UTM))
    assert cloud(tmp_path, like=left)[2].tolist() == (431000.75, 5411999.25, 20)


def test_cloud_in_the_cameras_frame(tmp_path):
    (tmp_path / "calib.txt").write_text(CALIBRATION)
    points = cloud(tmp_path, calibration=tmp_path / "calib.txt")
    assert_allclose(points.tolist(), [(-0.2, -0.2, 10), (0, -0.6, 30), (-0.2, 0, 20)])
    assert cloud(tmp_path, focal_length=10)[0].tolist() == (-1, -0.5, 10)
    assert cloud(tmp_path, focal_length=10, principal_point=(1, 2))[0].tolist() == (-2, -1, 10)


def test_lazy_cloud_has_every_point_with_its_colour(tmp_path):
    values, image = pixels((300, 530), "f4"), pixels((300, 530, 4), "uint8", seed=1)
    points = cloud(tmp_path, da.from_array(values, 256), image=image)
    points = points[np.lexsort((points["x"], -points["y"]))].reshape(values.shape)
    assert_array_equal(points["z"], values)
    assert_array_equal(np.dstack([points[c] for c in ("red", "green", "blue")]), image[..., :3])


def test_deep_image_is_stretched_to_grey(tmp_path):
    points = cloud(tmp_path, image=np.uint16([[1000, 1000, 3000], [3000, 1500, 1000]]))
    assert points["red"].tolist() == points["blue"].tolist() == [0, 255, 64]


def test_refusals(tmp_path):
    left = read_image(write_raster(tmp_path / "left.tif", pixels((2, 3))))
    cases = {
        "needs a camera": lambda: depth(VALUES, baseline=1),
        "Give only one": lambda: depth(VALUES, baseline=1, calibration="calib.txt"),
        "focal_length is -1": lambda: depth(VALUES, focal_length=-1, baseline=1),
        "base_to_height is 0": lambda: height(VALUES, base_to_height=0, pixel_size=1),
        r"\.tif or \.ply": lambda: save_measure(VALUES, tmp_path / "a.las"),
        "already exists": lambda: save_measure(VALUES, left.path),
        "is an input": lambda: save_measure(VALUES, left.path, image=left, overwrite=True),
        "not a measure": lambda: cloud(tmp_path, result_of(VALUES)),
        "each place": lambda: cloud(tmp_path, pixel_size=1, focal_length=1),
        "left image": lambda: cloud(tmp_path, image=pixels()),
    }
    for cause, call in cases.items():
        with pytest.raises(InputError, match=cause):
            call()
    assert list(tmp_path.iterdir()) == [left.path]


@pytest.mark.parametrize(
    ("pixel_size", "scale"), [(None, 3937 / 1200), (0.61, 3937 / 1200), (2, 1)]
)
def test_cloud_on_a_map_in_feet_has_one_unit(tmp_path, pixel_size, scale):
    like = result_of(VALUES)
    like.metadata["georeference"] = {"crs": "EPSG:2263", "transform": [2, 0, 1000, 0, -2, 500]}
    x, y, z = np.transpose(cloud(tmp_path, like=like, pixel_size=pixel_size).tolist())
    assert_allclose([x, y, z / scale], [[1001, 1005, 1003], [499, 499, 497], [10, 30, 20]], 1e-6)


@pytest.mark.parametrize("convert", [np.asarray, lambda array: da.from_array(array, (1, 2))])
def test_sigma_is_the_change_that_the_disparitys_sigma_makes(convert):
    disparity = np.float32([[10, NAN, 30], [-5, 20, 40]])
    result = replace(result_of(disparity), sigma=np.full((2, 3), 0.01, "f4")).mapped(convert)
    for measure in (
        partial(depth, focal_length=100, baseline=3, offset=2),
        partial(height, base_to_height=-0.25, pixel_size=0.5),
        partial(height, tilt=(-2, 9), pixel_size=0.5),
    ):
        values, sigma = measure(result, return_sigma=True)
        assert type(sigma) is type(result.disparity) and sigma.dtype == np.float32
        assert_array_equal(values, measure(disparity))
        assert_allclose(sigma, np.abs(measure(disparity + 0.01) - values), 0.01)


def test_the_pixel_size_of_a_plain_match_comes_from_its_left_image(tmp_path):
    tags = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
    tifffile.imwrite(tmp_path / "left.tif", np.zeros((2, 3), np.uint8), **tags)
    result = result_of(VALUES)
    result.metadata["inputs"] = {"left": str(tmp_path / "left.tif")}
    assert height(result, tilt=60)[0, 0] == pytest.approx(2.5)


@pytest.mark.parametrize(
    "options", [{}, {"tilt": 5, "base_to_height": 1}, {"tilt": 0}, {"tilt": (5, 5)}, {"tilt": 95}]
)
def test_height_needs_one_sound_angle(options):
    with pytest.raises(InputError, match="tilt"):
        height(VALUES, pixel_size=1, **options)
