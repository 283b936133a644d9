"""The reader: saved results as their three layers, and images as pyramids."""

import re
from collections.abc import Callable
from pathlib import Path

import dask.array as da
import numpy as np
from napari.layers import Image, Layer
from napari.utils.notifications import show_info

from .._api.files import is_saved_result, load_levels
from ..core._errors import InputError
from ..io._images import read_image, read_stack
from ..io._store import Store
from ..io._store_levels import direct_levels
from ._arrays import contrast_limits, layer_data
from ._disparity_layers import ASK_FOR_FLAVOR
from ._image_layers import image_layer, remember_planes
from ._result_layers import result_layers
from ._shown import ShownResult

Paths = str | list[str]
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def get_reader(path: Paths) -> Callable[[Paths], list[Layer]] | None:
    """napari offers every folder to this reader, which declines all but Zarr."""
    first = Path(path if isinstance(path, str) else path[0])
    if first.is_dir() and not any((first / mark).exists() for mark in _ZARR_MARKS):
        return None
    return read


def read(path: Paths) -> list[Layer]:
    paths = [Path(each) for each in ([path] if isinstance(path, str) else path)]
    if len(paths) > 1:
        return [_stack_of_files(paths)]
    return read_layers(paths[0])


def read_layers(path: Path) -> list[Layer]:
    if is_saved_result(path):
        levels = direct_levels(Store.open(path)) if path.is_dir() else load_levels(path)
        return result_layers(ShownResult(levels, path=path))
    if (stack := read_stack(path)) is not None:
        return [_stack_layer([stack], path.stem)]
    raster = read_image(path)
    is_float_tiff = raster.dtype.kind == "f" and path.suffix.lower().startswith(".tif")
    if is_float_tiff and re.search("disp|dsp|-F$", path.stem, re.IGNORECASE):
        show_info(
            f"{path.name} is shown with its stored values. Is it a disparity? {ASK_FOR_FLAVOR}"
        )
    return [image_layer(raster, path.stem)]


def _stack_of_files(paths: list[Path]) -> Image:
    rasters = [read_image(path) for path in paths]
    if len({raster.shape for raster in rasters}) > 1:
        shapes = ", ".join(f"{p.name} {r.shape}" for p, r in zip(paths, rasters, strict=True))
        raise InputError(f"The images differ in shape ({shapes}). Open them one by one.")
    # Files with different overviews share only their first levels.
    pyramids = zip(*(raster.levels for raster in rasters), strict=False)
    levels = [
        da.stack([da.from_array(each, 1024, name=False, fancy=False) for each in level])
        for level in pyramids
        if len({each.shape for each in level}) == 1
    ]
    layer = _stack_layer(levels, paths[0].stem, rasters[0].nodata)
    remember_planes(layer, rasters)
    return layer


def _stack_layer(levels: list[da.Array], name: str, nodata: float | None = None) -> Image:
    coarsest = levels[-1]
    rgb = coarsest.ndim > 3 and coarsest.shape[-1] in (3, 4)
    first_page = np.asarray(coarsest[(0,) * (coarsest.ndim - 2 - rgb)])
    limits = (
        (0, 255)
        if rgb and coarsest.dtype == np.uint8
        else contrast_limits(first_page, (0, 1), nodata)
    )
    return Image(
        layer_data(levels), name=name, rgb=rgb, multiscale=len(levels) > 1, contrast_limits=limits
    )
