"""Opening an image, whatever its format."""

from dataclasses import replace
from pathlib import Path

from ...core._types import LazyArray
from .._checks import AnyPath, existing, first_bytes, is_tiff
from .._handles import release
from .._raster import Raster, loaded
from .._windowed import is_small
from ._arrays import NPY_MAGIC, image_axes, open_mapped, open_npy
from ._netpbm import MAGIC as NETPBM_MAGIC
from ._netpbm import open_netpbm
from ._pages import list_pages, open_stack, pages_as_bands, unlisted_planes
from ._pyramid import with_coarse_levels


def read_image(path: AnyPath) -> Raster:
    """Open an image with its no-data and its georeference, lazily where it is large.

    Parameters
    ----------
    path : str or path
        Anything that GDAL reads, PNM, PFM, a NumPy `.npy` file, or a Zarr or OME-Zarr folder.

    Returns
    -------
    image : (rows, columns) or (rows, columns, bands) array-like
        It has `shape` and `dtype`, slices into NumPy arrays, and can be given to `match`. A palette
        is applied, and the pages of a TIFF are bands. Above 16.8 megapixels, only the slices
        asked for are read.

    Raises
    ------
    InputError
        If the file is missing, damaged, not an image, or past the size limits.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "bands_first.npy")
    ...     np.save(path, np.zeros((3, 40, 60), np.uint16))
    ...     read_image(path).shape
    (40, 60, 3)
    """
    path = existing(path)
    try:
        raster = open_unread(path)
        if is_small(raster):
            return loaded(raster)
        return replace(raster, levels=with_coarse_levels(raster.levels))
    finally:
        release(path)


def read_stack(path: AnyPath) -> LazyArray | None:
    """A multi-page TIFF as a dask array, pages first, then rows, columns and any colours.

    None where `read_image` shows the file better: one page, two grey pages, or not a TIFF.
    """
    path = existing(path)
    return open_stack(path) if is_tiff(path) else None


def open_unread(path: Path) -> Raster:
    """The image with its pixels left on disk, however small it is."""
    if path.is_dir():
        from ._zarr import open_zarr

        return Raster(open_zarr(path), path=path)
    head = first_bytes(path, len(NPY_MAGIC))
    if head == NPY_MAGIC:
        return Raster((open_npy(path),), path=path)
    if NETPBM_MAGIC.match(head):
        return Raster((open_netpbm(path),), path=path)
    if planes := unlisted_planes(path):
        return Raster((open_mapped(planes, image_axes(path, planes.shape)),), path=path)
    return pages_as_bands(list_pages(path))
