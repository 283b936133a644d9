import numpy as np
import pytest
from camera_files import CAMERA, camera_of, moved
from files import UTM, pixels, write_raster
from numpy.testing import assert_array_equal
from rasterio.rpc import RPC
from rasterio.transform import Affine

from napari_acbm import read_image
from napari_acbm.api._arguments import as_map, as_raster

rioxarray = pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning",
    "ignore:Use `@`:PendingDeprecationWarning:rioxarray",
)


@pytest.mark.parametrize("options", [{}, {"chunks": 16}, {"masked": True}])
def test_the_map_and_the_no_data_come_along(tmp_path, options):
    path = write_raster(tmp_path / "a.tif", pixels(), nodata=7, **UTM)
    with rioxarray.open_rasterio(path, **options) as array:
        assert as_raster(array).georeference == read_image(path).georeference
        assert_array_equal(np.isnan(as_map(array, "map")), pixels() == 7)
        crop = as_raster(array[:, 10:, 20:])
    assert crop.georeference["transform"] == [0.5, 0, 431010, 0, -0.5, 5411995]


def test_a_rotated_grid_follows_slices(tmp_path):
    place = UTM | {"transform": Affine(2, 0.5, 1000, 0.25, -2, 5000)}
    with rioxarray.open_rasterio(write_raster(tmp_path / "a.tif", pixels(), **place)) as array:
        crop = as_raster(array[:, 10:, 20:])
    assert crop.georeference["transform"] == pytest.approx([2, 0.5, 1045, 0.25, -2, 4985])


def test_the_camera_follows_slices_and_not_a_reprojection(tmp_path):
    path = write_raster(tmp_path / "a.tif", pixels(), rpcs=RPC(**CAMERA))
    with rioxarray.open_rasterio(path) as array:
        assert camera_of(as_raster(array)) == CAMERA
        assert camera_of(as_raster(array[0, 10:, 20:])) == moved(10, 20)
        assert as_raster(array[0, ::2]).camera()["line_off"] == CAMERA["line_off"] / 2
        assert as_raster(array.rio.write_crs("EPSG:32631")).camera() is None
