"""Floors on real views, a little under what benchmarks/surfaces.py measures."""

import numpy as np
import pytest
import rasterio
from raw_scenes import close_and_complete, on_grid_of

import napari_acbm as acbm


@pytest.mark.parametrize(
    ("folder", "images", "against", "floors"),
    [
        ("reunion_raw", ["img_01.tif", "img_02.tif"], "s2p", (97, 92)),
        ("ventoux_raw", ["left_image_rpc.tif", "right_image_rpc.tif"], "s2p", (97, 88)),
        ("quarry_raw", ["img_01.tif", "img_02.tif", "img_03.tif"], "s2p", (88, 87)),
        ("zy3_raw", ["view2.png", "view0.png"], "truth", (66.4, 64)),
    ],
)
def test_close_and_complete(data, folder, images, against, floors):
    surface = acbm.dsm([acbm.read_image(data / folder / image) for image in images])
    with rasterio.open(data / folder / f"{against}_dsm.tif") as reference:
        heights = on_grid_of(reference, surface.height, surface.transform, surface.crs)
        scores = close_and_complete(heights, reference.read(1))
    assert (np.array(scores) >= floors).all(), scores
    assert not surface.hints


def test_srtm_changes_nothing_and_egm96_lies_51_m_up(data):
    folder = data / "ventoux_raw"
    views = [acbm.read_image(folder / f"{side}_image_rpc.tif") for side in ("left", "right")]
    above = acbm.dsm(views, dem=folder / "N44E005.hgt", geoid=data / "geoid" / "egm96_15.gtx")
    difference = acbm.dsm(views).height - above.height
    assert 50 < np.nanmin(difference) < np.nanmax(difference) < np.nanmin(difference) + 0.05 < 52
