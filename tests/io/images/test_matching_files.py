"""From files, through `match`, to a file."""

import numpy as np
import pytest
from files import UTM, write_raster
from numpy.testing import assert_array_equal
from synthetic import assert_same_bits, shifted_pair

from napari_acbm import InputError, Rejection, load, match, read_image, save
from napari_acbm.io import _windowed

PAIR = [np.rint(image).clip(1, 255).astype(np.uint16) for image in shifted_pair()]
WEDGE = np.tri(*PAIR[0].shape, -40, bool)
OPTIONS = {"disparity_range": (0, 10), "row_offset": 0}
WAYS = {
    "inf": lambda path, image: write_raster(path, np.where(WEDGE, np.inf, image)),
    "tagged 0": lambda path, image: write_raster(path, image * ~WEDGE, nodata=0),
    "tagged -9999": lambda path, image: write_raster(
        path, np.where(WEDGE, -9999, image.astype(np.int16)), nodata=-9999
    ),
    "tagged lowest float": lambda path, image: write_raster(
        path, np.where(WEDGE, -3.4e38, image.astype(np.float32)), nodata=-3.4e38
    ),
    "alpha": lambda path, image: write_raster(
        path, np.dstack([image, ~WEDGE * np.uint16(65535)]), alpha="yes"
    ),
    "mask band": lambda path, image: write_raster(
        path, image, edit=lambda dataset: dataset.write_mask(~WEDGE)
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("is_large", [False, True])
def test_wedge_of_fill_gives_one_result_however_it_is_declared(
    tmp_path, monkeypatch, way, is_large
):
    if is_large:
        monkeypatch.setattr(_windowed, "IN_MEMORY_PIXELS", 1000)
    paths = [WAYS[way](tmp_path / f"{number}.tif", image) for number, image in enumerate(PAIR)]
    result = match(*map(read_image, paths), **OPTIONS).compute()
    assert_same_bits(result, match(*(np.where(WEDGE, np.nan, image) for image in PAIR), **OPTIONS))
    assert (result.rejection[WEDGE] == Rejection.NO_DATA).all()
    assert (result.rejection == Rejection.ACCEPTED).mean() > 0.5


def test_two_plane_file_is_a_pair(tmp_path):
    np.save(tmp_path / "pair.npy", PAIR)
    assert_same_bits(match(read_image(tmp_path / "pair.npy"), **OPTIONS), match(*PAIR, **OPTIONS))


def test_saved_match_keeps_its_zeros_its_record_and_its_input(tmp_path):
    image = read_image(write_raster(tmp_path / "left.tif", PAIR[0], **UTM))
    result = match(image, image, disparity_range=(0, 4))
    with pytest.raises(InputError, match="is an input"):
        save(result, image.path, overwrite=True)
    save(result, tmp_path / "out.tif")
    loaded = load(tmp_path / "out.tif")
    is_zero = np.abs(loaded.disparity) < 0.05
    assert 0.5 < is_zero.mean() < 1
    assert_array_equal(is_zero, loaded.rejection == Rejection.ACCEPTED)
    assert loaded.geometry == result.geometry
    assert loaded.metadata["versions"] == result.metadata["versions"]
    assert read_image(tmp_path / "out.tif").georeference == image.georeference


def test_image_that_is_all_no_data_says_so(data):
    image = read_image(data / "formats" / "all-nodata.tif")
    with pytest.raises(InputError, match=r"no[- ]data"):
        match(image, image, disparity_range=(0, 4))


@pytest.mark.parametrize("shorter", [0, 1])
def test_the_rows_that_both_views_have_are_matched(shorter):
    views = [view[: -20 if side == shorter else None] for side, view in enumerate(PAIR)]
    found, whole = match(*views).disparity, match(*PAIR).disparity
    shared = len(views[shorter])
    assert found.shape == views[0].shape
    assert np.isnan(found[shared:]).all()
    assert np.mean(np.abs(found[:shared] - whole[:shared]) < 0.5) > 0.6


def test_a_rounded_no_data_option_and_a_damaged_camera(tmp_path):
    left = np.where(WEDGE, np.finfo("f4").min, PAIR[0].astype("f4"))
    (tmp_path / "a.RPB").write_text("lineOffset = 4;")
    left = read_image(write_raster(tmp_path / "a.tif", left))
    result = match(left, PAIR[1], nodata=-3.40282e38, **OPTIONS)
    assert (result.rejection[WEDGE] == Rejection.NO_DATA).all()
