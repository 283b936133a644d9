"""Files whose stored numbers are not yet the picture."""

import numpy as np
import pytest
import tifffile
from files import pixels
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from napari_acbm import read_image
from napari_acbm.io import _windowed
from napari_acbm.io.images._open import read_stack

LEVELS = np.arange(200, 1400, dtype=np.uint16).reshape(30, 40)
RAMP = np.arange(65536, dtype=np.uint16)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
def test_photographs_are_read_upright(tmp_path, orientation, suffix):
    exif, path = Image.Exif(), tmp_path / f"a{suffix}"
    exif[274] = orientation
    Image.fromarray(np.dstack([pixels(dtype="u1")] * 3)).save(path, exif=exif, lossless=True)
    with Image.open(path) as picture:
        expected = np.asarray(ImageOps.exif_transpose(picture), int)
    assert np.abs(read_image(path)[:, :] - expected).max() <= 2


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("is_big", [False, True])
def test_a_turned_tiff_is_read_by_windows(tmp_path, monkeypatch, orientation, is_big):
    monkeypatch.setattr(_windowed, "IN_MEMORY_PIXELS", 100)
    tag = (274, "H", 1, orientation)
    tifffile.imwrite(tmp_path / "a.tif", LEVELS, bigtiff=is_big, extratags=[tag])
    picture = Image.fromarray(LEVELS)
    picture.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(picture))
    assert_array_equal(read_image(tmp_path / "a.tif")[3:11, 5:26], expected[3:11, 5:26])


def test_a_map_is_never_turned(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, LEVELS, extratags=[(274, "H", 1, 6)])
    path.with_suffix(".tfw").write_text("0.5\n0\n0\n-0.5\n431000\n5412000\n")
    assert_array_equal(read_image(path), LEVELS)


def test_an_mpo_is_a_stack_of_its_two_views_but_not_of_a_preview(tmp_path):
    first, second = (Image.new("RGB", (40, 30), (level,) * 3) for level in (50, 200))
    first.save(tmp_path / "a.mpo", save_all=True, append_images=[second])
    assert read_image(tmp_path / "a.mpo")[7, 7].tolist() == [50, 200]
    assert read_stack(tmp_path / "a.mpo")[:, 7, 7, 0].compute().tolist() == [50, 200]
    first.save(tmp_path / "b.mpo", save_all=True, append_images=[second.reduce(2)])
    assert read_image(tmp_path / "b.mpo")[7, 7].tolist() == [50, 50, 50]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"colormap": [RAMP] * 3}, LEVELS),
        ({"colormap": [RAMP // 256 * 257] * 3}, LEVELS),
        ({"photometric": "miniswhite"}, 65535 - LEVELS),
        ({"colormap": [RAMP, RAMP, RAMP * 0]}, np.dstack([LEVELS, LEVELS, LEVELS * 0])),
        ({"colormap": [RAMP * 0, RAMP // 256 * 257, RAMP * 0]}, LEVELS),
    ],
    ids=["grey", "coarse grey", "white is zero", "yellow", "coarse green"],
)
def test_16_bit_palettes_keep_every_level(tmp_path, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", LEVELS, **options)
    assert_array_equal(read_image(tmp_path / "a.tif")[:, :], expected, strict=True)


@pytest.mark.parametrize(
    ("dtype", "fill", "tag"),
    [
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.finfo("f4").max, "3.4e+38"),
        ("f4", np.finfo("f4").min, "-1.79769e+308"),
        ("f8", np.finfo("f8").min, "-1.79769e+308"),
        ("f8", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", 9.969209968386869e36, "9.9692e+36"),
        ("f8", np.float32(-9999.9), "-9999.9"),
        ("f4", -99999.99, "-100000"),
        ("f4", np.finfo("f4").tiny, "1.17549e-38"),
        ("i4", -(2**31), "-2.14748e+09"),
    ],
)
def test_a_rounded_no_data_tag_still_marks_its_fill(tmp_path, dtype, fill, tag):
    stored = np.array([[fill, 5, -2e9]], dtype)
    tifffile.imwrite(tmp_path / "a.tif", stored, extratags=[(42113, "s", 0, tag)])
    raster = read_image(tmp_path / "a.tif")
    assert (raster[:, :] == raster.nodata).tolist() == [[True, False, False]]
