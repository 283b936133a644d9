import pytest
import rasterio.shutil

from napari_acbm.io._handles import GDAL_ERRORS


def test_gdal_errors_cover_those_that_rasterio_keeps_private(tmp_path):
    """`_handles` alone imports `rasterio._err`: some calls raise its errors unwrapped."""
    with pytest.raises(GDAL_ERRORS):
        rasterio.shutil.copy(tmp_path / "absent.tif", tmp_path / "copy.png", driver="PNG")
