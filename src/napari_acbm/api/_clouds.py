"""Where the points of a cloud lie, and what colour they have."""

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from ..core._errors import InputError
from ..core._types import ImageSource, LazyArray, Metadata
from ..core._windows import Slices
from ..io._blocks import sample_windows
from ..io._checks import AnyPath
from ..io._ply import Colours, Locate
from ..io.cameras._calibration import read_calibration
from ._arguments import checked_number, numpy_or_dask


def placement(
    shape: tuple[int, int],
    georeference: Metadata | None,
    pixel_size: float | None,
    focal_length: float | None,
    principal_point: tuple[float, float] | None,
    calibration: AnyPath | None,
) -> tuple[Locate, bool]:
    """How pixels become x and y, and whether those are map coordinates."""
    ways = {"pixel_size": pixel_size, "focal_length": focal_length, "calibration": calibration}
    if len(given := [name for name, value in ways.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each place the points. Give only one.")
    if principal_point is not None and focal_length is None:
        raise InputError("principal_point goes with focal_length. Give both, or neither.")
    if calibration is not None:
        camera = read_calibration(calibration, shape[1])
        return _pinhole(camera.focal_length, camera.row_focal_length, camera.principal_point), False
    if focal_length is not None:
        focal_length = checked_number(focal_length, "focal_length", positive=True)
        return _pinhole(focal_length, focal_length, _centre(shape, principal_point)), False
    known = georeference or {}
    if {"crs", "transform"} <= set(known) and CRS.from_user_input(known["crs"]).is_projected:
        # A transform counts from the corner of the first pixel, not from its centre.
        return _affine(Affine(*known["transform"]) @ Affine.translation(0.5, 0.5)), True
    size = 1.0 if pixel_size is None else checked_number(pixel_size, "pixel_size", positive=True)
    return _affine(Affine.scale(size, -size)), False


def _centre(shape: tuple[int, int], point: tuple[float, float] | None) -> tuple[float, float]:
    if point is None:
        return (shape[0] - 1) / 2, (shape[1] - 1) / 2
    if np.shape(point) != (2,):
        raise InputError(f"principal_point is {point!r}. Give two numbers: (row, column).")
    return checked_number(point[0], "principal_point"), checked_number(point[1], "principal_point")


def _pinhole(across: float, down: float, centre: tuple[float, float]) -> Locate:
    return lambda rows, columns, z: (
        (columns - centre[1]) * z / across,
        (rows - centre[0]) * z / down,
    )


def _affine(transform: Affine) -> Locate:
    a, b, c, d, e, f = transform[:6]
    return lambda rows, columns, _: (a * columns + b * rows + c, d * columns + e * rows + f)


def colours_of(image: ImageSource, shape: tuple[int, int]) -> Colours:
    """8-bit images keep their values. Others are stretched from their 1st to 99th percentile."""
    nodata = getattr(image, "nodata", None)
    pixels = numpy_or_dask(image, "image")
    if pixels.shape[:2] != shape or pixels.ndim > 3:
        raise InputError(
            f"The image has shape {pixels.shape}, and the measure {shape}. "
            "Give the left image, with any bands last."
        )
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels
    pixels = pixels[..., : 3 if pixels.shape[2] >= 3 else 1]
    low, high = (0.0, 255.0) if pixels.dtype == np.uint8 else _limits(pixels, nodata)

    def colours(window: Slices) -> np.ndarray:
        block = np.asarray(pixels[window], np.float64).clip(low, high)
        levels = np.rint(np.nan_to_num(block - low) * 255 / (high - low)).astype(np.uint8)
        return np.broadcast_to(levels, (*levels.shape[:2], 3))

    return colours


def _limits(pixels: LazyArray, nodata: float | None) -> tuple[float, float]:
    parts = [np.asarray(pixels[window]) for window in sample_windows(pixels.shape)]
    sample = np.concatenate(parts, axis=None)
    sample = sample[np.isfinite(sample) & (sample != nodata)].astype(np.float64)
    low, high = np.percentile(sample, (1, 99)) if sample.size else (0, 0)
    return float(low), float(high if high > low else low + max(1, abs(low)))
