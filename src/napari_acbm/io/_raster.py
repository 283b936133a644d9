"""An opened image: its pixels, and what the file says about them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..core._types import LazyArray, Metadata


@dataclass(frozen=True, eq=False)
class Raster:
    """An image that slices like an array, bands last.

    Attributes
    ----------
    levels : tuple of array-like
        The pyramid, full size first: (rows, columns) or (rows, columns, bands). NumPy arrays
        where the image is small, else picklable readers that load only the slice asked for.
        The coarser levels are for display, and may be approximate.
    valid : array-like or None
        (rows, columns), true where there is data, from an alpha or mask band.
    nodata : float or None
        The value that the file declares as no data.
    bands : tuple of int or None
        The bands that hold the picture, so not alpha. None means all.
    georeference : dict or None
        CRS, transform, ground control points and RPC, as plain JSON values.
    """

    levels: tuple[LazyArray, ...]
    valid: LazyArray | None = None
    nodata: float | None = None
    bands: tuple[int, ...] | None = None
    georeference: Metadata | None = None
    path: Path | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.levels[0].shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.levels[0].dtype)

    def __getitem__(self, key: object) -> np.ndarray:
        return np.asarray(self.levels[0][key])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:, :], dtype=dtype, copy=copy or None)


def loaded(raster: Raster) -> Raster:
    """The raster in NumPy arrays, at full size only."""
    valid = None if raster.valid is None else np.asarray(raster.valid)
    return replace(raster, levels=(np.asarray(raster),), valid=valid)
